"""The units in which an objective and its prices are shown."""

from typing import NamedTuple

_SMALL_MW = 1.0  # below this, kW read better


class Units(NamedTuple):
    stored: str  # of an objective, as programs get it
    cost: str  # of an objective, as people read it
    price: str  # of one more MW
    penalty: str
    factor: float = 1.0  # from `stored` to `cost`

    def amount(self, stored: float) -> str:
        return f"{self.factor * stored:z.4f} {self.cost}"


MONEY = Units("$/h", "$/h", "$/MWh", "$/h per Mvar")


def power(mw: float) -> str:
    return f"{1000 * mw:z.1f} kW" if 5e-5 < abs(mw) < _SMALL_MW else f"{mw:z.2f} MW"
