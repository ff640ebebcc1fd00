"""The answer of `explain`, for people and for programs, with the limits that bind."""

import math
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.common.numbers import units_of
from meshbench.errors import CaseWarning, InputError
from meshbench.grid.build import with_limit
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint, price_scale, priced_limits
from meshbench.grid.sizes import sizes_of
from meshbench.inputs.matpower.export import matpower_tables, write_case
from meshbench.opf.diagnosis.limits import DC_LINE_KINDS, KINDS, Limit
from meshbench.opf.diagnosis.repair import Change
from meshbench.opf.solution import Solution

_STEPS = {"p.u.": (0.01, "0.01 p.u."), "degrees": (1, "degree")}
_LEAST_SHARE = 1e-5  # of the highest nodal price
_MOST_LINES = 20


@dataclass(frozen=True)
class Binding:
    """A limit that a solution has reached, and what a step of more room would save."""

    limit: Limit
    saving: float  # $/h
    per: str

    def to_dict(self) -> dict[str, Any]:
        own = {"value": self.limit.value, "saving": self.saving, "per": self.per}
        return self.limit.to_dict() | own


def binding_limits(solution: Solution) -> list[Binding]:
    """The limits that bind, the most expensive first. One that costs nothing is left out."""
    network, point = solution.network, solution.point
    assert point is not None
    prices, found = priced_limits(network, point), []
    least = _LEAST_SHARE * max(price_scale(network, point), _lowest_marginal_cost(network, point))
    for name, kind in (*KINDS.items(), *DC_LINE_KINDS.items()):
        step, per = _STEPS.get(kind.unit, (1, kind.unit))
        savings = step * prices[kind.part][f"{name}_price"]
        found += [
            Binding(Limit.at(network, kind, at), float(savings[at]), per)
            for at in np.flatnonzero(savings > least).tolist()
        ]
    return sorted(found, key=lambda each: -each.saving)


def _lowest_marginal_cost(network: Network, point: OperatingPoint) -> float:
    """Where a free source sets all nodal prices, they are noise, and no measure of a saving."""
    step = 0.01 * sizes_of(network).power
    curves = [
        *zip(network.p_costs, point.pg, strict=True),
        *zip(network.q_costs, point.qg, strict=False),
    ]
    slopes = [abs(curve(at + step) - curve(at)) / step / network.base_mva for curve, at in curves]
    return min(filter(None, slopes), default=math.inf)


@dataclass
class Explanation:
    """What is known of why a case solves or not. `str` gives it in words."""

    case: str
    limit: str
    feasible: bool = False
    proved: bool = False  # that there is no solution
    summary: str = ""
    objective: float | None = None  # of the case, or else of the repaired one
    shed_mw: float | None = None
    shed: list[dict[str, Any]] = field(default_factory=list)
    slips: list[str] = field(default_factory=list)  # likely data errors
    notes: list[str] = field(default_factory=list)
    proved_within_90_deg: bool = False  # that there is none within ±90° across each branch
    case_notes: list[str] = field(default_factory=list)  # what was assumed in reading it
    # These serve meshbench's other layers, and are no public API.
    of_losses: bool = field(default=False, repr=False)
    binding_limits: list[Binding] = field(default_factory=list, repr=False)
    limit_changes: list[Change] = field(default_factory=list, repr=False)
    repaired_network: Network | None = field(default=None, repr=False)

    @property
    def binding(self) -> list[dict[str, Any]]:
        return [each.to_dict() for each in self.binding_limits]

    @property
    def changes(self) -> list[dict[str, Any]]:
        return [each.to_dict() for each in self.limit_changes]

    def to_dict(self) -> dict[str, Any]:
        """What `meshbench explain --json` prints."""
        public = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return public | {"binding": self.binding, "changes": self.changes}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the repaired case, which has been solved and checked, as a MATPOWER file."""
        path, network = Path(path), self.repaired_network
        if network is None:
            cause = "the case needs no repair" if self.feasible else "no repair was found"
            raise InputError(f"{path}: not written, as {cause}")
        with suppress(OSError):  # either may not be a file
            if path.samefile(network.tables.source):
                raise InputError(f"{path}: this is the case itself; choose another name")
        description = f"{self.case}, repaired by meshbench for {self.limit} limits: "
        description += "; ".join(map(str, self.limit_changes[:_MOST_LINES]))
        network = with_limit(network, self.limit)  # a reference may have taken another
        tables = matpower_tables(network, network.tables)
        for note in write_case(path, network, tables, description):
            warnings.warn(f"{path}: {note}", CaseWarning, stacklevel=2)

    def __str__(self) -> str:
        parts = [self.summary, _listed("Likely errors in the data:", self.slips)]
        units = units_of(self.of_losses, self.objective)
        savings = [
            f"{each.limit.element}: {each.limit.text(each.limit.value)}: "
            f"{units.amount(each.saving, '.4g')} per {each.per}"
            for each in self.binding_limits
        ]
        parts.append(_listed("Limits that bind, and what more room would save:", savings))
        if self.limit_changes:
            amount = units.amount(self.objective or 0, ".2f")
            heading = f"The smallest repair found, with a margin. It solves at {amount}:"
            parts.append(_listed(heading, list(map(str, self.limit_changes))))
        places = [
            f"bus {each['bus']}: {each['mw']:.4g} of {each['of_mw']:.4g} MW" for each in self.shed
        ]
        if places:
            start = "Or keep" if self.limit_changes else "Keep"
            parts.append(_listed(f"{start} all limits, and shed {self.shed_mw:.4g} MW:", places))
        return "\n\n".join(filter(None, [*parts, "\n".join(self.notes)]))


def _listed(heading: str, lines: list[str]) -> str:
    if not lines:
        return ""
    shown = [heading, *lines[:_MOST_LINES]]
    if len(lines) > _MOST_LINES:
        shown.append(f"and {len(lines) - _MOST_LINES} more, which --json lists")
    return "\n  ".join(shown)
