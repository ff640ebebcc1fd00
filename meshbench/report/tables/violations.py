"""The table of violations by kind, as papers on learned OPF have it."""

import math

from meshbench.analysis.results import Results
from meshbench.analysis.violations import ANSWER, KINDS, violations
from meshbench.report.table import Number, Table, or_mark
from meshbench.report.text.notes import common_points, shared_points
from meshbench.terms.columns import COLUMNS
from meshbench.terms.numbers import fixed, significant

_NAMES = {
    "voltage_pu": "Voltage", "active_mw": "Active generation",
    "reactive_mvar": "Reactive generation", "branch_pct": "Branch rating", "angle_deg": "Angle",
    "balance_mw": "Active balance", "balance_mvar": "Reactive balance",
}  # fmt: skip


def violations_table(results: Results) -> Table:
    found = {
        (kind, flow): violations(results, kind, flow).T.to_dict("list")
        for kind in KINDS
        for flow in (False, True)
    }
    rows = []
    for label in results.labels.index if results.has(COLUMNS["own_active_mw"]) else ():
        for kind in KINDS:
            row = [label, COLUMNS[f"own_{kind}"].heading(results.units, _NAMES[kind])]
            for after_flow in (False, True):
                mean, worst, share, has_miss = found[kind, after_flow][label]
                row += [_size(mean), Number("missed", math.inf) if has_miss == 1 else _size(worst)]
                row.append(or_mark(fixed(1), 100 * share))
            rows.append(row)
    header = ["Format", "Kind"]
    for place in ("Own", "After flow"):
        header += [f"{place}, mean", f"{place}, worst", f"{place}, violated [%]"]
    notes = [
        "Each point counts with its largest violation of a kind, and what the AC check tolerates "
        f"is none. Means rest on {common_points(results, ANSWER)}. The other figures rest on "
        f"{shared_points(results)}, and a miss counts as the worst. Grids weigh the same.",
        "Own figures are at the format's own point, and n/a if its answer lacks the quantities. "
        "The others follow a power flow that holds its active powers and voltages, where the "
        "generators at the reference bus take up the imbalance.",
    ]
    return Table("Violations of limits and balances", header, rows, notes, text_columns=2)


def _size(value: float) -> Number:
    return Number("diverged", value) if value == math.inf else or_mark(significant(3, 0, 6), value)
