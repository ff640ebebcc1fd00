"""The scenarios that the rows of a demand table stand for on one grid."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import Bus
from meshbench.grid.loads import Loads, bus_regions, bus_rows
from meshbench.grid.network import Network
from meshbench.inputs.scenarios.demand_table import Demand, DemandTable
from meshbench.inputs.scenarios.scenario import RegionDemand, Scenario

_COLUMN_OF = {"area": Bus.BUS_AREA, "zone": Bus.ZONE}


@dataclass(frozen=True)
class _Rows(Sequence[Scenario]):
    """Each scenario is made when it is asked for."""

    table: DemandTable
    columns: list[Demand]
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Rows(self.table, self.columns, self.rows[index])
        table, row = self.table, self.rows[index]
        regions, active, reactive = [], dict[int, float](), dict[int, float]()
        for column, power in zip(self.columns, table.demands[row].tolist(), strict=True):
            if column.kind == "bus":
                (reactive if column.is_reactive else active)[column.number] = power
            else:
                of_buses = int(_COLUMN_OF[column.kind])
                regions.append(RegionDemand(of_buses, column.number, power, True))
        factor = float(table.factors[row])
        return Scenario(table.names[row], factor, None, tuple(regions), active, reactive)


def without_gaps(table: DemandTable, rows: np.ndarray, notify: Callable[[str], None]) -> np.ndarray:
    """Those of the rows in which a profile has a value."""
    if (is_gap := np.isnan(table.factors[rows])).any():
        gaps = f"{table.path}, line {brief_list(table.lines[rows[is_gap]].tolist())}"
        if is_gap.all():
            raise InputError(f"{gaps}: the profile has no value")
        notify(f"{gaps}: left out, as the profile has no value")
    return rows[~is_gap]


def scenarios_of(
    table: DemandTable, rows: np.ndarray, network: Network, notify: Callable[[str], None]
) -> Sequence[Scenario]:
    try:
        columns = _columns_on(table, network, notify)
    except ValueError as cause:
        raise InputError(f"{table.path}, line {table.header_line}: {cause}") from None
    for row in rows[table.factors[rows] <= 0][:1]:
        raise InputError(
            f"{table.path}, line {table.lines[row]}: the scale is {table.factors[row]:g}, "
            "but must be above 0"
        )
    return _Rows(table, columns, rows)


def _columns_on(
    table: DemandTable, network: Network, notify: Callable[[str], None]
) -> list[Demand]:
    """The header's, each with its kind."""
    loads, row_of = Loads(network.tables), bus_rows(network.tables)
    meant = _kind_of_bare_numbers(table, network, notify)
    columns = [each._replace(kind=each.kind or meant) for each in table.header.demands]
    buses = [each.number for each in columns if each.kind == "bus"]
    if unknown := [number for number in buses if number not in row_of]:
        raise ValueError(
            f"{network.name} has no bus {brief_list(unknown)}. If the header is missing, add one; "
            "to take one column as the shape of all demand, use --profile COLUMN"
        )
    regions = {kind: bus_regions(network.tables, column) for kind, column in _COLUMN_OF.items()}
    given = Counter[int]()  # how many columns give each bus its active demand
    for kind, number, is_reactive in columns:
        if kind == "bus":
            given[number] += not is_reactive
        elif loads.power[loads.in_region(_COLUMN_OF[kind], number), 0].sum():
            members = [bus for bus, region in regions[kind].items() if region == number]
            given.update(members)
            if len(members) == len(row_of):  # as in a file whose writer filled the column with 1
                notify(
                    f"{table.path}, line {table.header_line}: every bus of {network.name} is in "
                    f"{kind} {number}, so that column gives the demand of the whole grid"
                )
        else:
            raise ValueError(f"{network.name} {_lack_of(kind, number, regions)}")
    for number, count in given.items():
        if count > 1:
            raise ValueError(f"two columns give the demand of bus {number}")
    return columns


def _lack_of(kind: str, number: int, regions: dict[str, dict[int, float]]) -> str:
    lack = f"has no {kind} {number} with any demand to scale"
    if not regions[kind]:
        lack = f"gives its buses no {kind} numbers"
    article, other = ("a", "zone") if kind == "area" else ("an", "area")
    if number in regions[other].values():
        lack += f", but it has {article} `{other} {number}`"
    return lack


def _kind_of_bare_numbers(
    table: DemandTable, network: Network, notify: Callable[[str], None]
) -> str:
    """Titles such as 1, 2, 3 are buses as a rule, but RTS-GMLC titles its areas so."""
    bare = {each.number for each in table.header.demands if not each.kind}
    buses = set(bus_rows(network.tables))
    areas = set(bus_regions(network.tables, Bus.BUS_AREA).values())
    loads = Loads(network.tables)
    loaded = set(loads.bus[loads.power[:, 0] != 0].tolist())
    place, columns = f"{table.path}, line {table.header_line}", brief_list(sorted(bare))
    are_several = len(bare) > 1 or len(areas) > 1
    if are_several and bare <= areas and not bare <= buses:
        notify(f"{place}: the titles {columns} are taken as areas of {network.name}, not as buses")
        return "area"
    is_counting = bare == set(range(1, len(bare) + 1)) and not loaded <= bare
    may_be_areas = bool(bare) and bare <= buses and (bare <= areas or is_counting)
    is_like_rts = {"year", "period"} & {*table.header.others.values()}
    if may_be_areas and (is_like_rts or are_several or not bare <= loaded):
        raise ValueError(
            f"the titles {columns} may be buses or areas; write them as `bus {min(bare)}` or "
            f"`area {min(bare)}`, or take one as the shape of all demand with --profile {min(bare)}"
        )
    return "bus"
