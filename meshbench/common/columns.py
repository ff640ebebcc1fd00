"""The one list of columns. `runs.csv`, its reference page, tables and `compare` follow it."""

from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from math import nan
from typing import Any, get_args

from meshbench.common.numbers import (
    Style,
    Units,
    cost,
    fixed,
    rounded_down,
    rounded_up,
    scientific,
    significant,
)

Role = StrEnum("Role", "IDENTITY SETTING FACT FIGURE PROVENANCE")
Better = StrEnum("Better", {"LOWER": "lower", "HIGHER": "higher", "NEARER_ZERO": "nearer zero"})
IDENTITY, SETTING, FACT, FIGURE, PROVENANCE = Role
LOWER, HIGHER, NEARER_ZERO = Better

COST, PRICE = "{cost}", "{price}"  # units that follow the objective
# A solved run may still lack a figure of these further steps.
POWER_FLOW, RESTORING = "power flow", "restoring"


@dataclass(frozen=True)
class Column:
    role: Role
    meaning: str
    unit: str = ""
    better: Better | None = None
    tolerance: float = 0.0  # values this close are equally good; for a cost, a share of itself
    style: Style = scientific
    title: str = ""  # in a heading
    in_summary: bool = False
    is_largest: bool = False  # of some values. So it is the largest over scenarios too
    step: str = ""  # POWER_FLOW or RESTORING, if that gives the figure
    is_checked: bool = True  # by `compare`, unasked, if it has a better direction and is no time
    name: str = ""
    type: Any = float

    def heading(self, units: Units, title: str = "") -> str:
        return f"{title or self.title} [{self.unit.format(cost=units.cost, price=units.price)}]"

    def size(self, values: Any) -> Any:
        """The values without their sign, if nearer zero is better."""
        return abs(values) if self.better == NEARER_ZERO else values


def _column(role: Role, meaning: str, default: Any = "", unit: str = "") -> Any:
    return field(default=default, metadata={"column": Column(role, meaning, unit)})


def _figure(meaning: str, *details: Any, **named: Any) -> Any:
    return field(default=nan, metadata={"column": Column(FIGURE, meaning, *details, **named)})


def _time(meaning: str) -> Any:
    return _figure(meaning, "s", LOWER, 1e-6, significant(3, 4), "Time")


def _largest(what: str, unit: str, tolerance: float, *details: Any, **named: Any) -> Any:
    return _figure(
        f"The largest {what}", unit, LOWER, tolerance, *details, is_largest=True, **named
    )


def _after_flow(what: str, unit: str, decimals: int) -> Any:
    meaning = f"{what} in a power flow at the dispatch"
    return _largest(meaning, unit, 10.0**-decimals, fixed(decimals), step=POWER_FLOW)


def _as_it_is(what: str, unit: str, decimals: int) -> Any:
    return _largest(f"{what} at the format's own point", unit, 10.0**-decimals, fixed(decimals))


BETWEEN_NOTES = " | "


@dataclass(frozen=True, kw_only=True, slots=True)  # a sweep keeps thousands
class Run:
    """One line of `runs.csv`, in its order."""

    case: str = _column(IDENTITY, "The point: a grid, with any load level and scenario")
    format: str = _column(IDENTITY, "The format's name")
    repetition: int = _column(IDENTITY, "Counted from 1", 1)
    solver: str = _column(SETTING, "The solver that gave the result")
    penalty: float = _column(IDENTITY, "ξ, or 0 for a format without a penalty", 0.0)
    status: str = _column(FIGURE, "How the run ended. Only a `solved` run has figures to trust")
    objective: float = _figure("The generation cost, without any penalty", COST, None, 1e-5, cost)
    build_s: float = _time("Building and translating the model")
    solve_s: float = _time("The time inside the solver")
    total_s: float = _time(
        "The time to build and to solve. Start-up, loading, checking and restoring are outside"
    )
    iterations: int | None = _column(FIGURE, "The solver's iterations, over all attempts", None)
    gap_p: float = _largest("active loss gap", "p.u.", 1e-5, is_checked=False)
    gap_q: float = _largest("reactive loss gap", "p.u.", 1e-5, is_checked=False)
    mismatch_mva: float = _largest("power mismatch at a bus", "MVA", 1e-3, title="AC mismatch")
    message: str = _column(FIGURE, "The cause of a failure, any retry, and other remarks")
    family: str = _column(FACT, "Shared by formats that are listed and drawn together")
    limit: str = _column(SETTING, "What a branch's rating limits")
    as_published: int | None = _column(SETTING, "1 with the paper's own conventions", None)
    timeout_s: float = _column(PROVENANCE, "The run's time limit", nan, "s")
    base_case: str = _column(IDENTITY, "The point's grid")
    scenario: str = _column(IDENTITY, "The point's scenario; empty for the grid as it is")
    load_scale: float = _column(IDENTITY, "The point's load level", nan)
    buses: int | None = _column(FACT, "The number in service", None)
    branches: int | None = _column(FACT, "The number in service", None)
    variables: int | None = _column(FIGURE, "The variables of the solver's last attempt", None)
    constraints: int | None = _column(FIGURE, "The constraints of the solver's last attempt", None)
    retries: int | None = _column(FIGURE, "The attempts after the first", None)
    violation: float = _largest("violation of a limit, as a share of its scale", "", 1e-5)
    lower_bound: float = _figure(
        "A relaxation's lower bound. It holds in any status, but a user's one only claims it",
        COST,
        HIGHER,
        1e-5,
        rounded_down(cost),
    )
    price_error_mean: float = _figure(
        "The mean distance of the buses' prices from the optimum's",
        PRICE, LOWER, 1e-3, fixed(3), "Price error",
    )  # fmt: skip
    price_error_max: float = _largest("error of a bus's price", PRICE, 1e-3, fixed(3))
    pf_converged: int | None = _column(FIGURE, "1 if a power flow at the dispatch converges", None)
    pf_cost: float = _figure(
        "The cost after a power flow at the dispatch", COST, None, 1e-5, cost, step=POWER_FLOW
    )
    pf_voltage_pu: float = _after_flow("voltage violation", "p.u.", 4)
    pf_active_mw: float = _after_flow("active power violation", "MW", 2)
    pf_reactive_mvar: float = _after_flow("reactive power violation", "Mvar", 2)
    pf_branch_pct: float = _after_flow("branch overload", "% of rating", 2)
    published_ac: float = _column(FACT, "PGLib's AC cost", nan, "$/h")
    published_dc: float = _column(FACT, "PGLib's DC cost", nan, "$/h")
    published_soc_gap: float = _column(FACT, "PGLib's SOC gap", nan, "%")
    peak_memory_mb: float = _figure(
        "The worker's peak memory. It is of this run on Linux, and of its life elsewhere",
        "MiB",
        style=fixed(0),
        is_largest=True,
    )
    machine: str = _column(PROVENANCE, "A digest of the host's name")
    cpu: str = _column(PROVENANCE, "The host's processor")
    sharing: int | None = _column(PROVENANCE, "How many runs the host took at once", None)
    kind: str = _column(FACT, "`exact`, `relaxation`, `approximation` or `reference`")
    convex: int | None = _column(FACT, "1 if the format needs convex solves only", None)
    figures: str = _column(FACT, "The format's further tables, such as `gaps`")
    summary: str = _column(FACT, "The format in one line")
    free_power_mw: float = _figure("What open gaps of negative R create", "MW", is_largest=True)
    dc_lines: int | None = _column(FACT, "The number that count", None)
    by_row: int | None = _column(FACT, "1 if the model was built in the slower way", None)
    cpu_s: float = _time("The CPU time over the span of `total_s`")
    seed: int | None = _column(PROVENANCE, "That of the row order; empty for the file's own", None)
    sitting: int | None = _column(PROVENANCE, "The number of the run's invocation", None)
    looks: int | None = _column(PROVENANCE, "That invocation's number of stopping checks", None)
    command: str = _column(PROVENANCE, "Its command; above 400 characters, in `run.json` only")
    published_qc_gap: float = _column(FACT, "PGLib's QC gap", nan, "%")
    widest_angle_deg: float = _figure("The largest angle across a branch, less its shift", "°")
    restored_cost: float = _figure(
        "The cost of the nearest AC-feasible dispatch",
        COST, LOWER, 1e-5, cost, step=RESTORING, is_checked=False,
    )  # fmt: skip
    restored_shift_pct: float = _figure(
        "Shift: the generation that moves to reach AC feasibility, as a share of demand",
        "%", LOWER, 1e-3, fixed(3), "Shift", in_summary=True, step=RESTORING,
    )  # fmt: skip
    restored_status: str = _column(
        FIGURE, "How restoring ended; empty without a dispatch, or with --no-restore"
    )
    restored_message: str = _column(FIGURE, "Why restoring failed")
    proved_infeasible: int | None = _column(FIGURE, "1 if it proves there is no solution", None)
    outages: str = _column(FACT, "What the scenario takes out")
    left_out: int | None = _column(FACT, "The single outages that `n-1` leaves out", None)
    demand_mw: float = _column(FACT, "The point's total demand", nan, "MW")
    base_demand_mw: float = _column(FACT, "The grid's, as its file has it", nan, "MW")
    case_flags: str = _column(PROVENANCE, "The flags that give `solve` and `explain` this point")
    source: str = _column(FACT, "What to cite for the format")
    loss_mw: float = _figure("All generation less all demand", "MW")
    minimises: str = _column(SETTING, "`cost`, or `losses`: then every cost is a loss in MW")
    sample: str = _column(FACT, "Points with the same value share their random numbers")
    feasible_s: float = _figure(
        "The time to an AC-feasible dispatch: `total_s`, and the restoration's if it needs one",
        "s", LOWER, 1e-6, significant(3, 4), "Time to feasible", step=RESTORING,
    )  # fmt: skip
    own_voltage_pu: float = _as_it_is("voltage violation", "p.u.", 4)
    own_active_mw: float = _as_it_is("active power violation", "MW", 2)
    own_reactive_mvar: float = _as_it_is("reactive power violation", "Mvar", 2)
    own_branch_pct: float = _as_it_is("branch overload", "% of rating", 2)
    own_angle_deg: float = _as_it_is("angle violation", "°", 2)
    own_balance_mw: float = _as_it_is("active power mismatch", "MW", 2)
    own_balance_mvar: float = _as_it_is("reactive power mismatch", "Mvar", 2)
    pf_angle_deg: float = _after_flow("angle violation", "°", 2)
    pf_balance_mw: float = _after_flow("active power mismatch", "MW", 2)
    pf_balance_mvar: float = _after_flow("reactive power mismatch", "Mvar", 2)
    point_digest: str = _column(IDENTITY, "Equal for points with the same data, in any release")
    self_reported: int | None = _column(FACT, "1 for another tool's answer and stated time", None)
    available_mw: float = _figure("The power of the units whose availability is given", "MW")
    curtailed_mw: float = _figure(
        "What the dispatch leaves unused of that power", "MW", None, 1e-3, fixed(3), "Curtailment"
    )
    stored_cost: float = _column(FACT, "The optimum that the point's data set stores", nan, COST)
    stored_status: str = _column(FACT, "That set's label: `solved`, `infeasible` or its own word")
    slack_mw: float = _figure("How far soft equations gave way, in all", "MW", is_largest=True)
    case_notes: str = _column(FACT, "What was assumed in reading the case; a bar parts two notes")
    ac_tests: int | None = _column(FACT, "The AC solutions put into a user's relaxation", None)
    cut_off: str = _column(FIGURE, "How it cuts off one of them, and so is invalid")
    # Last, and of fixed length, so that it shows whether a line is whole.
    run_key: str = _column(PROVENANCE, "A digest of all that `--resume` compares")

    @property
    def identity(self) -> tuple[str, str, float, int]:
        """What tells one run of a folder from another."""
        return self.case, self.format, float(self.penalty), self.repetition


@dataclass
class _Derived:
    """These depend on a point's other runs, so `analysis` works them out for each report."""

    exact_cost: float = _column(FACT, "The optimum: the cheapest verified solution", nan, COST)
    cost_error: float = _figure(
        "The format's own cost against the optimum",
        "%", NEARER_ZERO, 1e-4, fixed(4), "Cost error", in_summary=True,
    )  # fmt: skip
    regret: float = _figure(
        "Regret: the restored cost above the optimum",
        "%", LOWER, 1e-4, fixed(4), "Regret", in_summary=True, step=RESTORING,
    )  # fmt: skip
    score: float = _figure(
        "Regret plus shift, by which dispatches are judged",
        "%", LOWER, 1e-3, fixed(4), "Regret + shift", step=RESTORING, is_checked=False,
    )  # fmt: skip
    certified_gap: float = _figure(
        "The certified gap, from a verified cost down to the best bound",
        "%", LOWER, 1e-3, rounded_up(fixed(4)), is_checked=False,
    )  # fmt: skip


def _columns_of(table: type) -> dict[str, Column]:
    return {
        each.name: replace(
            each.metadata["column"], name=each.name, type=(*get_args(each.type), each.type)[0]
        )
        for each in fields(table)
    }


STORED, DERIVED = _columns_of(Run), _columns_of(_Derived)
COLUMNS = DERIVED | STORED
FIGURES = [each for each in COLUMNS.values() if each.role == FIGURE and each.type is float]
COST_ERROR, REGRET, SHIFT = COLUMNS["cost_error"], COLUMNS["regret"], COLUMNS["restored_shift_pct"]
OBJECTIVE, SCORE = COLUMNS["objective"], COLUMNS["score"]
MISMATCH, PRICE_ERROR = COLUMNS["mismatch_mva"], COLUMNS["price_error_mean"]
TIME, FEASIBLE_TIME = COLUMNS["total_s"], COLUMNS["feasible_s"]
