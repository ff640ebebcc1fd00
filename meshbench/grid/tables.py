"""Case tables in MATPOWER's version 2 layout: what every reader's fields are brought to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from meshbench.common.settings import COST, LIMITS
from meshbench.errors import InputError, brief_list
from meshbench.grid.columns import ISOLATED, POLYNOMIAL, Branch, Bus, Cost, DcLine, Gen
from meshbench.grid.elements import Elements

# Fields that describe or report, and so have no bearing on an optimal power flow.
_DESCRIPTIVE = frozenset({
    "areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "bus_geo", "internal",
    "order", "et", "success", "iterations", "f", "x", "mu", "var", "nle", "nli", "nln", "lin",
    "qdc", "nlc", "cost", "raw", "om",
})  # fmt: skip
NUMERIC_FIELDS = (
    "baseMVA", "bus", "gen", "branch", "gencost", "branch_g", "branch_shunts", "dcline",
    "dclinecost",
)  # fmt: skip
NO_VOLTAGE_LIMIT = 2.0  # what pandapower writes for a missing one
NO_POWER_LIMIT_MW = 1e9  # likewise
LACKS_VOLTAGE_LIMITS = (
    "lacks voltage limits (min_vm_pu, max_vm_pu), so as in runopp the voltage may be anywhere "
    "from 0 to 2 p.u., and the cost may be far too low"
)
# Fields that change the optimum in the program that wrote them. A warning would not be enough.
_REFUSED = {
    "A": "user-defined constraints",
    "N": "user-defined costs",
    **{f"branch_{part}_asym": "asymmetric branches" for part in "rxgb"},
}
# Equipment that other programs add to a case. A row is off if it has a 0 in one of these columns.
_STATUS_COLUMNS = {
    "switch": [4, 6], "storage": [16],  # PowerModels
    "convdc": [21], "dcconv": [21],  # PowerModelsACDC
    "buslink": [3], "load3p": [2], "gen3p": [2],  # MATPOWER's three-phase grids
    "svc": [5], "ssc": [5], "tcsc": [6], "vsc": [12],  # pandapower
}  # fmt: skip
_STORAGE_POWERS = slice(1, 3)
_ASSUMED_COST = [POLYNOMIAL, 0.0, 0, 2, 1, 0]  # 1 $/MWh
_GEN_DEFAULTS = [0.0] * (Gen.APF + 1)
_BRANCH_DEFAULTS = [0.0] * Branch.ANGMIN + [-360.0, 360.0]


@dataclass(frozen=True, eq=False)
class StoredPoint:
    """The voltages and powers that a file holds, by the rows of its tables and in its units."""

    voltages: np.ndarray  # magnitude and angle; NaN for a bus that the file does not show
    generation: np.ndarray  # active and reactive
    dc_lines: np.ndarray  # PF, PT, QF and QT
    is_result: bool  # the file says that a program has solved it, so these are no start values
    added_buses: Mapping[int, str] = field(default_factory=dict)  # by row: what each is part of
    # By row and column of `dcline`, where its program had another law of losses than the case.
    dc_line_cells: Mapping[tuple[int, int], float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # on such differences


@dataclass(frozen=True, eq=False)
class CaseTables:
    """Input columns only, with out-of-service rows, the file's bus numbers and its units."""

    source: str
    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    gencost: np.ndarray | None
    branch_g: np.ndarray  # total shunt conductance of each branch, p.u.
    dcline: np.ndarray  # as in the file, since it is checked only if it counts
    dclinecost: np.ndarray
    dc_lines_count: bool
    warnings: tuple[str, ...] = ()
    # For a limit of a pandapower network, by table, row and column: its element, its column there,
    # and the factor that gives that column's value.
    own_names: Mapping[tuple[str, int, str], tuple[str, str, float]] = field(default_factory=dict)
    # For a row made from another program's file, by table and row: its element, such as "line 3".
    own_row_names: Mapping[tuple[str, int], str] = field(default_factory=dict)
    stored_point: StoredPoint | None = None
    # For a file whose rows have names that say where they are: its word for each of our limits.
    own_columns: Mapping[str, str] = field(default_factory=dict)
    # GS and BS that each branch adds to its from bus and to its to bus, while it is in service.
    branch_shunts: np.ndarray | None = None
    objective: str = COST
    limit: str = "mva"  # what a branch's rating limits
    elements: Elements | None = None  # for a case that is not MATPOWER's
    # The rows of `gen` whose PMAX a scenario gives as the power that is available.
    available_rows: tuple[int, ...] = ()
    without_tap: tuple[int, ...] = ()  # the rows of `branch` whose TAP of 1 is a 0 in the file
    given_names: Mapping[tuple[str, int], str] = field(default_factory=dict)  # by table and row
    coordinates: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # by row of `bus`

    def own_name(self, table: str, row: int, column: str) -> tuple[str, str, float] | None:
        """Give a limit's entry as in `own_names`, for any file that has names."""
        if self.own_columns and (table, row) in self.own_row_names:
            return self.own_row_names[table, row], self.own_columns.get(column, column), 1.0
        return self.own_names.get((table, row, column))

    def row_name(self, table: str, row: int) -> str:
        """What the user's file calls a row, for a message."""
        return self.own_row_names.get((table, row), f"{table} row {row + 1}")

    @property
    def costs(self) -> np.ndarray:
        """Give `gencost`, or if there is none, 1 $/MWh for all."""
        return np.tile(_ASSUMED_COST, (len(self.gen), 1)) if self.gencost is None else self.gencost

    def with_costs_to_minimise(self) -> "CaseTables":
        """The losses are all generation, less a constant."""
        if self.objective == COST:
            return self
        return replace(self, gencost=None, dclinecost=np.zeros((0, 1)))

    def with_voltage_limits_in_force(self) -> "CaseTables":
        """A generator that is off neither holds nor limits its bus's voltage."""
        if not self.elements or not self.elements.voltage_limits:
            return self
        bus, names, warnings = self.bus.copy(), dict(self.own_names), list(self.warnings)
        row_of = {number: row for row, number in enumerate(bus[:, Bus.BUS_I].tolist())}
        is_on = self.gen[:, Gen.GEN_STATUS] > 0
        for (number, column), limits in self.elements.voltage_limits.items():
            *_, limit = (each for each in limits if each.generator is None or is_on[each.generator])
            bus[row_of[number], Bus[column]] = limit.value
            names.pop(key := ("bus", row_of[number], column), None)
            if limit.name and self.own_names:
                names[key] = *limit.name, 1.0
            if limit.generator is None and not 0 < limit.value < NO_VOLTAGE_LIMIT:
                warnings.append(f"without its generator, bus {number} {LACKS_VOLTAGE_LIMITS}")
        return replace(self, bus=bus, own_names=names, warnings=tuple(dict.fromkeys(warnings)))


def tables_from_fields(fields: Mapping[str, Any], source: str) -> CaseTables:
    """Check the shapes of a case struct's fields, and bring them to the version 2 layout."""
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            raise InputError(f"{source}: the case has no `{name}`")
    base = _table(fields, "baseMVA", 1, source)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{source}: `baseMVA` must be one positive number")
    bus = _table(fields, "bus", Bus.VMIN + 1, source)
    gen = _table(fields, "gen", Gen.PMIN + 1, source)
    branch = _table(fields, "branch", Branch.BR_STATUS + 1, source)
    gencost = _table(fields, "gencost", Cost.NCOST + 1, source) if "gencost" in fields else None

    warnings = _unmodelled_fields(fields, source)
    if "internal" in fields and gencost is None:
        raise InputError(
            f"{source}: pandapower saved it for a power flow, with made-up ratings and no reactive "
            "range at the slack. Save it with to_json, or with to_mpc(mode='opf')"
        )
    # meshbench marks the costs that it made up for a saved case. They count once they are edited.
    is_marked = "assumed_costs" in fields
    if is_marked and gencost is not None and gencost.tolist() == [_ASSUMED_COST] * len(gen):
        gencost = None
    unlimited = (bus[:, Bus.VMAX] >= NO_VOLTAGE_LIMIT) & (bus[:, Bus.BUS_TYPE] != ISOLATED)
    if unlimited.any():
        numbers = brief_list([f"{number:.15g}" for number in bus[unlimited, Bus.BUS_I]])
        warnings.append(
            f"bus {numbers} has in effect no voltage limits (VMAX is 2 p.u. or more), "
            "so the optimum may raise the voltage that far"
        )
    dcline, dclinecost = (
        _table(fields, name, 1, source) if name in fields else np.zeros((0, 1))
        for name in ("dcline", "dclinecost")
    )
    has_flows = branch.shape[1] > Branch.QT and branch[:, Branch.PF : Branch.QT + 1].any()
    has_prices = bus.shape[1] > Bus.LAM_P and bus[:, Bus.LAM_P].any()
    stored_point = StoredPoint(
        bus[:, [Bus.VM, Bus.VA]],
        gen[:, [Gen.PG, Gen.QG]],
        dcline[:, DcLine.PF : DcLine.QT + 1],
        is_result=bool(has_flows or has_prices),
    )
    if _version(fields, gen, source) == "1":
        if "version" not in fields and branch.shape[1] > Branch.ANGMIN:
            warnings.append(
                "the case states no version and has short generator rows, so like MATPOWER "
                "meshbench reads it as version 1, without angle limits or capability curves"
            )
        gen, branch = gen[:, : Gen.PC1], branch[:, : Branch.ANGMIN]
    branch = _to_width(branch, _BRANCH_DEFAULTS)
    without_tap = np.flatnonzero(branch[:, Branch.TAP] == 0)
    branch[without_tap, Branch.TAP] = 1
    return CaseTables(
        source=source,
        base_mva=base.item(),
        bus=bus[:, : Bus.VMIN + 1].copy(),
        gen=_to_width(gen, _GEN_DEFAULTS),
        branch=branch,
        gencost=gencost if gencost is not None and gencost.size else None,
        branch_g=_conductances(fields, len(branch), source),
        dcline=dcline[:, : len(DcLine)],
        dclinecost=dclinecost,
        dc_lines_count=bool(np.any(_switched_on(fields).get("dcline", False))),
        warnings=tuple(warnings),
        stored_point=stored_point,
        branch_shunts=_branch_shunts(fields, len(branch), source),
        limit=_limit(fields, source),
        without_tap=tuple(without_tap.tolist()),
        given_names=_given_names(fields, "gen", len(gen))
        | _given_names(fields, "branch", len(branch)),
    )


def as_version_2(fields: dict[str, Any]) -> dict[str, Any]:
    """Give the fields as MATPOWER's `loadcase` does, for a file that goes on to edit them."""
    gen, branch = fields.get("gen"), fields.get("branch")
    if not isinstance(gen, np.ndarray) or not isinstance(branch, np.ndarray):
        return fields
    if _version(fields, np.atleast_2d(gen), "the loaded case") == "2":
        return fields | {"version": "2"}
    gen = _to_width(np.atleast_2d(gen)[:, : Gen.PC1], _GEN_DEFAULTS)
    branch = _to_width(np.atleast_2d(branch)[:, : Branch.ANGMIN], _BRANCH_DEFAULTS)
    return fields | {"version": "2", "gen": gen, "branch": branch}


def _switched_on(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Give the marks that MATPOWER's `toggle_` functions leave."""
    functions = fields.get("userfcn")
    status = functions.get("status") if isinstance(functions, dict) else None
    return status if isinstance(status, dict) else {}


def _table(fields: Mapping[str, Any], name: str, least_columns: int, source: str) -> np.ndarray:
    table = np.array(fields[name]) if isinstance(fields[name], int | float) else fields[name]
    if not isinstance(table, np.ndarray) or table.dtype.kind not in "biufc" or table.ndim > 2:
        raise InputError(f"{source}: `{name}` is not a table of numbers")
    if table.size == 0:
        return np.zeros((0, least_columns))
    if np.iscomplexobj(table) and table.imag.any():
        raise InputError(f"{source}: `{name}` holds complex numbers")
    table = np.atleast_2d(table.real).astype(float)
    if table.shape[1] < least_columns:
        raise InputError(
            f"{source}, {name} row 1: {table.shape[1]} columns, "
            f"but at least {int(least_columns)} are needed"
        )
    return table


def _to_width(table: np.ndarray, defaults: list[float]) -> np.ndarray:
    result = np.tile(defaults, (len(table), 1))
    shared = min(len(defaults), table.shape[1])
    result[:, :shared] = table[:, :shared]
    return result


def _version(fields: Mapping[str, Any], gen: np.ndarray, source: str) -> str:
    if "version" not in fields:
        return "2" if gen.shape[1] > Gen.APF else "1"
    version = fields["version"]
    if isinstance(version, np.ndarray) and version.size == 1 and version.dtype.kind in "iuf":
        version = f"{version.item():g}"
    if not isinstance(version, str) or version not in ("1", "2"):
        raise InputError(f"{source}: `version` must be '1' or '2'")
    return version


def _limit(fields: Mapping[str, Any], source: str) -> str:
    """MATPOWER's ratings limit apparent power. meshbench marks a case whose ratings do not."""
    limit = fields.get("rating_limit", CaseTables.limit)
    if not isinstance(limit, str) or limit not in LIMITS:
        raise InputError(f"{source}: `rating_limit` must be one of {', '.join(map(repr, LIMITS))}")
    return limit


def _given_names(fields: Mapping[str, Any], table: str, rows: int) -> dict[tuple[str, int], str]:
    """Read `gen_name` or `branch_name`. A list of another length cannot be matched to the rows."""
    names = fields.get(f"{table}_name")
    if not isinstance(names, list) or len(names) != rows:
        return {}
    return {(table, row): name.strip() for row, name in enumerate(names) if isinstance(name, str)}


def _conductances(fields: Mapping[str, Any], branches: int, source: str) -> np.ndarray:
    """pandapower saves line conductance beside the branch table, which has no column for it."""
    if "branch_g" not in fields:
        return np.zeros(branches)
    values = _table(fields, "branch_g", 1, source).ravel()
    if len(values) != branches:
        raise InputError(
            f"{source}: `branch_g` has {len(values)} values for {branches} branches, so they "
            "cannot be matched; add or remove its rows with theirs, or save a pandapower network "
            "with to_json instead"
        )
    return values


def _branch_shunts(fields: Mapping[str, Any], branches: int, source: str) -> np.ndarray | None:
    if "branch_shunts" not in fields:
        return None
    shunts = _table(fields, "branch_shunts", 4, source)
    if shunts.shape != (branches, 4) or not np.isfinite(shunts).all():
        raise InputError(
            f"{source}: `branch_shunts` needs a row of 4 numbers for each of the {branches} "
            "branches; add or remove its rows with theirs"
        )
    return shunts


def _unmodelled_fields(fields: Mapping[str, Any], source: str) -> list[str]:
    for name, is_on in _switched_on(fields).items():
        if name != "dcline" and np.any(is_on):
            raise InputError(f"{source}: toggle_{name} has switched on what is not modelled")
    warnings = []
    for name, value in fields.items():
        if name in (*NUMERIC_FIELDS, "version", *_DESCRIPTIVE) or not _holds_numbers(value):
            continue
        if name == "userfcn" and _switched_on(fields):
            continue
        if name in _REFUSED:
            raise InputError(f"{source}: `{name}` holds {_REFUSED[name]}, which are not modelled")
        if name in _STATUS_COLUMNS and isinstance(value, np.ndarray):
            _refuse_equipment(name, _table(fields, name, 1, source), source)
        meaning = " (interface limits)" if name == "if" else ""
        warnings.append(f"`{name}`{meaning} is not modelled, and is left out")
    return warnings


def _refuse_equipment(name: str, table: np.ndarray, source: str) -> None:
    columns = [column for column in _STATUS_COLUMNS[name] if column < table.shape[1]]
    carries_power = table[:, columns].all(axis=1)
    if name == "storage":
        carries_power &= table[:, _STORAGE_POWERS].any(axis=1)
    if carries_power.any():
        raise InputError(
            f"{source}, {name} row {carries_power.argmax() + 1}: it is in service, and meshbench "
            f"has no model of `{name}` in a MATPOWER case. Enter it in the case's other tables, "
            f"and end with mpc = rmfield(mpc, '{name}')"
        )


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_numbers, value.values()))
    if isinstance(value, list):
        return any(map(_holds_numbers, value))
    return not isinstance(value, str) and 0 not in getattr(value, "shape", ())
