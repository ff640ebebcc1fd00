"""All formulations by name, and the meaning of a `--format` list."""

import re
from collections.abc import Iterable, Sequence
from importlib import import_module
from itertools import product

from meshbench.errors import InputError, suggestion
from meshbench.formats.base import Formulation
from meshbench.formats.others import polar, qc, sdp, soc
from meshbench.formats.paper.formulations import PAPER
from meshbench.formats.paper.recipes import EXACT
from meshbench.formats.references import stored
from meshbench.formats.registry import MODULES
from meshbench.formats.warm_starts import one_after_the_other

OTHERS: list[Formulation] = [
    import_module(f"meshbench.formats.{module}").FORMULATION for module in MODULES
]
# Proofs try the relaxations in this order, the quickest first.
RELAXATIONS = [soc.FORMULATION, qc.FORMULATION, sdp.FORMULATION]
QUICKEST_RELAXATION, LARGEST_RELAXATION = soc.FORMULATION, sdp.FORMULATION
OF_A_DATASET = stored.FORMULATION  # it gives a data set's own solution
ANY_ANGLE = polar.FORMULATION  # it is exact, and allows more than 90° across a branch


def known_formulations(plugins: Sequence[Formulation] = ()) -> dict[str, Formulation]:
    return {each.name: each for each in (*PAPER.values(), *plugins, *OTHERS)}


def known_words(plugins: Sequence[Formulation] = ()) -> set[str]:
    return {
        word for each in known_formulations(plugins).values() for word in (each.name, *each.groups)
    }


def find_formulation(word: str, plugins: Sequence[Formulation] = ()) -> Formulation:
    return the_only_one(select_formulations(word, plugins), word)


def the_only_one(formulations: Sequence[Formulation], word: str) -> Formulation:
    if len(formulations) > 1:
        raise InputError(f"{word!r} is not one format. Name one, such as exact-1 or approx-3.")
    return formulations[0]


def select_formulations(
    spec: str | Iterable[str], plugins: Sequence[Formulation]
) -> list[Formulation]:
    """Give a list's formats, each once, in the order of the tables. `@` names a word's solver."""
    parts = spec.split(",") if isinstance(spec, str) else spec
    words = [part.strip().lower() for part in parts if part.strip()]
    if not words:
        raise InputError("no format is given. `meshbench formats` lists them.")
    place = {name: number for number, name in enumerate(known_formulations(plugins))}
    chosen = {each.name: each for word in words for each in _formulations_of(word, plugins)}

    def order(formulation: Formulation) -> tuple[str, int, list[int]]:
        places = [place[each.plain_name] for each in formulation.stages]
        return formulation.name.partition("@")[2], len(places), places

    return sorted(chosen.values(), key=order)


def _formulations_of(word: str, plugins: Sequence[Formulation]) -> list[Formulation]:
    name, at, solver = word.partition("@")
    first, plus, second = name.partition("+")
    if "+" in second or "+" in solver:
        raise InputError(f"format {word!r}: write FIRST+SECOND, with any @SOLVER at the end")
    formulations = _named(first, plugins)
    if plus:
        pairs = product(formulations, _named(second, plugins))
        formulations = [one_after_the_other(*pair) for pair in pairs]
    if not at:
        return formulations
    if not re.fullmatch(r"[a-z0-9_.-]+", solver):
        raise InputError(f"format {word!r}: name one solver after the @, as in approx-3@ipopt")
    if not any(each.can_run_on(solver) for each in formulations):
        raise InputError(f"format {word!r}: {name} cannot run on {solver}")
    return [each.on(solver) if each.can_run_on(solver) else each for each in formulations]


def _named(name: str, plugins: Sequence[Formulation]) -> list[Formulation]:
    """One format, or a group."""
    known = known_formulations(plugins)
    in_group = [each for each in known.values() if name in each.groups]
    formulations = [known[name]] if name in known else in_group
    if name.isdecimal() and not formulations:
        raise InputError(f"unknown format {name!r}: the paper's are numbered 1 to {len(EXACT)}")
    if not formulations:
        near = suggestion(name, sorted(known_words(plugins)))
        raise InputError(f"unknown format {name!r}.{near} `meshbench formats` lists them.")
    return formulations
