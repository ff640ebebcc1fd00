"""Read any part of a gzip file, with nothing unpacked to disk and little held in memory."""

import io
import zlib
from bisect import bisect_right
from pathlib import Path
from typing import IO, Any, NamedTuple

_GZIP = 31  # zlib's code for that header and checksum
_CHUNK = 2**16
_MOST_MARKS = 128  # each takes about 100 kB


class _Mark(NamedTuple):
    """A place from which unpacking can go on."""

    unpacked: int
    packed: int
    state: Any


class PackedFile:
    """A file that may be compressed. If it is, one pass checks it whole and leaves marks."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._marks: list[_Mark] = []
        self._size = 0

    def open(self) -> IO[bytes]:
        with self.path.open("rb") as file:
            is_packed = file.read(2) == b"\x1f\x8b"
        if not is_packed:
            return self.path.open("rb")
        if not self._marks:
            self._survey()
        return io.BufferedReader(_Reader(self.path, self._marks, self._size))

    def _survey(self) -> None:
        marks, spacing = [_Mark(0, 0, zlib.decompressobj(_GZIP))], 4 * _CHUNK
        with _Reader(self.path, marks, 0) as reader:
            while reader.advance():
                if reader.end >= marks[-1].unpacked + spacing:
                    marks.append(reader.mark())
                if len(marks) > _MOST_MARKS:
                    del marks[1::2]
                    spacing *= 2
            self._marks, self._size = marks, reader.end


class _Reader(io.RawIOBase):
    def __init__(self, path: Path, marks: list[_Mark], size: int) -> None:
        self._file, self._marks, self._size, self._position = path.open("rb"), marks, size, 0
        self._go_to(marks[0])

    def _go_to(self, mark: _Mark) -> None:
        self.end, self._state, self._chunk = mark.unpacked, mark.state.copy(), b""
        self._file.seek(mark.packed)

    def mark(self) -> _Mark:
        return _Mark(self.end, self._file.tell(), self._state.copy())

    def advance(self) -> bool:
        """Unpack the next chunk, which stops at `end`. False if there is none."""
        packed = self._file.read(_CHUNK)
        if self._state.eof:
            if not packed.strip(b"\0"):
                return False
            self._state = zlib.decompressobj(_GZIP)  # a further member, as bgzip writes them
        self._chunk = self._state.decompress(packed, _CHUNK)
        if not (packed or self._chunk or self._state.eof):
            raise EOFError("it ends too early, as after a download that was cut off")
        left = self._state.unused_data if self._state.eof else self._state.unconsumed_tail
        self._file.seek(-len(left), io.SEEK_CUR)
        self.end += len(self._chunk)
        return True

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        after = bisect_right(self._marks, self._position, key=lambda mark: mark.unpacked)
        mark = self._marks[after - 1]
        if self._position < self.end - len(self._chunk) or mark.unpacked > self.end:
            self._go_to(mark)
        while self.end <= self._position:
            if not self.advance():
                raise EOFError("it has changed while it was read")
        start = len(self._chunk) - (self.end - self._position)
        part = self._chunk[start : start + len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()


def read_whole(file: IO[bytes], most: int) -> bytes:
    """A small archive can hold a huge file."""
    content = bytearray()
    while chunk := file.read(16 * _CHUNK):
        content += chunk
        if len(content) > most:
            raise ValueError(f"it holds more than {most // 2**20} MiB")
    return bytes(content)
