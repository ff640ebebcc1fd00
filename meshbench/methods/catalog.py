"""All formats by name, and the meaning of a `--format` list."""

from collections.abc import Iterable, Mapping

from meshbench.errors import InputError, suggestion
from meshbench.model.formats import EXACT, FORMATS, Format

FAMILIES = ("exact", "approx", "penalized")
REFERENCES = ("pypower", "matpower")
# The formats that are not rows of the paper's tables.
OTHERS = {
    "refined": "convex solves, from penalized-3 to an AC-feasible point",
    "polar": "the standard bus injection AC OPF",
    "soc": "the second-order cone relaxation, a lower bound on the exact cost",
    "dc": "the DC OPF",
    "pypower": "reference: PYPOWER, the Python port of MATPOWER",
    "matpower": "reference: MATPOWER itself, if Octave is installed",
}
RESERVED = frozenset({"all", *FAMILIES, *FORMATS, *OTHERS})

Choice = Format | str  # a branch flow format, or a name in OTHERS


def name_of(choice: Choice) -> str:
    return choice if isinstance(choice, str) else choice.name


def family_of(choice: Choice) -> str:
    if isinstance(choice, Format):
        return choice.family
    return "reference" if choice in REFERENCES else choice


def find_format(name: str, plugins: Mapping[str, Format]) -> Choice:
    name = name.strip().lower()
    if name in OTHERS:
        return name
    if format := FORMATS.get(name) or plugins.get(name):
        return format
    if name in RESERVED or name.isdecimal():
        raise InputError(f"{name!r} is not one format. Name one, such as exact-1 or approx-3.")
    raise InputError(
        f"unknown format {name!r}.{suggestion(name, sorted({*RESERVED, *plugins}))} "
        "`meshbench formats` lists them."
    )


def select_formats(spec: str | Iterable[str], plugins: Mapping[str, Format]) -> list[Choice]:
    """The formats of a list, each once, in the order of the tables."""
    words = spec.split(",") if isinstance(spec, str) else list(spec)
    names = {name for word in words if word.strip() for name in _names(word, plugins)}
    if not names:
        raise InputError("no format is given. `meshbench formats` lists them.")
    return [find_format(name, plugins) for name in (*FORMATS, *plugins, *OTHERS) if name in names]


def _names(word: str, plugins: Mapping[str, Format]) -> list[str]:
    word = word.strip().lower()
    if word == "all":
        return [*FORMATS, *plugins, "pypower"]
    if word in FAMILIES:
        return [f"{word}-{number}" for number in EXACT]
    if word.isdecimal():
        if word not in map(str, EXACT):
            raise InputError(f"unknown format {word!r}: the paper's are numbered 1 to {len(EXACT)}")
        return [f"{family}-{word}" for family in FAMILIES]
    return [name_of(find_format(word, plugins))]
