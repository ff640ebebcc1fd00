"""What an audit found, as text and as JSON."""

import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any

from tabulate import tabulate

from meshbench.common.traits import Kind
from meshbench.errors import in_a_sentence

_CLAIMS = {
    Kind.EXACT: "is exact: it keeps every AC-feasible point, and its solutions are AC-feasible",
    Kind.RELAXATION: "is a relaxation: it keeps every AC-feasible point, at no higher a cost",
    Kind.APPROXIMATION: "is an approximation: its equations nearly hold at AC-feasible points",
}
PLAIN = "the plain grid"


@dataclass(frozen=True)
class Fault:
    message: str
    constraint: str = ""  # of the model, if one is to blame
    element: str = ""
    amount: float | None = None
    grid: str = ""  # its features in words, or a case's name


@dataclass(frozen=True)
class Error:
    """The most that one constraint of an approximation is off, in its own units."""

    constraint: str
    largest: float
    grid: str
    of_base: float | None  # None if there is no base, or it lacks the constraint


@dataclass
class Audit:
    format: str
    kind: str
    base: str = ""
    grids: list[str] = field(default_factory=list)  # those that showed no fault
    points: int = 0
    solves: int = 0
    faults: list[Fault] = field(default_factory=list)
    errors: list[Error] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return bool(self.grids) and not self.faults

    def to_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, **asdict(self)}

    def __str__(self) -> str:
        claim = _CLAIMS.get(Kind(self.kind), _CLAIMS[Kind.EXACT])
        parts = [f"{self.format} claims that it {claim}.", *map(self._sentence, self.faults)]
        parts = [_wrapped(part) for part in parts]
        if self.errors:
            parts.append(self._table())
        parts += [_wrapped(f"Note: {note}") for note in self.notes]
        return "\n\n".join([*parts, _wrapped(self._verdict())])

    def _sentence(self, fault: Fault) -> str:
        if not fault.grid:
            return f"{fault.message}."
        where = fault.grid if fault.grid.startswith("with ") else f"on {fault.grid}"
        start = f"Right on {PLAIN}, but wrong" if PLAIN in self.grids else "Wrong"
        return f"{start} {where}:\n{fault.message}."

    def _table(self) -> str:
        headers = ["At AC-feasible points", "Largest error", f"In {self.base}", "Grid"]
        rows = [[each.constraint, each.largest, each.of_base, each.grid] for each in self.errors]
        if not self.base:
            headers, *rows = ([*row[:2], row[3]] for row in [headers, *rows])  # type: ignore[assignment]
        return tabulate(rows, headers, floatfmt=".2g", missingval="-", maxcolwidths=45)

    def _verdict(self) -> str:
        if self.faults:
            return f"Failed: {self.format} does not do what it claims."
        if not self.grids:
            return f"Failed: {self.format} could not be tested on any grid."
        counts = [(self.points, "points"), (self.solves, "solves")]
        tried = in_a_sentence([f"{count} {what}" for count, what in counts if count])
        return (
            f"Passed: no fault in {tried} on {len(self.grids)} grids. "
            "That is evidence, and no proof."
        )


def _wrapped(text: str) -> str:
    lines = text.split("\n")
    return "\n  ".join(textwrap.fill(line, 98, break_on_hyphens=False) for line in lines)
