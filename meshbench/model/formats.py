"""Formats as data: which equations each one has. These are the paper's Tables III and IV."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from meshbench.errors import InputError
from meshbench.model import equations

Equation = Callable[[Any], Any]

#            voltage drop   losses        ampacity
EXACT = {
    1:  ("1j", "1k",    "1m", "1n",   "3j"),
    2:  ("1j", "1k",    "1m", "1o",   "3j"),
    3:  ("1j", "1k",    "1n", "1o",   "3j"),
    4:  ("1l", "1k",    "1m", "1n",   "3j"),
    5:  ("1l", "1k",    "1m", "1o",   "3j"),
    6:  ("1l", "1k",    "1n", "1o",   "3j"),
    7:  ("1j", "1k",    "1m", "1n",   "3k"),
    8:  ("1j", "1k",    "1m", "1o",   "3k"),
    9:  ("1j", "1k",    "1n", "1o",   "3k"),
    10: ("1l", "1k",    "1m", "1n",   "3k"),
    11: ("1l", "1k",    "1m", "1o",   "3k"),
    12: ("1l", "1k",    "1n", "1o",   "3k"),
}  # fmt: skip
APPROXIMATE = {
    1:  ("2d", "2e",    "2g", "2h",   "3j"),
    2:  ("2d", "2e",    "2g", "1o",   "3j"),
    3:  ("2d", "2e",    "2h", "1o",   "3j"),
    4:  ("2f", "2e",    "2g", "2h",   "3j"),
    5:  ("2f", "2e",    "2g", "1o",   "3j"),
    6:  ("2f", "2e",    "2h", "1o",   "3j"),
    7:  ("2d", "2e",    "2g", "2h",   "3k"),
    8:  ("2d", "2e",    "2g", "1o",   "3k"),
    9:  ("2d", "2e",    "2h", "1o",   "3k"),
    10: ("2f", "2e",    "2g", "2h",   "3k"),
    11: ("2f", "2e",    "2g", "1o",   "3k"),
    12: ("2f", "2e",    "2h", "1o",   "3k"),
}  # fmt: skip
_IN_EVERY_EXACT = ("1h", "1i", "1c")
_IN_EVERY_APPROXIMATE = ("2b", "2c", "1c", "4a")

BUS_EQUATIONS = frozenset({"1h", "1i", "2b", "2c"})
AMPACITY_EQUATIONS = ("3j", "3k")


@dataclass(frozen=True)
class Format:
    """A branch flow format. Its model has one constraint, `eq_<label>`, for each label."""

    name: str
    family: str
    labels: tuple[str, ...]
    convex: bool  # V is the variable, and the format claims no AC feasibility
    penalized: bool = False
    own_equations: Mapping[str, Equation] = field(default_factory=dict)  # not the paper's
    extend: Callable[[Any], None] | None = None  # edits the finished Pyomo model

    def __deepcopy__(self, memo: dict[int, object]) -> "Format":
        return self


def paper_equation(label: str) -> Equation:
    return getattr(equations, label if label.startswith("mva") else f"eq_{label}")


def _with_cosine(labels: tuple[str, ...]) -> tuple[str, ...]:
    """(1j) also has a false root, at which the flows turn θ by more than (1c) allows."""
    return (*labels, "1c_cos") if "1j" in labels else labels


FORMATS = {
    f"{family}-{number}": Format(
        f"{family}-{number}", family, _with_cosine(common + labels), convex, penalized
    )
    for family, table, common, convex, penalized in (
        ("exact", EXACT, _IN_EVERY_EXACT, False, False),
        ("approx", APPROXIMATE, _IN_EVERY_APPROXIMATE, True, False),
        ("penalized", APPROXIMATE, _IN_EVERY_APPROXIMATE, True, True),
    )
    for number, labels in table.items()
}


def derive_format(
    name: str,
    base: str,
    *,
    equations: Mapping[str, Equation | None] | None = None,
    extend: Callable[[Any], None] | None = None,
) -> Format:
    """A format of one's own, made from one of the paper's.

    `equations` maps a label to a function of a branch. A label that the base format has is
    replaced, any other is added, and None removes one. `extend` may edit the finished model.
    """
    if not re.fullmatch(r"[a-z][a-z0-9_.-]*", name):
        raise InputError(
            f"format name {name!r}: start with a small letter, and use only a-z, 0-9, _, . and -"
        )
    if base not in FORMATS:
        raise InputError(f"format {name}: its base {base!r} is not one of the paper's 36 formats")
    parent, changes = FORMATS[base], dict(equations or {})
    for label, equation in changes.items():
        if equation is None and label not in parent.labels:
            raise InputError(f"format {name}: {base} has no equation {label!r} to remove")
        if equation is not None and not callable(equation):
            raise InputError(f"format {name}: equation {label!r} is not a function")
    own = {label: equation for label, equation in changes.items() if equation is not None}
    labels = [label for label in parent.labels if label not in changes or label in own]
    labels += [label for label in own if label not in labels]
    family = f"own-{parent.family}"
    return Format(name, family, tuple(labels), parent.convex, parent.penalized, own, extend)
