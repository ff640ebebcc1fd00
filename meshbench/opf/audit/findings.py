"""What an audit found, as text and as JSON."""

import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any

from tabulate import tabulate

from meshbench.common.traits import Kind
from meshbench.errors import in_a_sentence

_CLAIMS = {
    Kind.EXACT: "to be exact: its solutions are the AC-feasible points, and no others",
    Kind.RELAXATION: "to be a relaxation: it keeps every AC-feasible point, at no higher a cost",
    Kind.APPROXIMATION: "to be an approximation: it is close to the AC equations",
}
PLAIN = "the plain grid"


@dataclass(frozen=True)
class Fault:
    message: str
    constraint: str = ""  # of the model, if one is to blame
    element: str = ""
    amount: float | None = None
    grid: str = ""  # its features in words, or a case's name
    # If the model has variables of its own, the error may lie in any constraint that sets them.
    suspects: tuple[str, ...] = ()


@dataclass(frozen=True)
class Error:
    """The most that one constraint of an approximation is off, in its own units."""

    constraint: str
    largest: float
    grid: str
    of_base: float | None  # None if there is no base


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
        parts = [f"{self.format} claims {claim}.", *map(self._sentence, self.faults)]
        parts = [_wrapped(part) for part in parts]
        if self.errors:
            parts.append(self._table())
        parts += [_wrapped(f"Note: {note}") for note in self.notes]
        return "\n\n".join([*parts, _wrapped(self._verdict())])

    def _sentence(self, fault: Fault) -> str:
        where = fault.grid if fault.grid.startswith("with ") else f"on {fault.grid}"
        start = f"Right on {PLAIN}, but wrong" if PLAIN in self.grids else "Wrong"
        text = f"{start} {where}:\n{fault.message.rstrip('.')}."
        if fault.suspects:
            names = in_a_sentence([f"`{name}`" for name in fault.suspects])
            text += f"\nThe model's own variables can carry an error elsewhere. Look at {names}."
        return text

    def _table(self) -> str:
        headers = ["What is off", "At most", f"In {self.base}", "Grid"]
        rows = [[each.constraint, each.largest, each.of_base, each.grid] for each in self.errors]
        if not self.base:
            del headers[2]
            for row in rows:
                del row[2]
        return tabulate(rows, headers, floatfmt=".2g", missingval="-")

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
    """All lines but the first are indented."""
    parts = (textwrap.wrap(part, 98, break_on_hyphens=False) for part in text.split("\n"))
    return "\n  ".join(line for part in parts for line in part)
