"""Load formats from a plugin, which is a user's Python file."""

import hashlib
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path, PurePath
from types import ModuleType

from meshbench.common.files import read_bytes
from meshbench.errors import InputError, Place, one_line, place_of
from meshbench.formats.base import Formulation
from meshbench.formats.parts.readout import Readout
from meshbench.formats.plugins.dependencies import (
    DataFile,
    UserModule,
    mirror_for,
    user_modules,
    within,
)
from meshbench.formats.selection import known_words


@dataclass(frozen=True)
class Plugin:
    """A file's text and data, which travel to workers that cannot see the files."""

    file: str  # as the user named it
    source: str
    working_folder: str  # of the command
    data: tuple[DataFile, ...] = ()  # with the files of its modules
    modules: tuple[UserModule, ...] = ()
    formats: tuple[Formulation, ...] = ()  # without their code
    # For a format from Python's memory, whose source only unpickles it.
    digest: str = ""
    imports: frozenset[str] = frozenset()

    @property
    def path(self) -> str:
        return os.path.normpath(Path(self.working_folder, self.file))

    @property
    def code(self) -> list[str]:
        """The paths of its modules' files."""
        return [path for module in self.modules for path in module.files]

    @property
    def kept_as(self) -> str:
        """The name of its copy in a results folder. Another text has another name."""
        stem = re.sub(r"[^\w-]", "_", PurePath(self.file).stem)[:60]
        return f"plugins/{stem}-{hashlib.sha256(self.source.encode()).hexdigest()[:8]}.py"


def read_plugin(path: Path) -> Plugin:
    try:
        return Plugin(str(path), decode_source(read_bytes(path)), str(Path.cwd()))
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{path}: not Python source text; save it as UTF-8") from None


def plugin_formulations(plugins: Sequence[Plugin]) -> list[Formulation]:
    """This runs the plugins' code, so only a worker process calls it.

    Where their data files are missing or differ, as on another machine, the code sees copies: both
    beside its `__file__` and from the working folder.
    """
    data = [file for plugin in plugins for file in plugin.data]
    mirror = mirror_for(data)
    if data:
        folder = within(mirror, plugins[0].working_folder)
        if mirror:
            folder.mkdir(parents=True, exist_ok=True)
        if folder.is_dir():
            os.chdir(folder)
    formulations: list[Formulation] = []
    for plugin in plugins:
        _let_it_import(plugin, mirror)
        for formulation in _run(plugin.file, plugin.source, within(mirror, plugin.path))[0]:
            if (name := formulation.name) in known_words(formulations):
                raise InputError(
                    f"{plugin.file}: the format name {name!r} is taken; rename it, as in my-{name}"
                )
            formulations.append(formulation)
    return formulations


def completed(earlier: Sequence[Plugin], plugin: Plugin) -> Plugin:
    """Give a plugin its data and modules, and its formats without their code, for planning."""
    plugin_formulations([*earlier, plugin])
    formulations, imported = _run(plugin.file, plugin.source, Path(plugin.path))
    modules = user_modules(plugin.source, imported | plugin.imports)
    folder = Path(plugin.path).parent
    for module in modules:
        is_beside = (folder / f"{module.name}.py").exists() or (folder / module.name).is_dir()
        others = {Path(each.path).parent for each in earlier} - {folder}
        if is_beside and Path(module.root) in others:
            raise InputError(
                f"{plugin.file}: it would get the module {module.name} of another plugin, from "
                f"{module.root}, and not the one beside it; rename one of the two"
            )
    plugin = replace(plugin, modules=tuple(modules))
    paths = dict.fromkeys([*plugin.code, *(path for each in formulations for path in each.files)])
    described = [
        replace(
            each, build=None, read=Readout.point, limit_prices=None, remarks=None, procedure=None
        )
        for each in formulations
    ]
    return replace(plugin, data=tuple(map(DataFile.read, paths)), formats=tuple(described))


def _let_it_import(plugin: Plugin, mirror: Path | None) -> None:
    """Its folder comes last, so that no file there hides a library that meshbench needs."""
    if (folder := str(within(mirror, plugin.path).parent)) not in sys.path:
        sys.path.append(folder)
    for module in plugin.modules:
        if (root := str(within(mirror, module.root))) in sys.path:
            continue
        # A copy must come before the original, which has changed since the command began.
        sys.path.insert(0 if mirror else len(sys.path), root)


@cache
def _run(file: str, source: str, path: Path) -> tuple[tuple[Formulation, ...], frozenset[str]]:
    """Run a plugin. Give its formats, and the modules that it was the first to import."""
    import_module("pyomo.environ")  # which registers Pyomo's solvers and transformations
    module = ModuleType(f"meshbench_plugin_{abs(hash((file, source, path)))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    before = set(sys.modules)
    try:
        exec(compile(source, file, "exec"), vars(module))
    except BaseException as error:  # sys.exit() too
        place = place_of(error, Place(file, getattr(error, "lineno", None) or 1))
        cause = error if isinstance(error, InputError) else one_line(error)
        raise InputError(f"{place}: {cause}") from None
    formulations = getattr(module, "FORMATS", None)
    if not isinstance(formulations, list | tuple) or set(map(type, formulations)) != {Formulation}:
        raise InputError(
            f"{file}: expected a list FORMATS of results of define_format, define_method "
            "or derive_format"
        )
    return tuple(formulations), frozenset(sys.modules) - before
