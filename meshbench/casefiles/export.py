"""A network as tables that MATPOWER takes in the same meaning, and as a solved case file."""

import re
from pathlib import Path

import numpy as np

from meshbench.files import write_atomically
from meshbench.network.columns import ISOLATED, POLYNOMIAL, PV, REFERENCE, Branch, Bus, Gen
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint

# MATPOWER ties the power factor of any row with PMIN < 0 and PMAX = 0. This sets it free.
NOT_QUITE_ZERO_MW = 1e-10


def matpower_tables(network: Network) -> dict[str, np.ndarray]:
    """All rows of the case, with what meshbench filled in on loading written out."""
    tables, buses, branches = network.tables, network.buses, network.branches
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
    two_sided = (gen[:, [Gen.QMIN, Gen.QMAX]] != 0).all(axis=1)
    gen[two_sided & (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = NOT_QUITE_ZERO_MW
    branch[(branch[:, Branch.TAP] == 1) & (branch[:, Branch.SHIFT] == 0), Branch.TAP] = 0
    if bus[:, Bus.BUS_I].min() == 0:  # MATPOWER's bus numbers start at 1
        bus[:, Bus.BUS_I] += 1
        gen[:, Gen.GEN_BUS] += 1
        branch[:, [Branch.F_BUS, Branch.T_BUS]] += 1
    per_mwh = np.tile([POLYNOMIAL, 0.0, 0, 2, 1, 0], (len(gen), 1))
    gencost = per_mwh if tables.gencost is None else tables.gencost.copy()
    return {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}


def save_solved_case(
    path: Path,
    network: Network,
    point: OperatingPoint,
    powers: tuple[np.ndarray, np.ndarray],
    description: str,
) -> None:
    """Write a plain MATPOWER file with the solution's voltages, dispatch, flows and prices."""
    tables, base = matpower_tables(network), network.base_mva
    bus, gen, branch = (tables[name] for name in ("bus", "gen", "branch"))
    bus[network.buses.row, Bus.VM] = point.vm
    bus[network.buses.row, Bus.VA] = np.degrees(point.va)
    price = np.zeros((len(bus), 1))
    price[network.buses.row, 0] = np.nan_to_num(point.price)

    generators = network.generators
    # MATPOWER insists that a dispatchable load stands exactly at its power factor.
    qg = np.where(np.isnan(generators.q_per_p), point.qg, generators.q_per_p * point.pg)
    gen[:, [Gen.PG, Gen.QG]] = 0
    gen[generators.row[:, None], [Gen.PG, Gen.QG, Gen.VG]] = np.column_stack(
        [point.pg * base, qg * base, point.vm[generators.bus]]
    )
    flows = np.zeros((len(branch), 4))
    flows[network.branches.row] = base * np.column_stack(powers).view(float)
    tables |= {"bus": np.hstack([bus, price]), "branch": np.hstack([branch, flows])}

    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    lines = [
        f"function mpc = {name if name[0].isalpha() else 'case_' + name}",
        f"% {' '.join(description.split())}",
        *(["% Branch conductance is part of the bus shunts."] * bool(network.branches.g.any())),
        "mpc.version = '2';",
        f"mpc.baseMVA = {_number(base)};",
    ]
    for field, table in tables.items():
        rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
        lines += [f"mpc.{field} = [", *rows, "];"]
    write_atomically(path, "\n".join(lines) + "\n")


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
