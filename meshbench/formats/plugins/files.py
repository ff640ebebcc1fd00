"""Load formats from a user's Python file, and find the modules and data that it rests on."""

import ast
import hashlib
import os
import re
import site
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import decode_source, find_spec
from pathlib import Path, PurePath
from types import ModuleType
from typing import NamedTuple

from meshbench.common.files import read_bytes
from meshbench.common.settings import SCRATCH_VARIABLE
from meshbench.errors import InputError, Place, one_line, place_of
from meshbench.formats.base import Formulation
from meshbench.formats.parts.readout import Readout
from meshbench.formats.selection import known_words

# The data files of a plugin, which travel with it to workers that cannot see them.


@dataclass(frozen=True)
class DataFile:
    path: str  # absolute, on the machine of the command
    digest: str
    content: bytes = field(compare=False, repr=False)

    @classmethod
    def read(cls, path: str) -> "DataFile":
        content = read_bytes(Path(path))
        return cls(path, hashlib.sha256(content).hexdigest(), content)

    def is_in_place(self) -> bool:
        """Whether this machine has the file under the same name, with the same content."""
        try:
            status = Path(self.path).stat()
            return _digest(self.path, status.st_mtime_ns, status.st_size) == self.digest
        except OSError:
            return False


def mirror_for(files: Sequence[DataFile]) -> Path | None:
    """A folder that stands for the root of the command's file system, if one is needed here."""
    if all(file.is_in_place() for file in files):
        return None
    return _mirror(tuple(files))


def within(mirror: Path | None, path: str) -> Path:
    """Where an absolute path of the command's machine is on this one."""
    if mirror is None:
        return Path(path)
    return mirror.joinpath(*PurePath(path).parts[1:])


@cache
def _mirror(files: tuple[DataFile, ...]) -> Path:
    mirror = Path(tempfile.mkdtemp(prefix="data-", dir=os.environ.get(SCRATCH_VARIABLE)))
    for file in files:
        copy = within(mirror, file.path)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(file.content)
    return mirror


@lru_cache(maxsize=4096)
def _digest(path: str, changed_ns: int, size: int) -> str:
    """The time and the size are in the cache's key, so that an edit is seen."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


# Find the user's own modules that a plugin imports, as they decide its results too.
#
# A module is the user's own unless it is part of Python, of meshbench, or of a package from an
# index.

_CODE = (".py", *EXTENSION_SUFFIXES)


class OwnModule(NamedTuple):
    """A single file, or a whole package."""

    name: str
    root: str  # the folder that it is imported from
    files: tuple[str, ...]


def own_modules(source: str, loaded: Iterable[str]) -> list[OwnModule]:
    """`loaded` names what running the source has imported. Its functions may import more later."""
    waiting = {name.partition(".")[0] for name in loaded} | _imported_by(source)
    seen, found = {"meshbench", "__main__", *sys.stdlib_module_names}, []
    while waiting := waiting - seen:
        seen.add(name := min(waiting))
        for place in filter(_is_own, _places(name)):
            files = _code_in(place)
            found.append(OwnModule(name, str(place.parent), tuple(map(str, files))))
            for file in files:
                if file.suffix == ".py":
                    waiting |= _imported_by(file.read_bytes())
    return found


def _imported_by(source: str | bytes) -> set[str]:
    names = []
    with suppress(SyntaxError, ValueError):  # a file that is never imported may be no Python
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [each.name for each in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return {name.partition(".")[0] for name in names}


def _places(name: str) -> list[Path]:
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):  # it was made by code, and has no file
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or [spec.origin or ""]
    return [Path(place).absolute() for place in places if Path(place).is_absolute()]


def _is_own(place: Path) -> bool:
    installed = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    is_among_packages = any(place.parent.glob("*.dist-info"))  # as in a further environment
    if is_among_packages or any(place.is_relative_to(folder) for folder in installed):
        return place.name in _installed_by_hand(place.parent)
    return place.exists()


@cache
def _installed_by_hand(folder: Path) -> set[str]:
    """pip marks what it has installed from a folder or a repository."""
    records = (mark.with_name("RECORD") for mark in folder.glob("*.dist-info/direct_url.json"))
    lines = [line for each in records if each.exists() for line in each.read_text().splitlines()]
    return {line.partition(",")[0].partition("/")[0] for line in lines}


def _code_in(place: Path) -> list[Path]:
    if not place.is_dir():
        return [place]
    files = []
    for folder, below, names in os.walk(place):
        below[:] = [name for name in below if name.isidentifier()]  # no other can be imported
        files += [Path(folder, name) for name in names if name.endswith(_CODE)]
    return sorted(filter(Path.is_file, files))


# Formats of the user's own, from Python files.

PLUGINS = "plugins"  # the part of a results folder that keeps their texts


@dataclass(frozen=True)
class Plugin:
    """A file's text and data, which travel to workers that cannot see the files."""

    file: str  # as the user named it
    source: str
    working_folder: str  # of the command
    data: tuple[DataFile, ...] = ()  # with the files of its modules
    modules: tuple[OwnModule, ...] = ()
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
        return f"{PLUGINS}/{stem}-{hashlib.sha256(self.source.encode()).hexdigest()[:8]}.py"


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
    """A plugin with its data and modules, and its formats without their code, for planning."""
    plugin_formulations([*earlier, plugin])
    formulations, imported = _run(plugin.file, plugin.source, Path(plugin.path))
    modules = own_modules(plugin.source, imported | plugin.imports)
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
    """Its formats, and the names of the modules that it was the first to import."""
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
    if not isinstance(formulations, list | tuple) or {type(each) for each in formulations} != {
        Formulation
    }:
        raise InputError(
            f"{file}: expected a list FORMATS of results of define_format, define_method "
            "or derive_format"
        )
    return tuple(formulations), frozenset(sys.modules) - before
