"""The two-terminal DC lines of a RAW file, whose converters always take reactive power."""

import math

from meshbench.casefiles.assembly import Assembly
from meshbench.casefiles.psse.library import Element
from meshbench.casefiles.psse.records import Record
from meshbench.errors import InputError
from meshbench.network.columns import DcLine

_RECTIFIER, _INVERTER = 1, 2  # lines of the record


def add_two_terminal(case: Assembly, lines: list[Element]) -> None:
    for record, line in lines:
        name = f"DC line {record.text(0)} from bus {line['from']} to {line['to']}"
        cells: dict[int, float] = {DcLine.F_BUS: line["from"], DcLine.T_BUS: line["to"]}
        if line["in_service"]:
            if not (kv := record.number(4)) > 0:
                raise InputError(f"{case.source}, {name}: VSCHD is {kv:g}, but must be above 0")
            sent, delivered = line["pf"], line["pt"]
            least_from, most_from = _reactive_demand(record, _RECTIFIER, sent, kv)
            least_to, most_to = _reactive_demand(record, _INVERTER, delivered, kv)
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
                "reactive power that its range of angles allows, and its taps are not modelled",
            )
        case.add_dc_line(name, cells)


def _reactive_demand(record: Record, end: int, mw: float, kv: float) -> list[float]:
    """In Mvar, at the least and the largest firing or extinction angle α.

    Commutation lowers a converter's DC voltage by N·(3/π)·Xc·I, and so its power factor from cos α.
    """
    bridges, largest, least, _, reactance = (record.number(field, end) for field in range(1, 6))
    drop_kv = bridges * 3 / math.pi * reactance * abs(mw) / kv
    factors = (math.cos(math.radians(angle)) * kv / (kv + drop_kv) for angle in (least, largest))
    return sorted(abs(mw) * math.tan(math.acos(min(max(each, 0.01), 1))) for each in factors)
