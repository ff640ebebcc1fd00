"""Which files in a folder meshbench wrote. No other file is ever lost.

A ledger has the digest of each generated file. Any file that it does not vouch for is copied to
`earlier` before it is replaced, as all are in a folder of version 1, which has no ledger.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from meshbench.common.files import remove_drafts, unwritable, write_atomically
from meshbench.errors import InputError, brief_list
from meshbench.results.folder.manifest import MANIFEST
from meshbench.results.folder.older_versions import RETIRED_FILES
from meshbench.results.folder.prices import PRICES
from meshbench.results.folder.runs_file import RUNS, has_runs_header
from meshbench.results.folder.solutions import SOLUTIONS

_LEDGER, _EARLIER = ".meshbench.json", "earlier"
_STORED = (RUNS, MANIFEST, PRICES, *SOLUTIONS.values())
_PLUGIN_COPY = r"plugins/[\w-]+\.py"
_TABLE_OR_PLOT = r"(tables|plots)/\w+\.\w+"


class OwnFiles:
    def __init__(
        self, folder: Path, generated: Iterable[str], notify: Callable[[str], None]
    ) -> None:
        self.folder, self._generated, self.notify = folder, list(generated), notify
        self._read_ledger()

    @contextmanager
    def locked(self, for_runs: bool = False) -> Iterator[None]:
        """Only one command at a time writes to a folder. The last may have been killed at it."""
        if for_runs:  # refuse before the work, and leave not so much as a lock
            self._refuse_foreign([*_STORED, *self._generated])
        with ExitStack() as held:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                held.enter_context(FileLock(self.folder / ".meshbench.lock", timeout=0))
            except Timeout:
                cause = "another meshbench command is writing to it"
                raise InputError(f"{self.folder}: {cause}") from None
            except OSError as error:
                raise unwritable(self.folder, error) from None
            self._read_ledger()
            remove_drafts(self.folder, [_LEDGER, *_STORED, *self._generated, *self._ledger])
            yield

    def _read_ledger(self) -> None:
        self._ledger: dict[str, list[str]] = {}
        with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
            files = json.loads((self.folder / _LEDGER).read_bytes())["files"]
            self._ledger = {name: list(digests) for name, digests in files.items()}
        self._is_results = has_runs_header(self.folder / RUNS)

    def present(self, *names: str) -> list[str]:
        return [name for name in names if os.path.lexists(self.folder / name)]

    def inputs(self) -> list[str]:
        """The copies of plugins, which stay with the stored runs that they made."""
        copies = [name for name in self._ledger if re.fullmatch(_PLUGIN_COPY, name)]
        return [name for name in copies if self._is_unchanged(name)]

    def tables_and_plots(self) -> list[str]:
        """Name the tables and plots that any release wrote here, also on request."""
        return self.present(*(name for name in self._ledger if re.fullmatch(_TABLE_OR_PLOT, name)))

    def retire_unrecorded(self) -> None:
        """Without a ledger, an older release's tables are known only by name, so they are kept."""
        if self._ledger or not self._is_results:
            return
        names = (f"{path.parent.name}/{path.name}" for path in sorted(self.folder.glob("*/*")))
        if old := [n for n in names if RETIRED_FILES.fullmatch(n) and self._may_be_ours(n)]:
            archive = self.copy_to_earlier(old)
            for name in old:
                (self.folder / name).unlink()
            self.notify(f"{brief_list(old)}: no longer part of a report, and kept in {archive}")

    def _report(self) -> list[str]:
        return self.present(*dict.fromkeys([*self._generated, *self.tables_and_plots()]))

    def set_aside(self) -> Path | None:
        """Copy all results to a new folder below `earlier`, and give that. The report moves."""
        report = self._report()
        if not (names := self.present(*_STORED, *self.inputs()) + report):
            return None
        archive = self.copy_to_earlier([*names, *self.present(_LEDGER)])
        for name in report:
            (self.folder / name).unlink()
        return archive

    def write(self, contents: Mapping[str, str | bytes | None]) -> None:
        """None removes a file if it is just as meshbench wrote it, and else leaves it alone."""
        new = {
            name: content.encode(errors="replace") if isinstance(content, str) else content
            for name, content in contents.items()
            if content is not None or self._is_unchanged(name)
        }
        if not new:
            return
        self._refuse_foreign(list(new))
        path = self.folder
        try:
            self._keep_unknown_content(new)
            # The ledger goes first and has both digests, so that a crash disowns nothing.
            for name, content in new.items():
                if content is not None:
                    old = [_digest(self._content(name) or b"")] if self._is_unchanged(name) else []
                    self._ledger[name] = list(dict.fromkeys([_digest(content), *old]))
            write_atomically(self.folder / _LEDGER, json.dumps({"files": self._ledger}, indent=1))
            for name, content in new.items():
                path = self.folder / name
                if content is None:
                    path.unlink(missing_ok=True)
                else:
                    path.parent.mkdir(exist_ok=True)
                    write_atomically(path, content)
        except OSError as error:
            raise unwritable(path, error) from None

    def remove(self, *stored: str) -> None:
        """Delete these stored files, and all generated ones."""
        generated = self._report()
        self._keep_unknown_content(dict.fromkeys(generated))
        for name in [*generated, *self.present(*stored)]:
            (self.folder / name).unlink()

    def _refuse_foreign(self, names: list[str]) -> None:
        foreign = [name for name in self.present(*names) if not self._may_be_ours(name)]
        parents = {name.split("/")[0] for name in names if "/" in name} | {_EARLIER}
        foreign += [x for x in self.present(*sorted(parents)) if not (self.folder / x).is_dir()]
        if foreign:
            raise InputError(
                f"{self.folder}: meshbench did not write {brief_list(foreign)}, and needs that "
                "name; move it away, or choose another folder"
            )

    def _keep_unknown_content(self, new: Mapping[str, bytes | None]) -> None:
        """Copy to `earlier` what is about to be lost, unless the ledger has its digest."""
        unknown = [
            name
            for name in self.present(*new)
            if not self._is_unchanged(name) and self._content(name) != new[name]
        ]
        if unknown:
            archive = self.copy_to_earlier(unknown)
            cause = "edited by hand" if self._ledger else "perhaps edited by hand"
            self.notify(f"{brief_list(unknown)}: {cause}, and kept in {archive}")

    def copy_to_earlier(self, names: list[str]) -> Path:
        numbered = (self.folder / _EARLIER / str(number) for number in count(1))
        archive = next(path for path in numbered if not os.path.lexists(path))
        for name in names:
            (archive / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(self.folder / name, archive / name)
        return archive

    def _content(self, name: str) -> bytes | None:
        path = self.folder / name
        with suppress(OSError):
            return path.read_bytes() if path.is_file() and not path.is_symlink() else None
        return None

    def _is_unchanged(self, name: str) -> bool:
        content = self._content(name) if name in self._ledger else None
        return content is not None and _digest(content) in self._ledger[name]

    def _may_be_ours(self, name: str) -> bool:
        """The stored runs are in no ledger, as they change with every run."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            return False
        if name in self._ledger:
            return True
        return self._is_results and (name in _STORED or not self._ledger)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
