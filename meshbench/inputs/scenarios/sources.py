"""The files and DataFrames of scenarios, each with the prefix that says what its titles count."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

KINDS = ("load", "sgen", "gen", "storage", "bus", "area", "zone")
_PREFIX = re.compile(rf"(?:{'|'.join(KINDS)})(?:_q)?=", re.IGNORECASE)


def split_prefix(word: str) -> tuple[str, str]:
    """Split load=day.csv into `load=` and the path. Without a prefix, the first part is empty."""
    prefix = found[0] if (found := _PREFIX.match(word)) else ""
    return prefix.lower(), word[len(prefix) :]


@dataclass(frozen=True)
class Source:
    path: Path  # for a DataFrame, what messages call it
    prefix: str = ""  # such as load= or load_q=
    frame: Any = field(default=None, compare=False, repr=False)

    @property
    def is_change_table(self) -> bool:
        return not self.prefix and self.path.suffix.lower() in (".m", ".mat")

    def frame_as_csv(self) -> str:
        """A DataFrame is read as the file that it would be saved as, so both mean the same."""
        titles = getattr(self.frame, "columns", None)
        if titles is not None and titles.nlevels > 1:  # such as ("load", 7)
            titles = [" ".join(map(str, parts)) for parts in titles]
            return self.frame.to_csv(header=titles, lineterminator="\n")
        return self.frame.to_csv(lineterminator="\n")
