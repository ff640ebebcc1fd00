"""A network as tables that MATPOWER takes in the same meaning, and as a solved case file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from meshbench.common.files import read_bytes, write_atomically
from meshbench.errors import InputError
from meshbench.grid.build import shunts_of_branches
from meshbench.grid.columns import (
    ISOLATED,
    PIECEWISE,
    PV,
    REFERENCE,
    Branch,
    Bus,
    Cost,
    DcLine,
    Gen,
)
from meshbench.grid.costs import cost_points
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint, priced_limits
from meshbench.grid.tables import CaseTables
from meshbench.grid.verify.outside import vector_group_angles

# MATPOWER ties the power factor of any row with PMIN < 0 and PMAX = 0. This sets it free.
NOT_QUITE_ZERO_MW = 1e-10
_OUR_HEAD = re.compile(rb"function mpc = \w+\r?\n% .*, (solved|repaired|written) by meshbench")
_LIMIT_IN_MATPOWER = {
    "current": "the ratings limit current, so give MATPOWER mpoption('opf.flow_lim', 'I')",
    "ampacity": "the ratings limit current at the sending end only, which MATPOWER cannot do",
}


def matpower_tables(network: Network, tables: CaseTables) -> dict[str, np.ndarray]:
    """Give all rows of the tables, with what meshbench filled in on loading written out."""
    buses, branches = network.buses, network.branches
    bus, gen, branch = (
        np.nan_to_num(t, nan=0, posinf=np.inf, neginf=-np.inf)
        for t in (tables.bus, tables.gen, tables.branch)
    )
    kind = np.full(len(bus), ISOLATED)
    kind[buses.row] = np.where(
        buses.is_reference, REFERENCE, np.minimum(bus[buses.row, Bus.BUS_TYPE], PV)
    )
    bus[:, Bus.BUS_TYPE] = kind
    # MATPOWER's branches have no conductance. At the buses it draws the same power.
    for ends, share in ((branches.from_bus, branches.tap**-2), (branches.to_bus, 1)):
        np.add.at(bus[:, Bus.GS], buses.row[ends], branches.g * share * network.base_mva)
    bus[buses.row, Bus.GS : Bus.BS + 1] += shunts_of_branches(tables, branches, len(buses))
    _write_missing_limits_as_infinite(gen, network)
    is_free = (gen[:, [Gen.QMIN, Gen.QMAX]] != 0).all(axis=1)
    is_free[len(network.tables.gen) :] = True
    gen[is_free & (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = NOT_QUITE_ZERO_MW
    branch[(branch[:, Branch.TAP] == 1) & (branch[:, Branch.SHIFT] == 0), Branch.TAP] = 0
    gencost = _without_repeated_points(tables.costs)
    return {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}


def _write_missing_limits_as_infinite(gen: np.ndarray, network: Network) -> None:
    """pandapower writes ±1e9 for no limit. MATPOWER starts mid-range, and can then diverge."""
    generators = network.generators
    # A dispatchable load's limits also state its power factor, so they stay as they are.
    chosen = (generators.row < len(gen)) & np.isnan(generators.q_per_p)
    for column, limit in (
        (Gen.PMIN, generators.p_min),
        (Gen.PMAX, generators.p_max),
        (Gen.QMIN, generators.q_min),
        (Gen.QMAX, generators.q_max),
    ):
        missing = chosen & np.isinf(limit)
        gen[generators.row[missing], column] = limit[missing]


def _without_repeated_points(costs: np.ndarray) -> np.ndarray:
    costs = costs.copy()
    for row in costs:
        if row[Cost.MODEL] == PIECEWISE and 1 < row[Cost.NCOST] <= (len(row) - Cost.COST) // 2:
            points = np.column_stack(cost_points(row))
            if len(points) == 1:
                points = np.vstack([points, points + np.array([1, 0])])
            row[Cost.NCOST], row[Cost.COST : Cost.COST + points.size] = len(points), points.ravel()
    return costs


def save_solved_case(
    path: Path,
    network: Network,
    point: OperatingPoint,
    powers: tuple[np.ndarray, np.ndarray],
    description: str,
) -> list[str]:
    """Write voltages, dispatch, flows and multipliers. Gives what the user must know."""
    tables, base = matpower_tables(network, network.tables), network.base_mva
    bus, gen, branch = (tables[name] for name in ("bus", "gen", "branch"))
    bus[network.buses.row, Bus.VM] = point.vm
    bus[network.buses.row, Bus.VA] = np.degrees(point.va)
    prices = priced_limits(network, point)

    def with_columns(table: np.ndarray, rows: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        """MATPOWER has no mark for a multiplier that is not known, so that is 0."""
        added = np.zeros((len(table), len(columns)))
        added[rows] = np.nan_to_num(np.column_stack(columns))
        return np.hstack([table, added])

    def of(table: str, *names: str) -> list[np.ndarray]:
        return [prices[table][f"{name}_price"] for name in names]

    generators, own, lines = network.generators, network.own_generators, network.dc_lines
    # MATPOWER insists that a dispatchable load stands exactly at its power factor.
    qg = np.where(np.isnan(generators.q_per_p), point.qg, generators.q_per_p * point.pg)
    dispatch = np.column_stack([point.pg * base, qg * base, point.vm[generators.bus]])
    gen[:, [Gen.PG, Gen.QG]] = 0
    gen[generators.row[own, None], [Gen.PG, Gen.QG, Gen.VG]] = dispatch[own]
    flows = base * np.column_stack(powers).view(float).T
    ends = prices["branches"]["from_end"], prices["branches"]["to_end"]
    of_buses = point.price, *of("buses", "reactive", "v_max", "v_min")
    of_generators = of("generators", "p_max", "p_min", "q_max", "q_min")
    of_branches = *flows, *ends, *of("branches", "angle_min", "angle_max")
    tables["bus"] = with_columns(bus, network.buses.row, *of_buses)
    tables["gen"] = with_columns(gen, generators.row[own], *of_generators)
    tables["branch"] = with_columns(branch, network.branches.row, *of_branches)
    if len(lines):
        names = "p_min", "p_max", "q_min_from", "q_max_from", "q_min_to", "q_max_to"
        inputs = network.tables.dcline[:, : len(DcLine)]
        tables["dcline"] = dcline = with_columns(inputs, lines.row, *of("dc_lines", *names))
        sending = dispatch[lines.from_end] * [-1, 1, 1]
        dcline[lines.row[:, None], [DcLine.PF, DcLine.QF, DcLine.VF]] = sending
        dcline[lines.row[:, None], [DcLine.PT, DcLine.QT, DcLine.VT]] = dispatch[lines.to_end]
    return write_case(path, network, tables, description)


def check_replaceable(path: Path) -> None:
    """A case that meshbench did not write may be the user's only copy of a grid."""
    if path.is_file() and (content := read_bytes(path)) and not _OUR_HEAD.match(content):
        raise InputError(
            f"{path}: this file exists, and meshbench did not write it; choose another name"
        )


def write_case(
    path: Path,
    network: Network,
    tables: dict[str, np.ndarray],
    description: str,
    changes: Sequence[str] = (),
) -> list[str]:
    """Write tables of `matpower_tables`, and the DC lines. Gives what the user must know."""
    check_replaceable(path)
    given, notes, ending = network.tables, [*changes], []
    if network.limit != "mva":
        ending.append(f"mpc.rating_limit = '{network.limit}';")
        if np.isfinite(network.branches.rating).any():
            notes.append(_LIMIT_IN_MATPOWER[network.limit])
    if given.gencost is None:
        ending.append("mpc.assumed_costs = 'The case had no costs, so all cost 1 $/MWh here.';")
    if len(given.dcline):
        tables = {**tables, "dcline": tables.get("dcline", given.dcline).copy()}
        if len(given.dclinecost):
            tables["dclinecost"] = _without_repeated_points(given.dclinecost)
    if network.branches.g.any():
        note = "MATPOWER's branches have no conductance, so it is part of the bus shunts"
        if np.isfinite(network.branches.rating[network.branches.g != 0]).any():
            note += ". There it does not count against a rating, which can move the optimum"
        notes.append(note)
    if vector_group_angles(network).any():
        notes.append(
            "MATPOWER's OPF may not converge with the transformers' vector groups in SHIFT; "
            "`meshbench export` takes them out"
        )
    if given.branch_shunts is not None:
        notes.append("a shunt at only one end of a branch is now part of that bus's shunt")
    numbers = tables["bus"][:, Bus.BUS_I].astype(int).tolist()
    if min(numbers) == 0:
        notes.append(
            "MATPOWER has no bus 0, so every bus number is 1 higher than in the case; "
            "bus_name has the case's own"
        )
        for name, columns in (("bus", 1), ("gen", 1), ("branch", 2), ("dcline", 2)):
            if name in tables:
                tables[name][:, :columns] += 1
        ending += ["mpc.bus_name = {", *(f"\t'{number}';" for number in numbers), "};"]
    if len(network.dc_lines):
        ending.append("mpc = toggle_dcline(mpc, 'on');")

    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    lines = [
        f"function mpc = {name if name[0].isalpha() else 'case_' + name}",
        f"% {' '.join(description.split())}",
        *(f"% {note.removesuffix('.')}." for note in notes),
        "mpc.version = '2';",
        f"mpc.baseMVA = {_number(network.base_mva)};",
    ]
    for field, table in tables.items():
        rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
        lines += [f"mpc.{field} = [", *rows, "];"]
    write_atomically(path, "\n".join([*lines, *ending]) + "\n")
    return notes


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
