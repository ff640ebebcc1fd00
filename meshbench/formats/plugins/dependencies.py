"""The data files and modules that a plugin rests on, which travel with it to workers."""

import ast
import hashlib
import os
import site
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path, PurePath
from typing import NamedTuple

from meshbench.common.files import read_bytes
from meshbench.common.settings import SCRATCH_VARIABLE

_CODE = (".py", *EXTENSION_SUFFIXES)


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
    """Give a folder that stands for the root of the command's file system, if one is needed."""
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


class UserModule(NamedTuple):
    """A single file, or a whole package."""

    name: str
    root: str  # the folder that it is imported from
    files: tuple[str, ...]


def user_modules(source: str, loaded: Iterable[str]) -> list[UserModule]:
    """Find the user's modules that a plugin imports, as they decide its results too.

    Those are all that are not part of Python, of meshbench, or of a package from an index.
    `loaded` names what running the source has imported. Its functions may import more later.
    """
    waiting = {name.partition(".")[0] for name in loaded} | _imported_by(source)
    seen, found = {"meshbench", "__main__", *sys.stdlib_module_names}, []
    while waiting := waiting - seen:
        seen.add(name := min(waiting))
        for place in filter(_is_the_users, _places(name)):
            files = _code_in(place)
            found.append(UserModule(name, str(place.parent), tuple(map(str, files))))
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


def _is_the_users(place: Path) -> bool:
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
