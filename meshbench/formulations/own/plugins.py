"""Formats of the user's own, from Python files."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from meshbench.errors import InputError, Place, one_line, place_of
from meshbench.files import read_bytes
from meshbench.formulations.base import Formulation
from meshbench.formulations.selection import is_taken
from meshbench.modelling.readout import Readout


@dataclass(frozen=True)
class Plugin:
    """A file's text, which travels to workers that cannot see the file."""

    file: str
    source: str


def read_plugin(path: Path) -> Plugin:
    try:
        return Plugin(str(path), decode_source(read_bytes(path)))
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{path}: not Python source text; save it as UTF-8") from None


def plugin_formulations(plugins: Iterable[Plugin]) -> list[Formulation]:
    """This runs the plugins' code, so only a worker process calls it."""
    formulations: list[Formulation] = []
    for plugin in plugins:
        for formulation in _run(plugin):
            if is_taken(formulation.name, formulations):
                raise InputError(f"{plugin.file}: the format name {formulation.name!r} is taken")
            formulations.append(formulation)
    return formulations


def described_formulations(plugins: Iterable[Plugin]) -> list[Formulation]:
    """With their names and traits but none of their code, for the process that plans the runs."""
    return [
        replace(each, build=None, read=Readout.point, limit_prices=None, remarks=None)
        for each in plugin_formulations(plugins)
    ]


@cache
def _run(plugin: Plugin) -> tuple[Formulation, ...]:
    module = ModuleType(f"meshbench_plugin_{abs(hash(plugin))}")
    module.__file__ = plugin.file
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    try:
        exec(compile(plugin.source, plugin.file, "exec"), vars(module))
    except BaseException as error:  # sys.exit() too
        place = place_of(error, Place(plugin.file, getattr(error, "lineno", None) or 1))
        cause = error if isinstance(error, InputError) else one_line(error)
        raise InputError(f"{place}: {cause}") from None
    formulations = getattr(module, "FORMATS", None)
    if not isinstance(formulations, list | tuple) or {type(each) for each in formulations} != {
        Formulation
    }:
        raise InputError(
            f"{plugin.file}: expected a list FORMATS of results of define_format or derive_format"
        )
    return tuple(formulations)
