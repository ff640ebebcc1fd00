"""Which figures are judged, and with what tolerance."""

import re
from collections.abc import Iterable

from meshbench.errors import InputError, suggestion
from meshbench.terms.columns import COLUMNS, COST, FIGURES, MISMATCH, PRICE, SHIFT, TIME, Column

OBJECTIVE = COLUMNS["objective"]  # it can change, but be neither better nor worse

# Of all times, only those that meshbench measures around a whole run make claims about speed.
_TIMES = (TIME.name, "feasible_s")
_TIME_TOLERANCE_PCT = 10.0

_KNOWN = {OBJECTIVE.name: OBJECTIVE} | {
    each.name: each for each in FIGURES if each.better and (each.unit != "s" or each.name in _TIMES)
}
_WORDS = {name: [name] for name in _KNOWN} | {
    "default": [name for name, each in _KNOWN.items() if each.gated and each.unit != "s"],
    "shift": [SHIFT.name],
    "mismatch": [MISMATCH.name],
    "violations": [name for name in _KNOWN if name.startswith(("violation", "own_", "pf_"))],
    "prices": [name for name, each in _KNOWN.items() if each.unit == PRICE],
    "bound": ["lower_bound"],
    "time": [TIME.name],
}


def chosen_figures(figures: Iterable[str], tolerances: Iterable[str]) -> dict[Column, float]:
    """From those flags' values, each figure's tolerance. That of a cost or time is in percent."""
    names = [name for word in ",".join(figures).split(",") for name in _names("--figures", word)]
    chosen = {_KNOWN[name]: _usual_tolerance(_KNOWN[name]) for name in names}
    for text in (part for each in tolerances for part in each.split(",")):
        word, _, number = text.partition("=")
        if not re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?\s*", number):
            raise InputError(f"--tolerance {text}: name a figure and an amount, as in regret=0.01")
        if not (judged := set(_names("--tolerance", word)) & set(names)):
            raise InputError(f"--tolerance {word}: that figure is not judged; add it to --figures")
        chosen |= {_KNOWN[name]: float(number) for name in judged}
    return chosen


def _usual_tolerance(column: Column) -> float:
    if column.unit == "s":
        return _TIME_TOLERANCE_PCT
    return 100 * column.tolerance if column.unit == COST else column.tolerance


def _names(flag: str, word: str) -> list[str]:
    if names := _WORDS.get(word.strip().lower().replace("-", "_").replace(" ", "_")):
        return names
    near = suggestion(word, _WORDS) or f" Choose from {', '.join(_WORDS)}."
    raise InputError(f"{flag}: {word!r} is no figure that can be compared.{near}")
