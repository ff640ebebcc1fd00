"""What `solve` prints: a summary, and then the solution's tables or their most notable rows."""

import math

import numpy as np

from meshbench.common.columns import COLUMNS
from meshbench.common.numbers import power, seconds
from meshbench.common.settings import LIMIT_MEANINGS, Status
from meshbench.common.terminal import wrapped
from meshbench.opf.certify import gap_in_words
from meshbench.opf.solution import Solution
from meshbench.results.report.table import Table, as_text

Columns = dict[str, np.ndarray]

_MOST_ROWS, _NOTABLE_ROWS = 10, 5
_NAME_WIDTH = 15
_SAME_PRICE = 1e-6
_NOTICEABLE_MW = COLUMNS["curtailed_mw"].tolerance
_BRIEF = {
    "buses": ["id", "vm", "va_deg", "price", "demand_mw"],
    "generators": ["element", "name", "bus", "p_mw", "q_mvar", "p_max_mw", "curtailed_mw"],
    "branches": [
        "element", "name", "from_bus", "to_bus", "p_from_mw", "q_from_mvar", "loss_mw",
        "loading_pct",
    ],
    "dc_lines": ["element", "name", "from_bus", "to_bus", "p_from_mw", "p_to_mw", "loss_mw"],
}  # fmt: skip
_HEADINGS = {
    "element": "Element", "name": "Name", "p_max_mw": "P max [MW]",
    "curtailed_mw": "Curtailed [MW]",
    "id": "Bus", "vm": "Voltage [p.u.]", "va_deg": "Angle [°]", "demand_mw": "Demand [MW]",
    "demand_mvar": "Demand [Mvar]", "row": "Row", "bus": "Bus", "p_mw": "P [MW]",
    "q_mvar": "Q [Mvar]", "from_bus": "From", "to_bus": "To", "p_from_mw": "P from [MW]",
    "q_from_mvar": "Q from [Mvar]", "p_to_mw": "P to [MW]", "q_to_mvar": "Q to [Mvar]",
    "loss_mw": "Loss [MW]", "loss_mvar": "Loss [Mvar]", "loading_pct": "Loading [%]",
    "binding": "Binds", "gap_p": "Active gap [p.u.]", "gap_q": "Reactive gap [p.u.]",
}  # fmt: skip
# What a price is for one more of, by the first word of its column.
_PRICED_PER = {
    "reactive": "Mvar",
    "v": "p.u.",
    "p": "MW",
    "q": "Mvar",
    "rating": "MVA",
    "angle": "°",
}
_STYLES = {"vm": ".4f", "va_deg": "z.3f", "gap_p": ".1e", "gap_q": ".1e"}


def solution_text(solution: Solution, width: int, verbose: bool) -> str:
    parts = [f"{solution.case}, {solution.format}"]
    indent = " " * _NAME_WIDTH
    for name, text in _facts(solution).items():
        if text:
            parts.append(wrapped(f"  {name}".ljust(_NAME_WIDTH) + text, width, indent))
    if not solution.is_usable:
        return "\n".join(parts)
    tables = {name: each for name, each in solution.tables().items() if len(each[_BRIEF[name][0]])}
    for name, columns in tables.items():
        table = _table(solution, name, columns) if verbose else _brief(solution, name, columns)
        parts += ["", as_text(table, width).rstrip("\n")]
    if not verbose:
        parts += ["", "--verbose prints every row and column, and --json gives them to a program."]
    return "\n".join(parts)


def _facts(solution: Solution) -> dict[str, str]:
    units, iterations = solution.units, solution.iterations
    facts = {"status": solution.status, "message": solution.message}
    if solution.status == Status.SOLVED and not solution.is_usable:
        cause = f"{solution.restored_status}: {solution.restored_message}"
        facts["status"] = (
            f"no AC-feasible dispatch was found ({cause}). {solution.format} met only its own "
            "equations, so the figures below belong to no state of the grid"
        )
    if solution.point is not None:
        facts |= {"objective": units.amount(solution.objective), "restored": _restored(solution)}
    if not math.isnan(solution.lower_bound):
        bound = units.bound(solution.lower_bound)
        facts["lower bound"] = f"{bound}, for AC solutions within ±90° across each branch"
        if solution.bound_is_claimed:
            facts["lower bound"] = (
                f"{solution.format} claims {bound}. That is no proof: it holds only if the "
                "relaxation is valid, which `meshbench audit` tests"
            )
    facts["certificate"] = solution.certificate
    if cheaper := solution.cheaper:
        gap = gap_in_words(cheaper.objective, cheaper.lower_bound, units)
        facts["cheaper"] = f"{units.amount(cheaper.objective)}; the {gap}"
    if solution.is_usable:
        facts |= _state_of_the_grid(solution)
    facts["limit"] = f"{solution.limit}: ratings limit {LIMIT_MEANINGS[solution.limit]}"
    if not math.isnan(solution.mismatch_mva):
        outcome = "passed" if solution.verified else "not passed"
        facts["AC check"] = f"{outcome}, with a mismatch of {solution.mismatch_mva:.2e} MVA"
    if not math.isnan(solution.gap_p):
        facts["loss gaps"] = f"{solution.gap_p:.2e} p.u. active, {solution.gap_q:.2e} p.u. reactive"
    facts["solver"] = solution.solver + (f", {iterations} iterations" if iterations else "")
    if not math.isnan(solution.total_s):
        facts["time"] = f"{seconds(solution.total_s)} s"
    if not math.isnan(solution.build_s):  # a method's call is timed as a whole
        facts["time"] += f", {seconds(solution.build_s)} to build"
    return facts


def _restored(solution: Solution) -> str:
    if solution.verified or solution.restored_status != Status.SOLVED:
        return ""
    return (
        f"{solution.units.amount(solution.restored_cost)} at the nearest AC-feasible dispatch, "
        f"which moves {solution.restored_shift_pct:.3g}% of demand and is reached after "
        f"{seconds(solution.feasible_s)} s"
    )


def _state_of_the_grid(solution: Solution) -> dict[str, str]:
    tables = solution.tables()
    buses, loading = tables["buses"], tables["branches"]["loading_pct"]
    demand, loss = buses["demand_mw"].sum(), solution.loss_mw
    taken_in = -np.minimum(tables["generators"]["p_mw"], 0).sum()  # such as a feeder's export
    net = f", net of {power(taken_in)} that units take in" if taken_in > _NOTICEABLE_MW else ""
    facts = {
        "power": f"{power(demand + loss)} generated{net}, for a demand of {power(demand)}",
        "losses": power(loss)
        + (f", or {100 * loss / demand:z.2f}% of demand" if demand > 0 else ""),
        "curtailed": _curtailment(solution),
        "voltages": _extremes(buses, "vm", ".4f", "p.u."),
        "prices": _extremes(buses, "price", "z.3f", solution.units.price),
    }
    if not np.isnan(loading).all():
        binding = tables["branches"]["binding"].sum()
        facts["branches"] = (
            f"{binding} at their rating; the most loaded is at {np.nanmax(loading):.1f}%"
        )
    return facts


def _curtailment(solution: Solution) -> str:
    if not solution.available_mw > 0:
        return ""
    curtailed, available = solution.curtailed_mw, solution.available_mw
    return f"{power(curtailed)}, or {curtailed / available:.1%} of the {power(available)} available"


def _extremes(buses: Columns, column: str, style: str, unit: str) -> str:
    values = buses[column]
    if np.isnan(values).all():
        return ""
    low, high = (f"{each:{style}}" for each in (np.nanmin(values), np.nanmax(values)))
    if low == high:
        return f"{low} {unit} at every bus"
    lowest, highest = buses["id"][[np.nanargmin(values), np.nanargmax(values)]]
    return f"{low} {unit} at bus {lowest} to {high} {unit} at bus {highest}"


def _brief(solution: Solution, name: str, columns: Columns) -> Table:
    count = len(columns[_BRIEF[name][0]])
    brief = {key: columns[key] for key in _BRIEF[name]}
    if count <= _MOST_ROWS:
        return _table(solution, name, brief)
    what, weight = _most_notable(name, columns)
    rows = np.argsort(-np.nan_to_num(weight, nan=-np.inf), kind="stable")[:_NOTABLE_ROWS]
    remark = f": the {_NOTABLE_ROWS} of {count} with the {what}"
    return _table(solution, name, {key: each[rows] for key, each in brief.items()}, remark)


def _most_notable(name: str, columns: Columns) -> tuple[str, np.ndarray]:
    if name == "generators":
        if (columns["curtailed_mw"] > _NOTICEABLE_MW).any():
            return "most curtailment", columns["curtailed_mw"]
        return "most power", abs(columns["p_mw"])
    if name == "buses":
        prices = np.nan_to_num(columns["price"])
        if np.ptp(prices) > _SAME_PRICE * abs(prices).max():
            return "highest prices", prices
        return "most demand", columns["demand_mw"]
    if name == "branches" and not np.isnan(columns["loading_pct"]).all():
        return "highest loading", columns["loading_pct"]
    return "largest flows", abs(columns["p_from_mw"])


def _table(solution: Solution, name: str, columns: Columns, remark: str = "") -> Table:
    def is_empty(key: str) -> bool:
        if columns[key].dtype == object:
            return not any(columns[key])
        values = columns[key].astype(float)
        return not np.nan_to_num(values).any() if key.endswith("_price") else np.isnan(values).all()

    keys = [key for key in columns if not is_empty(key)]
    if "row" in keys:  # the element's name comes first, as it is repeated if the table is split
        keys.insert(keys.index("name" if "name" in keys else "element"), keys.pop(0))
    demand_mw = abs(solution.network.buses.demand_p).sum() * solution.network.base_mva
    decimals = 2 if demand_mw > 50 else 4  # a feeder's powers would round to nothing
    texts = [[_cell(key, value, decimals) for value in columns[key].tolist()] for key in keys]
    title = ("DC lines" if name == "dc_lines" else name.capitalize()) + remark
    header = [_heading(key, solution) for key in keys]
    rows = list(zip(*texts, strict=True))
    return Table(title, header, rows, text_columns=2 if "name" in keys else 1)


def _heading(key: str, solution: Solution) -> str:
    if key == "price":
        return f"Price [{solution.units.price}]"
    if key.endswith("_price"):
        per = _PRICED_PER[key.partition("_")[0]]
        return f"{key.replace('_', ' ').capitalize()} [{solution.units.stored} per {per}]"
    return _HEADINGS[key]


def _cell(key: str, value: str | float, decimals: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, int | str):
        return str(value)
    style = "z.3f" if key.endswith("price") else _STYLES.get(key, f"z.{decimals}f")
    return "" if math.isnan(value) else f"{value:{style}}"
