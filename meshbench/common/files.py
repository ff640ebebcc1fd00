"""Reading files as people save them, and writing files without losing the old content."""

import codecs
import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from meshbench.errors import InputError

MAX_FILE_BYTES = 128 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(relative: str) -> Path:
    """A path in the project's `cases` folder, which a wheel carries inside the package."""
    package = Path(__file__).parents[1]
    in_wheel = package / "_cases"
    return (in_wheel if in_wheel.is_dir() else package.parent / "cases") / relative


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: not a regular file")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the file has {status.st_size / 2**20:.0f} MiB, "
                f"and the limit is {MAX_FILE_BYTES // 2**20} MiB"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def decode(content: bytes, path: Path) -> str:
    """Text with Unix line ends, from any Unicode encoding or the Western Windows code page."""
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}, byte {error.start}: damaged {encoding} text") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # DOS editors end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a NUL byte; this is not a text file")
    return text


def is_unicode(content: bytes) -> bool:
    """Otherwise `decode` has to assume a code page."""
    return bool(_wide_encoding(content)) or content.decode(errors="replace").encode() == content


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly ASCII text.
    head = content[:400]
    for zeros, letters, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return encoding
    return None


def draft_of(path: Path) -> Path:
    """Where a file's new content is written before it takes the file's place."""
    return path.with_name(f".{path.name}.{os.getpid()}.tmp")


def remove_drafts(folder: Path, names: Iterable[str]) -> None:
    """Those that a killed process has left. No other may be writing to the folder."""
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


# HDF5 files as data: a link or a stored path in one never leads to another file.


def stored_in(group: Any, name: str) -> Any:
    """The array or group with this name. None if there is none, or if its data lies elsewhere."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    member = group[name]
    is_elsewhere = isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)
    return None if is_elsewhere else member
