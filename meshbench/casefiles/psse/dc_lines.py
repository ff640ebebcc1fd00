"""The two-terminal DC lines of a RAW file, whose converters always take reactive power."""

import math

from meshbench.casefiles.assembly import Assembly
from meshbench.casefiles.psse.library import Element
from meshbench.casefiles.psse.records import Record
from meshbench.errors import InputError
from meshbench.network.columns import DcLine

_BY_POWER, _BY_CURRENT = 1, 2  # values of MDC


def add_two_terminal(case: Assembly, lines: list[Element]) -> None:
    for record, line in lines:
        name = f"DC line {record.text('NAME')} from bus {line['from']} to {line['to']}"
        cells: dict[int, float] = {DcLine.F_BUS: line["from"], DcLine.T_BUS: line["to"]}
        if record.number("MDC"):
            ka = _current_ka(record, f"{case.source}, {name}")
            inverter_kv = record.number("VSCHD") - ka * record.number("RCOMP")
            rectifier_kv = inverter_kv + ka * record.number("RDC")
            sent, delivered = ka * rectifier_kv, ka * inverter_kv
            least_from, most_from = _reactive_demand(record, "R", ka, rectifier_kv)
            least_to, most_to = _reactive_demand(record, "I", ka, inverter_kv)
            cells |= {
                DcLine.BR_STATUS: 1,
                DcLine.PF: sent,
                DcLine.PT: delivered,
                DcLine.VF: 1,
                DcLine.VT: 1,
                DcLine.PMIN: sent,
                DcLine.PMAX: sent,
                DcLine.QMINF: -most_from,
                DcLine.QMAXF: -least_from,
                DcLine.QMINT: -most_to,
                DcLine.QMAXT: -least_to,
                DcLine.LOSS0: sent - delivered,
            }
            case.remark(
                name,
                "it carries its scheduled power, less the loss in RDC. Each converter takes any "
                "reactive power that its range of angles allows",
                *record.warnings,
            )
        case.add_dc_line(name, cells)


def _current_ka(record: Record, place: str) -> float:
    """VSCHD is the inverter's DC voltage, plus the current times RCOMP."""
    mode, order, kv = (record.number(field) for field in ("MDC", "SETVL", "VSCHD"))
    resistance, compounding = record.number("RDC"), record.number("RCOMP")
    if mode not in (_BY_POWER, _BY_CURRENT):
        raise InputError(f"{place}: MDC is {mode:g}, but must be 0, 1 or 2")
    if not kv > 0:
        raise InputError(f"{place}: VSCHD is {kv:g}, but must be above 0")
    ka = abs(order) / 1000
    if mode == _BY_POWER:
        # A positive order is the rectifier's power, and a negative one the inverter's.
        beyond = (resistance if order > 0 else 0) - compounding
        square = kv**2 + 4 * beyond * abs(order)  # of the solution of P = I·(VSCHD + I·beyond)
        ka = 2 * abs(order) / (kv + math.sqrt(square)) if square >= 0 else math.nan
    if not kv - ka * compounding > max(0, -ka * resistance):
        raise InputError(f"{place}: with its RDC and RCOMP, it cannot carry SETVL at VSCHD")
    return ka


def _reactive_demand(record: Record, end: str, ka: float, kv: float) -> list[float]:
    """In Mvar, at the least and the largest firing or extinction angle α.

    Commutation lowers a converter's DC voltage by N·(3/π)·Xc·I, and so its power factor from cos α.
    """
    bridges, largest, least, reactance = (
        record.number(field + end) for field in ("NB", "ANMX", "ANMN", "XC")
    )
    drop_kv = abs(bridges * 3 / math.pi * reactance * ka)
    factors = (math.cos(math.radians(angle)) * kv / (kv + drop_kv) for angle in (least, largest))
    return sorted(ka * kv * math.tan(math.acos(min(max(each, 0.01), 1))) for each in factors)
