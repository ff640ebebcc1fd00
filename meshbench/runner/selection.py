"""All formulations by name, and the meaning of a `--format` list."""

from collections.abc import Iterable, Sequence

from meshbench.branchflow.formats import EXACT
from meshbench.branchflow.formulations import PAPER
from meshbench.errors import InputError, suggestion
from meshbench.formulations import OTHERS
from meshbench.modelling.formulation import Formulation


def known_formats(plugins: Sequence[Formulation] = ()) -> dict[str, Formulation]:
    return {each.name: each for each in (*PAPER.values(), *plugins, *OTHERS)}


def known_words(plugins: Sequence[Formulation] = ()) -> set[str]:
    return {word for each in known_formats(plugins).values() for word in (each.name, *each.groups)}


def find_format(word: str, plugins: Sequence[Formulation] = ()) -> Formulation:
    first, *others = select_formats(word, plugins)
    if others:
        raise InputError(f"{word!r} is not one format. Name one, such as exact-1 or approx-3.")
    return first


def select_formats(spec: str | Iterable[str], plugins: Sequence[Formulation]) -> list[Formulation]:
    """The formats of a list, each once, in the order of the tables."""
    parts = spec.split(",") if isinstance(spec, str) else spec
    words, known = [part.strip().lower() for part in parts if part.strip()], known_words(plugins)
    if not words:
        raise InputError("no format is given. `meshbench formats` lists them.")
    for word in (word for word in words if word not in known):
        if word.isdecimal():
            raise InputError(f"unknown format {word!r}: the paper's are numbered 1 to {len(EXACT)}")
        near = suggestion(word, sorted(known))
        raise InputError(f"unknown format {word!r}.{near} `meshbench formats` lists them.")
    formats = known_formats(plugins).values()
    return [each for each in formats if {each.name, *each.groups}.intersection(words)]
