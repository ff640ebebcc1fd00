"""Reading files as people save them, and writing files without losing the old content."""

import bz2
import gzip
import json
import math
import os
import shutil
import stat
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from meshbench.common.input_limits import (
    MAX_ARRAY_BYTES,
    MIB,
    FileLimits,
    check_bytes,
    check_content,
    limits_of,
)
from meshbench.errors import InputError

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}  # by first bytes


def bundled(relative: str) -> Path:
    """A path in the project's `cases` folder, which a wheel carries inside the package."""
    package = Path(__file__).parents[1]
    in_wheel = package / "_cases"
    return (in_wheel if in_wheel.is_dir() else package.parent / "cases") / relative


def read_bytes(path: Path, limits: FileLimits | None = None) -> bytes:
    """A file's content, if it is within the limits. By default they follow its suffix."""
    limits = limits or limits_of(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: not a regular file")
        check_bytes(status.st_size, limits, path)
        with path.open("rb") as file:
            if limits.counts:
                check_content(file, limits, path)
            return file.read()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path, limits: FileLimits | None = None) -> str:
    return decode(read_bytes(path, limits), path)


def decode(content: bytes, path: Path) -> str:
    """Text with Unix line ends, from any Unicode encoding or the Western Windows code page."""
    # This goes by byte-order marks and zero bytes alone. Libraries that guess from the letters
    # misread short files, such as a UTF-8 table with one "€" in it.
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path}, byte {error.start}: damaged {encoding} text") from None
        text = error.object.decode("cp1252", errors="replace")  # the object lacks the mark
    # DOS editors end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte; this is not a text file")
    return text


def is_unicode(content: bytes) -> bool:
    """Whether `decode` can read the content without assuming a code page."""
    try:
        content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        return False
    return True


class PackedFile:
    """A file that gzip or bzip2 may have compressed, for a reader that must jump about in it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def _unpacker(self) -> Any:
        with self.path.open("rb") as file:
            return _UNPACKERS.get(file.read(3))

    def open(self) -> IO[bytes]:
        """The content, which is unpacked as it is read."""
        return (self._unpacker or open)(self.path, "rb")

    @cached_property
    def unpacked(self) -> Path:
        """The file itself, or else an unpacked copy that lasts as long as this object."""
        if not self._unpacker:
            return self.path
        handle, name = tempfile.mkstemp(prefix="meshbench-")
        copy = Path(name)
        weakref.finalize(self, copy.unlink, missing_ok=True)
        room = shutil.disk_usage(copy.parent).free // 2  # a small archive can hold a huge file
        with os.fdopen(handle, "wb") as target, self.open() as packed:
            while chunk := packed.read(MIB):
                target.write(chunk)
                if target.tell() > room:
                    raise InputError(
                        f"{self.path}: unpacked, it would take more than half of the free space in "
                        f"{copy.parent}; unpack it yourself, or set TMPDIR to a larger folder"
                    )
        return copy


def is_in_the_working_folder(path: Path) -> bool:
    """Whether a whole path may be published from there on, without the name of the user's home."""
    return path.is_relative_to(here := Path.cwd()) and here not in Path.home().parents


def draft_of(path: Path) -> Path:
    """Where a file's new content is written before it takes the file's place."""
    return path.with_name(f".{path.name}.{os.getpid()}.tmp")


def remove_drafts(folder: Path, names: Iterable[str]) -> None:
    """Remove the drafts that a killed process left. No other may be writing to the folder."""
    paths = {folder / name for name in names}
    for parent in {path.parent for path in paths}:
        for draft in parent.glob(".*.tmp"):
            name, _, process = draft.name[1:].removesuffix(".tmp").rpartition(".")
            if process.isdecimal() and parent / name in paths:
                with suppress(OSError):
                    draft.unlink()


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, so that a full disk or a crash leaves the old content."""
    draft = draft_of(path)
    try:
        with draft.open("wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if draft.exists():
            draft.unlink()


def check_writable(path: Path) -> None:
    """Refuse an output file before the work that would fill it."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {error.strerror or error}")


def stored_in(group: Any, name: str) -> Any:
    """An HDF5 group's member, or None if it is missing or a link that may lead to another file."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    member = group[name]
    if isinstance(member, h5py.Dataset):
        if member.external or member.is_virtual:
            return None
        if math.prod(member.chunks or ()) * member.dtype.itemsize > MAX_ARRAY_BYTES:
            raise ValueError(
                f"a chunk of `{name}` is over the limit of {MAX_ARRAY_BYTES // MIB} MiB"
            )
    return member
