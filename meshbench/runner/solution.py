"""One checked run, in the units that people read."""

import math
import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from meshbench.casefiles.export import save_solved_case
from meshbench.errors import CaseWarning, InputError
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint
from meshbench.network.prices import priced_limits
from meshbench.runner.limit_kind import caveat, depends_on_limit
from meshbench.settings import Status
from meshbench.verify import ac

if TYPE_CHECKING:
    import pandas as pd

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
    _network: Network = field(repr=False)
    _point: OperatingPoint | None = field(default=None, repr=False)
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
    gap_p: float = math.nan
    gap_q: float = math.nan
    mismatch_mva: float = math.nan
    violation: float = math.nan
    lower_bound: float = math.nan
    free_power_mw: float = math.nan
    widest_angle_deg: float = math.nan
    certified_gap_pct: float = math.nan
    certificate: str = ""  # in words
    _verified: bool = field(default=False, repr=False)  # it passes the AC check
    _proved_infeasible: bool = field(default=False, repr=False)
    _assumes_quarter_turn: bool = field(default=False, repr=False)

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
        """What `meshbench solve --json` prints. A value that does not exist is None."""
        result = {name: _plain(value) for name, value in vars(self).items() if name[0] != "_"}
        for name, table in self._tables().items():
            rows = zip(*(column.tolist() for column in table.values()), strict=True)
            result[name] = [dict(zip(table, map(_plain, row), strict=True)) for row in rows]
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a solved MATPOWER case."""
        if self.status != Status.SOLVED or self._point is None:
            raise InputError(f"{path}: not written, as the run is {self.status}")
        if not self._point.has_angles:
            raise InputError(f"{path}: not written, as {self.format} has no voltage angles")
        description = (
            f"{self.case}, solved by meshbench as {self.format} with {self.limit} limits: "
            f"{self.objective:.6f} $/h, AC mismatch {self.mismatch_mva:.1e} MVA."
        )
        if self.message:
            description += f" Note: {self.message}."
        caveats = [caveat("This solution", self.limit)] if depends_on_limit(self) else []
        powers = self._terminal_powers(self._point)
        for note in save_solved_case(
            Path(path), self._network, self._point, powers, description, caveats
        ):
            warnings.warn(f"{path}: {note}", CaseWarning, stacklevel=2)

    def loading_pct(self, limit: str) -> np.ndarray:
        """Each branch's flow as a share of its rating, under a kind of limit. NaN if unrated."""
        network, point, rating = self._network, self._point, self._network.branches.rating
        if point is None:
            return np.where(np.isinf(rating), np.nan, np.inf)
        flow = ac.limited_flow(network, point.vm, self._terminal_powers(point), limit)
        return np.where(np.isinf(rating), np.nan, 100 * flow / rating)

    def _frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._tables()[name])

    def _terminal_powers(self, point: OperatingPoint) -> tuple[np.ndarray, np.ndarray]:
        return point.terminal_powers or ac.terminal_powers(self._network, point.voltage)

    def _tables(self) -> dict[str, dict[str, np.ndarray]]:
        network, point = self._network, self._point
        if point is None:
            return {"buses": {}, "generators": {}, "branches": {}, "dc_lines": {}}
        ids, branches, base = network.buses.id, network.branches, network.base_mva
        powers = self._terminal_powers(point)
        sending, receiving = (power * base for power in powers)
        loading = self.loading_pct(self.limit)
        units, lines, at_bus = network.units, network.dc_lines, ids[network.generators.bus]
        no_gaps = np.full(len(branches), np.nan)
        gap_p, gap_q = (no_gaps if gap is None else gap for gap in (point.gap_p, point.gap_q))
        tables = {
            "buses": {
                "id": ids,
                "vm": point.vm,
                "va_deg": np.degrees(point.va),
                "price": point.price,
            },
            "generators": {
                "row": network.generators.row[units] + 1,
                "bus": at_bus[units],
                "p_mw": point.pg[units] * base,
                "q_mvar": point.qg[units] * base,
            },
            "branches": {
                "row": branches.row + 1,
                "from_bus": ids[branches.from_bus],
                "to_bus": ids[branches.to_bus],
                "p_from_mw": sending.real,
                "q_from_mvar": sending.imag,
                "p_to_mw": receiving.real,
                "q_to_mvar": receiving.imag,
                "loss_mw": (sending + receiving).real,
                "loss_mvar": (sending + receiving).imag,
                "loading_pct": loading,
                "binding": loading >= _BINDING_PCT,
                "gap_p": gap_p,
                "gap_q": gap_q,
            },
            "dc_lines": {
                "row": lines.row + 1,
                "from_bus": at_bus[lines.from_end],
                "to_bus": at_bus[lines.to_end],
                "p_from_mw": -point.pg[lines.from_end] * base,
                "q_from_mvar": -point.qg[lines.from_end] * base,
                "p_to_mw": -point.pg[lines.to_end] * base,
                "q_to_mvar": -point.qg[lines.to_end] * base,
                "loss_mw": -(point.pg[lines.from_end] + point.pg[lines.to_end]) * base,
            },
        }
        prices = priced_limits(network, point)
        return {
            name: table | {key: own for key, own in prices[name].items() if key.endswith("_price")}
            for name, table in tables.items()
        }


def _plain(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
