"""`--keep-solutions`: each run's buses, generators, branches and DC lines, as long CSV tables."""

import csv
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from meshbench.common.columns import Run
from meshbench.common.csv_files import csv_text, guard
from meshbench.common.files import draft_of, unwritable
from meshbench.errors import InputError
from meshbench.results.folder.runs_file import KEY_LENGTH

if TYPE_CHECKING:
    from meshbench.opf.solution import Solution

SOLUTIONS = {
    name: f"solutions/{name}.csv"
    for name in ("buses", "generators", "branches", "dc_lines", "outages", "sizes")
}


def encode_solution(run: Run, solution: "Solution") -> dict[str, tuple[str, str]]:
    """For each file that the run adds to, its header and the lines, in the case file's order."""
    first = {
        "case": guard(run.case),
        "format": guard(run.format),
        "penalty": repr(run.penalty),
        "repetition": str(run.repetition),
        "base_case": guard(run.base_case),
        "scenario": guard(run.scenario),
    }
    encoded = {}
    for name, (columns, rows) in _tables(run, solution).items():
        if lines := [[*first.values(), *row, run.run_key] for row in rows]:
            encoded[SOLUTIONS[name]] = csv_text([[*first, *columns, "run_key"]]), csv_text(lines)
    return encoded


def _tables(run: Run, solution: "Solution") -> dict[str, tuple[list[str], list[list[str]]]]:
    """Each table's column names and its rows."""
    found = {}
    for name, table in solution.tables().items():
        places = (solution.network.buses.row if name == "buses" else table["row"]).argsort()
        rows = zip(*(column[places].tolist() for column in table.values()), strict=True)
        found[name] = list(table), [list(map(_cell, row)) for row in rows]
    outages = [each.split() for each in run.outages.split(", ") if each]
    name_of = solution.network.tables.own_row_names.get
    found["outages"] = (
        ["table", "row", "element"],
        [[table, row, name_of((table, int(row) - 1), f"{table} {row}")] for table, row in outages],
    )
    # What it takes to lay a solution out by the rows of the case's tables, per unit.
    network, tables = solution.network, solution.network.tables
    buses_out = sorted(set(range(len(tables.bus))) - set(network.buses.row.tolist()))
    sizes = [float(network.base_mva), len(tables.gen), len(tables.bus)]
    found["sizes"] = (
        ["base_mva", "generator_rows", "bus_rows", "bus_rows_out"],
        [[*map(repr, sizes), " ".join(str(row + 1) for row in buses_out)]],
    )
    return found


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return guard(value)
    return "" if math.isnan(value) else repr(value)


def whole_solutions(folder: Path, runs: Iterable[Run]) -> set[str]:
    """Give the keys of the runs with a whole solution. The buses show it, as they come last."""
    if not (path := folder / SOLUTIONS["buses"]).exists():
        return set()
    with path.open("rb") as file:
        counts = Counter(map(_key_of, file))
    return {run.run_key for run in runs if counts[run.run_key] == run.buses}


def _key_of(line: bytes) -> str:
    """A line that a crash cut short has no key."""
    return line.rstrip()[-KEY_LENGTH:].decode(errors="replace") if line.endswith(b"\n") else ""


def join_tables(sources: Mapping[Path, Collection[str]], target: Path) -> str:
    """Take from each file the lines of the runs with the given keys. Gives the header, if any."""
    names = [name for path in sources for name in next(lines_of(path), ()) if name != "run_key"]
    if not names:
        return ""
    header = [*dict.fromkeys(names), "run_key"]  # releases may differ in their columns
    target.parent.mkdir(exist_ok=True)
    lines = (
        line for path, keys in sources.items() for line in lines_of(path) if line["run_key"] in keys
    )
    _write(target, header, lines)
    return csv_text([header])


def widen(path: Path, header: str) -> None:
    """Give an earlier release's table today's header. Its lines are empty in the new columns."""
    try:
        _write(path, next(csv.reader([header])), lines_of(path))
    except ValueError:  # a column that this release does not know, and would lose
        raise InputError(f"{path}: it has other columns; move it away") from None
    except OSError as error:
        raise unwritable(path, error) from None


def _write(path: Path, header: list[str], lines: Iterable[dict[str, str]]) -> None:
    draft = draft_of(path)
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, header, lineterminator="\n")
            writer.writeheader()
            writer.writerows(lines)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def lines_of(path: Path) -> Iterator[dict[str, str]]:
    """Read a table's lines, without any that a crash cut short."""
    if not path.exists():
        return
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = csv.DictReader(file)
            if "run_key" not in (lines.fieldnames or ["run_key"]):
                raise csv.Error("its header has no column run_key")
            yield from (line for line in lines if line["run_key"] and None not in line)
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"{path}: not as meshbench wrote it ({error}); move it away") from None


def keep_only(path: Path, keys: Collection[str]) -> None:
    """Drop the lines of other runs, and any that a crash cut short."""
    draft = draft_of(path)
    try:
        with path.open("rb") as old, draft.open("wb") as new:
            new.write(old.readline())
            new.writelines(line for line in old if _key_of(line) in keys)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
