"""An answer as a solved MATPOWER case."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from meshbench.benchmark.answers.export import as_exported, exported_bus_numbers
from meshbench.common.files import decode, read_bytes
from meshbench.errors import InputError
from meshbench.grid.build import build_network
from meshbench.grid.columns import Branch, Bus, DcLine, Gen
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables, tables_from_fields
from meshbench.grid.verify.outside import RawAnswer, as_written, first_flaw
from meshbench.inputs.matpower.equivalent import equivalent
from meshbench.inputs.matpower.export import matpower_tables
from meshbench.inputs.matpower.matfile import read_mat
from meshbench.inputs.matpower.matlab import read_matlab

_SAME = 1e-5  # older versions of MATPOWER save six digits
_COMPARED: dict[str, tuple[Any, str]] = {
    "bus": (Bus, "BUS_I PD QD GS BS VMAX VMIN"),
    "gen": (Gen, "GEN_BUS GEN_STATUS PMAX PMIN QMAX QMIN"),
    "branch": (Branch, "F_BUS T_BUS BR_STATUS BR_R BR_X BR_B TAP SHIFT RATE_A ANGMIN ANGMAX"),
    "dcline": (DcLine, "F_BUS T_BUS BR_STATUS PMIN PMAX LOSS0 LOSS1"),
}
_BUS_COLUMNS = {"bus": 1, "gen": 1, "branch": 2, "dcline": 2}
ADVICE = "Give `run` the flags that `export` had, and save the case with its rows as they were."


def read_solved_case(
    path: Path, network: Network, in_worker: Callable[..., Any]
) -> RawAnswer | None:
    """The answer in a case, or None if the case is still as it was exported."""
    content, network = read_bytes(path), as_exported(network)
    if path.suffix.lower() == ".mat":
        tables, success, seconds = in_worker(_read, content, path)
    else:
        tables, success, seconds = _read(content, path)
    exported = _exported_tables(network)  # as `solve --save` has it
    shifts = [each.branch[:, Branch.SHIFT] for each in (tables, exported)]
    if len(shifts[0]) != len(shifts[1]) or not _is_close(*shifts).all():
        exported = _exported_tables(equivalent(network))
    _refuse_another_grid(tables, exported, network)
    stored, start = tables.stored_point, exported.stored_point
    assert stored and start
    if success == 0:
        return RawAnswer(str(path), failure="the tool says that it did not succeed")
    if not stored.is_result and _is_close(stored.generation, start.generation).all():
        return None
    raw = replace(RawAnswer.of(network, stored), place=str(path), seconds=seconds, may_be_dc=True)
    if not stored.is_result and _is_close(stored.voltages, start.voltages).all():
        raw = replace(raw, qg=None, vm=None, va=None)  # the tool has set only the dispatch
    if tables.gencost is not None and not first_flaw(network, point := as_written(network, raw)):
        theirs = build_network(replace(tables, dc_lines_count=bool(len(network.dc_lines))), "")
        if len(theirs.generators) != len(network.generators):
            raise InputError(f"{path}: it has other generators in service. {ADVICE}")
        refuse_other_costs(theirs, point.pg, network, point.pg)
    return raw


def _read(content: bytes, path: Path) -> tuple[CaseTables, float, float]:
    """The tables, and the `success` and the time `et` that MATPOWER's results have, or NaN."""
    if path.suffix.lower() == ".mat":
        fields = read_mat(content, path)
    else:
        fields = read_matlab(decode(content, path), str(path))

    def number(name: str) -> float:
        value = fields.get(name)
        is_number = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf"
        return float(np.asarray(value).item()) if is_number else math.nan

    return tables_from_fields(fields, str(path)), number("success"), number("et")


def _exported_tables(network: Network) -> CaseTables:
    """The tables as they are when the exported file is read."""
    tables = matpower_tables(network, network.tables)
    if len(network.dc_lines):
        tables["dcline"] = network.tables.dcline.copy()
    offset = exported_bus_numbers(network)[0] - network.tables.bus[0, Bus.BUS_I]
    for name in tables.keys() & _BUS_COLUMNS:
        tables[name][:, : _BUS_COLUMNS[name]] += offset
    base = np.array([[network.base_mva]])
    return tables_from_fields({"version": "2", "baseMVA": base, **tables}, network.name)


def _is_close(theirs: np.ndarray, ours: np.ndarray) -> np.ndarray:
    return np.isclose(theirs, ours, _SAME, 1e-9)


def _refuse_another_grid(theirs: CaseTables, ours: CaseTables, network: Network) -> None:
    def refuse(what: str, found: float, expected: float) -> None:
        raise InputError(
            f"{theirs.source}: {what} is {found:.9g}, but {expected:.9g} in {network.name}, so it "
            f"answers another point. {ADVICE}"
        )

    if theirs.base_mva != ours.base_mva:
        refuse("baseMVA", theirs.base_mva, ours.base_mva)
    for name, (columns, titles) in _COMPARED.items():
        found, expected = getattr(theirs, name), getattr(ours, name)
        if name == "dcline" and not len(expected):
            continue
        if len(found) != len(expected):
            refuse(f"the number of rows in `{name}`", len(found), len(expected))
        if found.shape[1] <= (last := max(columns[title] for title in titles.split())):
            refuse(f"the number of columns in `{name}`", found.shape[1], last + 1)
        for title in titles.split():
            at = columns[title]
            for row in np.flatnonzero(~_is_close(found[:, at], expected[:, at]))[:1]:
                refuse(f"{title} of {name} row {row + 1}", found[row, at], expected[row, at])


def refuse_other_costs(
    theirs: Network, their_pg: np.ndarray, network: Network, pg: np.ndarray
) -> None:
    """Costs are compared by their value, as a tool may write the same curve in another form."""
    if network.minimises_losses:
        return
    found, expected = theirs.cost(their_pg, None), network.cost(pg, None)
    if not math.isclose(found, expected, rel_tol=10 * _SAME, abs_tol=1e-6):
        raise InputError(
            f"{theirs.tables.source}: its dispatch costs {found:.9g} by its own `gencost`, but "
            f"{expected:.9g} in {network.name}, so it answers another point. {ADVICE}"
        )
