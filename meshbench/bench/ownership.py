"""Which files in a folder meshbench wrote. No other is ever moved, replaced or deleted.

A ledger has the digest of each generated file. A folder of version 1 has none, so there, and for
the runs themselves, the content decides.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from meshbench.bench.prices import PRICES
from meshbench.bench.runs_file import MANIFEST, RUNS, has_runs_header
from meshbench.bench.solutions import SOLUTIONS
from meshbench.errors import InputError, brief_list
from meshbench.files import unwritable, write_atomically

LEDGER, EARLIER = ".meshbench.json", "earlier"
STORED = (RUNS, MANIFEST, PRICES, *SOLUTIONS.values())

# What every release's files of a kind have in them.
_SIGNS = {
    MANIFEST: rb'"format_version"|\A\s*\Z',
    PRICES: rb'\A\s*(\{"run_key"|\Z)',
    **dict.fromkeys(SOLUTIONS.values(), rb"\A(case,format,penalty,repetition,|\Z)"),
    "report.tex": rb"\\newenvironment\{inplace\}",
    ".json": rb'"generated_by": "meshbench"',
    ".html": rb"<title>OPF formats on ",
    ".tex": rb"\\begin\{table\*?\}\s+\\centering\\footnotesize",
    ".md": rb"\A### .*\s+\| ",
    ".csv": rb'\A\W*(Format|Case|table)"?[,;\t]',
    ".png": rb"(?s)\A.{16}\x00\x00\x05\x98.*Matplotlib",  # 1,432 pixels wide
    ".pdf": rb"/MediaBox \[ 0 0 515\.52 ",
}


class OwnFiles:
    def __init__(
        self, folder: Path, generated: Iterable[str], notify: Callable[[str], None]
    ) -> None:
        """Refuses a folder in which a name that meshbench may write is someone else's."""
        self.folder, self._generated, self._notify = folder, list(generated), notify
        self._ledger: dict[str, list[str]] = {}
        with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
            self._ledger = {
                k: list(v) for k, v in json.loads((folder / LEDGER).read_bytes())["files"].items()
            }
        is_results = has_runs_header(folder / RUNS)
        foreign = [
            name
            for name in self.present(*STORED, *self._generated)
            if not (self._is_unchanged(name) or self._looks_generated(name, is_results))
        ]
        parents = {name.split("/")[0] for name in self._generated if "/" in name} | {EARLIER}
        foreign += [name for name in self.present(*sorted(parents)) if not (folder / name).is_dir()]
        if foreign:
            raise InputError(
                f"{folder}: meshbench did not write {brief_list(foreign)}, and needs that name; "
                "move it away, or choose another folder"
            )

    def present(self, *names: str) -> list[str]:
        return [name for name in names if os.path.lexists(self.folder / name)]

    def set_aside(self, keep_stored: bool = False) -> Path | None:
        """Move the earlier results to a new folder below `earlier`, and give that."""
        if not (names := self.present(*STORED, *self._generated)):
            return None
        archive = self._copy_to_earlier([*names, *self.present(LEDGER)])
        for name in names:
            if not (keep_stored and name in STORED):
                (self.folder / name).unlink()
        return archive

    def write(self, contents: Mapping[str, str | bytes | None]) -> None:
        """None removes a file. One that was edited by hand is first copied to `earlier`."""
        new = {
            name: content.encode(errors="replace") if isinstance(content, str) else content
            for name, content in contents.items()
        }
        path = self.folder
        try:
            edited = [
                n for n in self.present(*new) if n in self._ledger and not self._is_unchanged(n)
            ]
            if edited:
                archive = self._copy_to_earlier(edited)
                self._notify(f"{brief_list(edited)}: edited by hand, and kept in {archive}")
            # The ledger goes first and has both digests, so that a crash disowns nothing.
            for name, content in new.items():
                if content is not None:
                    old = [
                        _digest((self.folder / each).read_bytes()) for each in self.present(name)
                    ]
                    self._ledger[name] = list(dict.fromkeys([_digest(content), *old]))
            write_atomically(self.folder / LEDGER, json.dumps({"files": self._ledger}, indent=1))
            for name, content in new.items():
                path = self.folder / name
                if content is None:
                    path.unlink(missing_ok=True)
                else:
                    path.parent.mkdir(exist_ok=True)
                    write_atomically(path, content)
        except OSError as error:
            raise unwritable(path, error) from None

    def remove_generated(self) -> None:
        self.write(dict.fromkeys(self._generated))

    def _copy_to_earlier(self, names: list[str]) -> Path:
        numbered = (self.folder / EARLIER / str(number) for number in count(1))
        archive = next(path for path in numbered if not os.path.lexists(path))
        for name in names:
            (archive / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(self.folder / name, archive / name)
        return archive

    def _content(self, name: str, most: int = -1) -> bytes | None:
        path = self.folder / name
        with suppress(OSError):
            if path.is_file() and not path.is_symlink():
                with path.open("rb") as file:
                    return file.read(most)
        return None

    def _is_unchanged(self, name: str) -> bool:
        content = self._content(name) if name in self._ledger else None
        return content is not None and _digest(content) in self._ledger[name]

    def _looks_generated(self, name: str, is_results: bool) -> bool:
        if name == RUNS or not is_results:
            return is_results
        if (content := self._content(name, 1000 if name in SOLUTIONS.values() else -1)) is None:
            return False
        return bool(re.search(_SIGNS.get(name) or _SIGNS[Path(name).suffix], content))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
