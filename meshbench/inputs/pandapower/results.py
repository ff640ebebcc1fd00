"""The results that a pandapower network holds, by the rows of the tables that are made from it."""

from typing import Any

import numpy as np

from meshbench.errors import brief_list
from meshbench.grid.columns import DcLine
from meshbench.grid.tables import StoredPoint
from meshbench.inputs.pandapower.conversion import SOURCES, Conversion

_INNER_VOLTAGE = ["vm_internal_pu", "va_internal_degree"]
# The options of a power flow that change the grid's equations, with the values that a case has.
_MODEL_OPTIONS = {
    "trafo_model": "t", "trafo3w_losses": "hv", "switch_rx_ratio": 2, "tdpf": False,
    "neglect_open_switch_branches": False,
}  # fmt: skip


def stored_point(given: Any, case: Conversion) -> StoredPoint | None:
    """`given` is the user's network, as it was before it was checked and converted."""
    converted, columns = case.net, ["vm_pu", "va_degree"]
    if np.isnan(_results(given, "bus", case.live_buses, columns)).all():
        return None
    voltages = np.full((len(case.bus), 2), np.nan)
    voltages[[*case.bus_rows.values()]] = _results(given, "bus", [*case.bus_rows], columns)
    auxiliary = sorted(set(range(len(case.bus))) - set(case.bus_rows.values()))
    added = dict.fromkeys(auxiliary, "the open end of a branch")
    for element in ("trafo3w", "xward"):
        rows = case.inner_rows(element)
        voltages[[*rows.values()]] = _results(given, element, [*rows], _INNER_VOLTAGE)
        added |= {row: f"the inner bus of {element} {index}" for index, row in rows.items()}
    if _is_dc(given, converted):
        voltages[:, 0] = np.nan  # the magnitudes are set points, or left from an earlier run

    generation = np.full((len(case.gen), 2), np.nan)
    for (element, index), row in case.generator_rows.items():
        if element in SOURCES:
            power = _results(given, element, [index], ["p_mw", "q_mvar"])[0]
            generation[row] = SOURCES[element] * power
    # pandapower counts power into a line at both ends.
    columns = ["p_from_mw", "p_to_mw", "q_from_mvar", "q_to_mvar"]
    dc_lines = _results(given, "dcline", converted.dcline.index, columns) * [1, -1, -1, -1]
    cells, notes = _power_flow_losses(converted.dcline, dc_lines, bool(given.get("OPF_converged")))
    notes += _freed_wards(given, converted.xward) + _other_models(converted)
    return StoredPoint(voltages, generation, dc_lines, True, added, cells, tuple(notes))


def _is_dc(given: Any, converted: Any) -> bool:
    """The results are those of a DC model if power flows, yet no branch has any loss."""
    elements = "line", "trafo", "trafo3w", "impedance"
    columns = ["pl_mw", "ql_mvar", "p_from_mw", "p_hv_mw"]
    found = np.vstack([_results(given, each, converted[each].index, columns) for each in elements])
    losses, flows = np.hsplit(np.nan_to_num(found), 2)
    has_no_reactive = np.isnan(_results(given, "bus", converted.bus.index, ["q_mvar"])).all()
    return bool(not losses.any() and (flows.any() or has_no_reactive))


def _power_flow_losses(
    lines: Any, flows: np.ndarray, is_opf: bool
) -> tuple[dict[tuple[int, int], float], list[str]]:
    """`runpp` takes loss_percent of what a line sends, and `runopp` of what its to end gets."""
    cells, indices = dict[tuple[int, int], float](), []
    for row, (line, (p_from, p_to)) in enumerate(
        zip(lines.itertuples(), flows[:, :2], strict=True)
    ):
        kept, most = 1 - line.loss_percent / 100, np.fmin(line.max_p_mw, np.inf)
        if not (line.in_service and 0 < kept <= 1 and (line.loss_percent or line.loss_mw)):
            continue
        # In MATPOWER's terms, PT = (1 − LOSS1)·PF − LOSS0, and the limits are on what is sent.
        if line.p_mw > 0:
            law = line.loss_mw, 1 - kept, 0, most
        else:
            law = line.loss_mw / kept, 1 - 1 / kept, -most, line.loss_mw
        off = abs(p_to - (1 - law[1]) * p_from + law[0])
        off_runopp = abs(p_from - (2 - kept) * p_to - line.loss_mw)
        noise = 1e-9 * abs(p_to) + 1e-12
        if off <= noise and (off_runopp > noise or not is_opf):  # they agree on an idle line
            columns = DcLine.LOSS0, DcLine.LOSS1, DcLine.PMIN, DcLine.PMAX
            cells |= {(row, column): value for column, value in zip(columns, law, strict=True)}
            indices.append(line.Index)
    note = (
        f"dcline {brief_list(indices)} has the losses of runpp, which differ from those of runopp "
        "and of `meshbench solve`. All figures here are with runpp's."
    )
    return cells, [note] if indices else []


def _freed_wards(given: Any, wards: Any) -> list[str]:
    inner = _results(given, "xward", wards.index, ["vm_internal_pu"])[:, 0]
    is_freed = wards.in_service.to_numpy(bool) & (abs(inner - wards.vm_pu.to_numpy(float)) > 1e-5)
    note = (
        f"The inner voltage of xward {brief_list(wards.index[is_freed].tolist())} is not its "
        "vm_pu. runopp lets it move, but runpp and meshbench hold it."
    )
    return [note] if is_freed.any() else []


def _other_models(net: Any) -> list[str]:
    return [
        f"The network's user_pf_options set {name}, but it is judged with {name}={usual!r}, "
        "which is pandapower's default. That can show as a mismatch."
        for name, usual in _MODEL_OPTIONS.items()
        if net.user_pf_options.get(name, usual) != usual
    ]


def _results(net: Any, element: str, indices: Any, columns: list[str]) -> np.ndarray:
    """Give NaN for what is missing or is no number, as results have no bearing on the case."""
    try:
        table = net[f"res_{element}"].reindex(index=indices, columns=columns)
        return table.to_numpy(float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return np.full((len(indices), len(columns)), np.nan)
