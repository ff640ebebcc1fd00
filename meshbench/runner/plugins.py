"""Formats of the user's own, from Python files."""

import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from meshbench.errors import InputError, one_line
from meshbench.files import read_bytes
from meshbench.modelling.formulation import Formulation
from meshbench.runner.selection import is_taken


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


def plugin_formats(plugins: Iterable[Plugin]) -> list[Formulation]:
    formats: list[Formulation] = []
    for plugin in plugins:
        for format in _run(plugin):
            if is_taken(format.name, formats):
                raise InputError(f"{plugin.file}: the format name {format.name!r} is taken")
            formats.append(format)
    return formats


@cache
def _run(plugin: Plugin) -> tuple[Formulation, ...]:
    module = ModuleType(f"meshbench_plugin_{abs(hash(plugin))}")
    module.__file__ = plugin.file
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    try:
        exec(compile(plugin.source, plugin.file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == plugin.file]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        cause = error if isinstance(error, InputError) else one_line(error)
        raise InputError(f"{plugin.file}, line {line}: {cause}") from None
    formats = getattr(module, "FORMATS", None)
    if not isinstance(formats, list | tuple) or {type(each) for each in formats} != {Formulation}:
        raise InputError(
            f"{plugin.file}: expected a list FORMATS of results of define_format or derive_format"
        )
    return tuple(formats)
