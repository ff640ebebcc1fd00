"""The paper's Tables V to XII beside ours, cell by cell."""

from collections.abc import Callable
from functools import partial
from typing import Any

from meshbench.common.numbers import fixed, scientific
from meshbench.results.analysis import reproduction
from meshbench.results.analysis.reproduction import (
    EXPLAINED,
    MATCHED,
    TIMED,
    UNEXPLAINED,
    against_the_paper,
)
from meshbench.results.analysis.results import Results
from meshbench.results.report.table import MARKS, NOT_RUN, Number, Table, texts

_SUBJECTS = {
    "V": "exact cost [$/h]",
    "VI": "exact time [s]",
    "VII": "convex cost [$/h]",
    "VIII": "convex time [s]",
    "IX": "active loss gap [p.u.]",
    "X": "reactive loss gap [p.u.]",
    "XI": "active loss gap, penalized [p.u.]",
    "XII": "reactive loss gap, penalized [p.u.]",
}
_COSTS = (
    f"A cost is reproduced if ours is within {100 * reproduction.RELATIVE_TOLERANCE:g}% or "
    f"{reproduction.ABSOLUTE_TOLERANCE:g} $/h of the printed one."
)
_GAPS = (
    f"A gap is reproduced if ours is within {reproduction.GAP_TOLERANCE:.0%} of the printed one, "
    f"or if both are closed (at most {reproduction.CLOSED_GAP:g} p.u.)."
)
_TIMES = "Times are not compared, as the paper's are from another computer, with JuMP and MATLAB."
_RULES = {"objective": _COSTS, "total_s": _TIMES, "gap_p": _GAPS, "gap_q": _GAPS}


def tally(results: Results) -> Table:
    cells = against_the_paper(results)
    verdicts = cells.verdict[cells.verdict != TIMED].groupby(cells.table, sort=False)

    def counts(*wanted: str) -> list[str]:
        return texts(fixed(0), [own.isin(wanted).sum() for _, own in verdicts])

    columns = {
        "Table": [name for name, _ in verdicts],
        "Subject": [_SUBJECTS[name].split(" [")[0] for name, _ in verdicts],
        "Reproduced": counts(MATCHED),
        "Not reproduced": counts(EXPLAINED, UNEXPLAINED),
        "Of those, unexplained": counts(UNEXPLAINED),
    }
    notes = [_COSTS, _GAPS, _TIMES]
    return Table.of("How many of the paper's cells are reproduced", columns, notes, text_columns=2)


def side_by_side(name: str, results: Results) -> Table:
    """Two rows for each format. A cell that is not reproduced has the number of its reason."""
    cells, figure = against_the_paper(results), reproduction.TABLES[name][1]
    cells = cells[cells.table == name]
    reasons = cells.reason[cells.verdict == EXPLAINED].unique().tolist()
    style = {"objective": fixed(2), "total_s": fixed(2)}.get(figure, _gap)

    def ours(cell: Any) -> Number:
        text = MARKS.get(cell.status) or style(cell.ours)
        if cell.verdict == EXPLAINED:
            text += f" ({reasons.index(cell.reason) + 1})"
        elif cell.verdict == UNEXPLAINED:
            text += " (unexplained)"
        return Number(text, cell.ours)

    cases, rows = cells.case.unique().tolist(), []
    for format, own in cells.groupby("run", sort=False):
        found = {cell.case: ours(cell) for cell in own.itertuples()}
        rows.append([format, "paper", *texts(style, own.set_index("case").printed.reindex(cases))])
        rows.append([format, "ours", *(found.get(case, Number(NOT_RUN)) for case in cases)])
    notes = [_RULES[figure]]
    notes += [f"({n}) Not reproduced. {reason}" for n, reason in enumerate(reasons, start=1)]
    if (cells.format == "MATPOWER").any():
        notes.append("In the row pypower, the paper has MATPOWER, and ours is its Python port.")
    title = f"The paper's Table {name} beside ours: {_SUBJECTS[name]}"
    header = ["Format", "From", *(case.removeprefix("case_") for case in cases)]
    return Table(title, header, rows, notes, text_columns=2)


def _gap(gap: float) -> str:
    return "closed" if gap <= reproduction.CLOSED_GAP else scientific(gap)


def listing(results: Results) -> Table:
    """All of `reproduction.csv`, in which a format has the paper's own number."""
    header = ["table", "format", "case", "status", "verdict", "reason", "printed", "ours"]
    rows = [
        [table, Number(format), *words, *texts(repr, [printed, ours])]
        for table, format, *words, printed, ours in against_the_paper(results)[header].to_numpy()
    ]
    return Table("Every cell", header, rows)


TABLES: dict[str, Callable[[Results], Table]] = {
    "reproduced": tally,
    **{
        f"reproduced_{number:02}": partial(side_by_side, name)
        for number, name in enumerate(reproduction.TABLES, start=5)
    },
}
