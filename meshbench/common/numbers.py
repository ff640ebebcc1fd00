"""Numbers as text, and their units. A bound rounds down and a gap up, so that both stay proved."""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

Style = Callable[[float], str]

_LEAST_GAP_PCT = 1e-4  # no cost is known more closely
_SMALL_MW = 1.0  # below this, a power reads better in kW
_SMALL_LOSSES_MW = 3.0  # so that all of a set of feeders is in kW


def fixed(decimals: int) -> Style:
    return lambda value: f"{value:z.{decimals}f}"


def significant(digits: int, least_decimals: int = 0, most_decimals: int = 12) -> Style:
    return lambda value: fixed(_decimals(value, digits, least_decimals, most_decimals))(value)


def scientific(value: float) -> str:
    return f"{value:z.2e}"


cost = significant(5, 2, 6)
seconds = significant(3, 3)


def rounded_down(style: Style) -> Style:
    """The same style for a lower bound. It must give plain decimals, with no exponent."""
    return lambda value: _rounded(value, style, ROUND_FLOOR)


def rounded_up(style: Style) -> Style:
    """The same style for a gap in percent. It must give plain decimals, with no exponent."""
    return lambda value: _rounded(max(value, _LEAST_GAP_PCT), style, ROUND_CEILING)


short_gap = rounded_up(significant(2, most_decimals=4))


def _decimals(value: float, digits: int, least: int, most: int) -> int:
    if not 0 < abs(value) < math.inf:
        return least
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), least), most)


def _rounded(value: float, style: Style, direction: str) -> str:
    nearest = style(value)
    if not math.isfinite(value):
        return nearest
    exact = Decimal(repr(float(value)))
    return f"{exact.quantize(Decimal(nearest), direction, Context(prec=400)):zf}"


class Units(NamedTuple):
    """The units in which an objective and its prices are shown."""

    stored: str  # of an objective, as programs get it
    cost: str  # of an objective, as people read it
    price: str  # of one more MW
    penalty: str
    factor: float = 1.0  # from `stored` to `cost`
    noun: str = "cost"

    def amount(self, stored: float, style: str = "z.4f") -> str:
        return f"{self.factor * stored:{style}} {self.cost}"

    def bound(self, stored: float) -> str:
        return f"{rounded_down(significant(8))(self.factor * stored)} {self.cost}"


MONEY = Units("$/h", "$/h", "$/MWh", "$/h per Mvar")
_MEGAWATTS = Units("MW", "MW", "MW/MW", "MW per Mvar", noun="loss")


def units_of(minimises_losses: bool, size: float | None) -> Units:
    """Costs are in $/h, and losses in MW, or in kW if their `size` is known to be small."""
    if not minimises_losses:
        return MONEY
    if size is not None and abs(size) < _SMALL_LOSSES_MW:
        return _MEGAWATTS._replace(cost="kW", factor=1000.0)
    return _MEGAWATTS


def power(mw: float) -> str:
    return f"{1000 * mw:z.1f} kW" if 5e-5 < abs(mw) < _SMALL_MW else f"{mw:z.2f} MW"
