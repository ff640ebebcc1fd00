"""The loads and generators that a scenario names one by one, as `load 7` or `sgen 4`."""

from meshbench.errors import brief_list
from meshbench.grid.columns import Gen
from meshbench.grid.elements import Role, Unit
from meshbench.grid.loads import Loads
from meshbench.grid.tables import CaseTables
from meshbench.inputs.matpower.export import NOT_QUITE_ZERO_MW
from meshbench.inputs.scenarios.titles import Power


def unit_of(tables: CaseTables, column: Power) -> Unit:
    """A LookupError says why the column cannot be meant. Its text follows the grid's name."""
    if not (units := tables.elements.units if tables.elements else {}):
        unit = _by_row(tables, column)
    elif column.owner not in units:
        known = [name.split()[1] for name in units if name.split()[0] == column.kind]
        hint = f"; it has {column.kind} {brief_list(known)}" if known else ""
        raise LookupError(f"has no {column.owner}{hint}")
    elif (unit := units[column.owner]).row is not None and not tables.own_row_names:
        raise LookupError(f"has edited rows, so it is not known which is {column.owner}")
    if unit.row is not None and column.is_reactive:
        raise LookupError(f"leaves the reactive power of {column.owner} to the OPF; omit it")
    if unit.row is not None and column.kind == "storage":
        raise LookupError(f"leaves the power of {column.owner} to the OPF")
    return unit


def _by_row(tables: CaseTables, column: Power) -> Unit:
    if column.kind == "load":
        raise LookupError("does not number its loads; give the demand by bus number, as in `bus 7`")
    if column.kind != "gen" or not 1 <= column.number <= len(tables.gen):
        raise LookupError(f"has no {column.owner}; it has gen 1 to {len(tables.gen)}, by row")
    bus, least, most = tables.gen[column.number - 1, [Gen.GEN_BUS, Gen.PMIN, Gen.PMAX]].tolist()
    if least < 0 == most:
        raise LookupError(
            f"has a dispatchable load as {column.owner}. The title `bus {bus:.15g}` gives the "
            "whole demand at its bus, of which each load keeps its share"
        )
    return Unit(Role.HELD if least == most > 0 else Role.MOVABLE, int(bus), column.number - 1)


def set_unit(
    loads: Loads, column: Power, mw: float | None, mvar: float | None, level: float
) -> None:
    """Give a unit its power. `level` is the load scale, which multiplies only loads."""
    unit = unit_of(loads.original, column)
    if unit.role in (Role.LOAD, Role.FIXED):
        factor = (
            level if unit.role == Role.LOAD else 1 if column.kind in ("load", "storage") else -1
        )
        taken = (None if power is None else factor * power for power in (mw, mvar))
        loads.set_unit(column.owner, *taken)
    if unit.row is None or mw is None:
        return
    gen, mw = loads.gen[unit.row], max(mw, 0)
    if unit.role == Role.SHEDDABLE:
        gen[Gen.PMIN], gen[Gen.PMAX] = -level * mw, max(gen[Gen.PMAX], -level * mw)
    else:
        gen[Gen.PMIN] = mw if unit.role == Role.HELD else min(gen[Gen.PMIN], mw)
        gen[Gen.PMAX] = mw
        gen[Gen.PG] = min(max(gen[Gen.PG], gen[Gen.PMIN]), mw)
    if gen[Gen.PMIN] < 0 == gen[Gen.PMAX]:  # MATPOWER would tie its Q to its P
        gen[Gen.PMAX] = NOT_QUITE_ZERO_MW
    if unit.role == Role.MOVABLE:
        loads.available_rows.add(unit.row)
