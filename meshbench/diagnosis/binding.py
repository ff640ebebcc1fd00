"""The limits that bind in a solution, and what more room would save."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.diagnosis.limits import DC_LINE_KINDS, KINDS, Limit
from meshbench.network.prices import price_scale, priced_limits
from meshbench.single_run.solution import Solution

_STEPS = {"p.u.": (0.01, "0.01 p.u."), "degrees": (1, "degree")}
_LEAST_SHARE = 1e-5  # of the dearest nodal price


@dataclass(frozen=True)
class Binding:
    limit: Limit
    saving: float  # $/h
    per: str

    def to_dict(self) -> dict[str, Any]:
        own = {"value": self.limit.value, "saving": self.saving, "per": self.per}
        return self.limit.to_dict() | own


def binding_limits(solution: Solution) -> list[Binding]:
    """The dearest first. A limit that is reached but costs nothing is left out."""
    network, point = solution.network, solution.point
    assert point is not None
    prices, found = priced_limits(network, point), []
    least = _LEAST_SHARE * price_scale(network, point)
    for name, kind in (*KINDS.items(), *DC_LINE_KINDS.items()):
        step, per = _STEPS.get(kind.unit, (1, kind.unit))
        savings = step * prices[kind.part][f"{name}_price"]
        found += [
            Binding(Limit.at(network, kind, at), float(savings[at]), per)
            for at in np.flatnonzero(savings > least).tolist()
        ]
    return sorted(found, key=lambda each: -each.saving)
