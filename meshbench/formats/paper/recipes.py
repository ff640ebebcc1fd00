"""Recipes: which equations each of the paper's formats has. These are its Tables III and IV."""

from dataclasses import dataclass

from meshbench.formats.paper import equations
from meshbench.solvers.builders.blueprint import Equation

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
MVA_EQUATIONS = ("mva_sending", "mva_receiving")


@dataclass(frozen=True)
class Recipe:
    """The equations of a branch flow format. Each label becomes a constraint `eq_<label>`."""

    labels: tuple[str, ...]
    convex: bool  # V is the variable, and the format claims no AC feasibility
    penalized: bool = False
    is_relaxation: bool = False  # then it keeps every AC solution

    @property
    def approximates(self) -> bool:
        return self.convex and not self.is_relaxation


def paper_equation(label: str) -> Equation:
    return getattr(equations, f"eq_{label}")


def _with_cosine(labels: tuple[str, ...]) -> tuple[str, ...]:
    """(1j) also has a false root, at which the flows turn θ by more than (1c) allows."""
    return (*labels, "1c_cos") if "1j" in labels else labels


RECIPES = {
    f"{family}-{number}": Recipe(_with_cosine(common + labels), convex, penalized)
    for family, table, common, convex, penalized in (
        ("exact", EXACT, _IN_EVERY_EXACT, False, False),
        ("approx", APPROXIMATE, _IN_EVERY_APPROXIMATE, True, False),
        ("penalized", APPROXIMATE, _IN_EVERY_APPROXIMATE, True, True),
    )
    for number, labels in table.items()
}
LABELS = frozenset(label for recipe in RECIPES.values() for label in recipe.labels)
