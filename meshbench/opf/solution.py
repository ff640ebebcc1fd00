"""One checked run, in the units that people read, with its buses, generators and branches."""

import math
import os
import warnings
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from meshbench.common.numbers import Units, units_of
from meshbench.common.settings import Status
from meshbench.errors import CaseWarning, InputError
from meshbench.grid.build import with_limit
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint, priced_limits
from meshbench.grid.tables import NO_POWER_LIMIT_MW
from meshbench.grid.verify import ac
from meshbench.inputs.matpower.export import save_solved_case
from meshbench.opf.restoration import NOT_TRIED, Restoration
from meshbench.opf.restore import restore
from meshbench.solvers.problem.result import joined

if TYPE_CHECKING:
    import pandas as pd

Tables = dict[str, dict[str, np.ndarray]]

_BINDING_PCT = 99.99


@dataclass(frozen=True, eq=False)
class Solution:
    """The figures are those of a row of `runs.csv`. Trust them only if `status` is "solved"."""

    case: str
    format: str
    solver: str
    status: str
    message: str
    limit: str
    network: Network = field(repr=False)
    point: OperatingPoint | None = field(default=None, repr=False)
    build_s: float = math.nan
    solve_s: float = math.nan
    total_s: float = math.nan
    cpu_s: float = math.nan
    iterations: int | None = None
    retries: int = 0
    by_row: bool = False
    variables: int | None = None
    constraints: int | None = None
    objective: float = math.nan
    loss_mw: float = math.nan
    gap_p: float = math.nan
    gap_q: float = math.nan
    mismatch_mva: float = math.nan
    violation: float = math.nan
    lower_bound: float = math.nan
    bound_is_claimed: bool = False  # by a user's relaxation, and so not proved
    free_power_mw: float = math.nan
    widest_angle_deg: float = math.nan
    slack_mw: float = math.nan
    certified_gap_pct: float = math.nan
    certificate: str = ""  # in words
    cheaper: "Solution | None" = field(default=None, repr=False)  # one that tightening found
    # Like `network` and `point`, these serve meshbench's other layers, and are no public API.
    verified: bool = field(default=False, repr=False)  # it passes the AC check
    proved_infeasible: bool = field(default=False, repr=False)  # for the AC case
    assumes_quarter_turn: bool = field(default=False, repr=False)  # that proof does
    was_interrupted: bool = field(default=False, repr=False)  # while it was being certified
    # If this is None, the dispatch is restored when a figure of the restoration is first asked for.
    restoration: Restoration | None = field(default=None, repr=False)
    restore_timeout: float | None = field(default=None, repr=False)

    @property
    def units(self) -> Units:
        return units_of(self.network.minimises_losses, self.objective)

    @property
    def available_mw(self) -> float:
        """The power of the units in service whose availability a scenario gives."""
        return self._over_available_units(_available_mw(self.network))

    @property
    def curtailed_mw(self) -> float:
        """What the dispatch leaves unused of that power."""
        if self.point is None:
            return math.nan
        return self._over_available_units(_curtailed_mw(self.network, self.point))

    def _over_available_units(self, mw: np.ndarray) -> float:
        return float(np.nansum(mw)) if self.network.tables.available_rows else math.nan

    @property
    def case_notes(self) -> list[str]:
        """What was assumed in reading the case."""
        return list(self.network.warnings)

    @property
    def restored_cost(self) -> float:
        """The cost of the nearest AC-feasible dispatch, in the objective's unit."""
        return self._restored.cost

    @property
    def restored_shift_pct(self) -> float:
        """How much generation must move to reach that dispatch, in percent of all demand."""
        return self._restored.shift_pct

    @property
    def feasible_s(self) -> float:
        """The time to an AC-feasible dispatch: the run's, and its restoration's if it needs one."""
        return self._restored.columns(self.total_s)["feasible_s"]

    @property
    def restored_status(self) -> str:
        return str(self._restored.status)

    @property
    def restored_message(self) -> str:
        return self._restored.message

    @property
    def is_usable(self) -> bool:
        """It is solved, and an AC-feasible dispatch was found near it, if one was looked for."""
        return self.status == Status.SOLVED and self.restored_status in ("", Status.SOLVED)

    @cached_property
    def _restored(self) -> Restoration:
        if self.restoration is not None:
            return self.restoration
        if self.point is None:
            return NOT_TRIED
        if self.verified:
            return Restoration.of_verified(self.objective)
        return restore(self.network, self.point, self.limit, self.restore_timeout)

    @property
    def buses(self) -> "pd.DataFrame":
        return self._frame("buses")

    @property
    def generators(self) -> "pd.DataFrame":
        return self._frame("generators")

    @property
    def branches(self) -> "pd.DataFrame":
        return self._frame("branches")

    @property
    def dc_lines(self) -> "pd.DataFrame":
        return self._frame("dc_lines")

    def to_dict(self) -> dict[str, Any]:
        """Give what `meshbench solve --json` prints. A value that does not exist is None."""
        figures = self.figures() | self._restored.columns(self.total_s)
        result = {name: _plain(value) for name, value in figures.items()}
        for name, table in self.tables().items():
            rows = zip(*(column.tolist() for column in table.values()), strict=True)
            result[name] = [dict(zip(table, map(_plain, row), strict=True)) for row in rows]
        result["case_notes"] = self.case_notes
        result["cheaper"] = self.cheaper.to_dict() if self.cheaper else None
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a solved MATPOWER case."""
        if self.status != Status.SOLVED or self.point is None:
            raise InputError(f"{path}: not written, as the run is {self.status}")
        if not self.point.has_voltages:
            lacking = "magnitudes" if self.point.has_angles else "angles"
            raise InputError(f"{path}: not written, as {self.format} has no voltage {lacking}")
        description = (
            f"{self.case}, solved by meshbench as {self.format} with {self.limit} limits: "
            f"{self.objective:.6f} {self.units.stored}, AC mismatch {self.mismatch_mva:.1e} MVA."
        )
        if self.network.minimises_losses:
            description += " The losses were minimised, so the multipliers are marginal losses."
        if self.message:
            description += f" Note: {self.message}."
        network = with_limit(self.network, self.limit)  # a reference may have taken another
        powers = _terminal_powers(network, self.point)
        for note in save_solved_case(Path(path), network, self.point, powers, description):
            warnings.warn(f"{path}: {note}", CaseWarning, stacklevel=2)

    def noting(self, note: str, **changes: Any) -> "Solution":
        """Give a copy with one more remark in its message."""
        return replace(self, message=joined(self.message, note), **changes)

    def figures(self) -> dict[str, Any]:
        """Give the public figures, without the tables."""
        names = [*(each.name for each in fields(self) if each.repr), "available_mw", "curtailed_mw"]
        return {name: getattr(self, name) for name in names}

    def tables(self) -> Tables:
        if self.point is None:
            return {"buses": {}, "generators": {}, "branches": {}, "dc_lines": {}}
        return _tables_of(self.network, self.point, self.limit)

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.tables()[name])


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _terminal_powers(network: Network, point: OperatingPoint) -> tuple[np.ndarray, np.ndarray]:
    """A model's own flows if it has any, and else those that its voltages imply."""
    voltage = point.voltage if point.has_voltages else point.voltage * np.nan
    return point.terminal_powers or ac.terminal_powers(network, voltage)


def _available_mw(network: Network) -> np.ndarray:
    """For each generator, and NaN where no scenario gives it."""
    generators, own = network.generators, network.own_generators
    is_given = np.isin(generators.row[own], network.tables.available_rows)
    return np.where(is_given, generators.p_max[own] * network.base_mva, np.nan)


def _curtailed_mw(network: Network, point: OperatingPoint) -> np.ndarray:
    """A unit that is run above what is available does not make up for another's curtailment."""
    used = point.pg[network.own_generators] * network.base_mva
    return np.maximum(_available_mw(network) - used, 0)


def _identities(network: Network, table: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that say which of the user's elements each row is."""
    own, given = network.tables.own_row_names, network.tables.given_names
    elements = [own.get((table, row), f"{table} {row + 1}") for row in rows.tolist()]
    names = [given.get((table, row), "") for row in rows.tolist()]
    return {"row": rows + 1, "element": _printable(elements), "name": _printable(names)}


def _printable(texts: list[str]) -> np.ndarray:
    """A control character would act on a terminal, or break a line of a kept solution."""
    lines = ("".join(each if each.isprintable() else " " for each in text) for text in texts)
    return np.array(list(lines), object)


def _tables_of(network: Network, point: OperatingPoint, limit: str) -> Tables:
    """Give a point as tables of buses, generators, branches and DC lines, in MW and degrees."""
    ids, branches, base = network.buses.id, network.branches, network.base_mva
    powers = _terminal_powers(network, point)
    sending, receiving = (power * base for power in powers)
    flow = ac.limited_flow(network, point.vm, powers, limit)
    loading = np.where(np.isinf(branches.rating), np.nan, 100 * flow / branches.rating)
    own, lines, at_bus = network.own_generators, network.dc_lines, ids[network.generators.bus]
    no_gaps = np.full(len(branches), np.nan)
    gap_p, gap_q = (no_gaps if gap is None else gap for gap in (point.gap_p, point.gap_q))
    vm = np.where(point.has_set_points, point.vm, np.nan)
    qg = np.where(point.reactive or point.is_dc, point.qg, np.nan)
    p_max = network.generators.p_max[own] * base
    tables = {
        "buses": {
            "id": ids,
            "vm": vm,
            "va_deg": np.degrees(point.va),
            "price": point.price,
            "demand_mw": network.buses.demand_p * base,
            "demand_mvar": network.buses.demand_q * base,
        },
        "generators": {
            **_identities(network, "gen", network.generators.row[own]),
            "bus": at_bus[own],
            "p_mw": point.pg[own] * base,
            "q_mvar": qg[own] * base,
            "p_max_mw": np.where(p_max < 0.99 * NO_POWER_LIMIT_MW, p_max, np.nan),
            "curtailed_mw": _curtailed_mw(network, point),
        },
        "branches": {
            **_identities(network, "branch", branches.row),
            "from_bus": ids[branches.from_bus],
            "to_bus": ids[branches.to_bus],
            "p_from_mw": sending.real,
            "q_from_mvar": sending.imag,
            "p_to_mw": receiving.real,
            "q_to_mvar": receiving.imag,
            "loss_mw": (sending + receiving).real,
            "loss_mvar": (sending + receiving).imag,
            "loading_pct": loading,
            "binding": flow if np.isnan(flow).all() else loading >= _BINDING_PCT,
            "gap_p": gap_p,
            "gap_q": gap_q,
        },
        "dc_lines": {
            **_identities(network, "dcline", lines.row),
            "from_bus": at_bus[lines.from_end],
            "to_bus": at_bus[lines.to_end],
            "p_from_mw": -point.pg[lines.from_end] * base,
            "q_from_mvar": -qg[lines.from_end] * base,
            "p_to_mw": -point.pg[lines.to_end] * base,
            "q_to_mvar": -qg[lines.to_end] * base,
            "loss_mw": -(point.pg[lines.from_end] + point.pg[lines.to_end]) * base,
        },
    }
    for name, columns in priced_limits(network, point).items():
        tables[name] |= {key: column for key, column in columns.items() if key.endswith("_price")}
    return tables
