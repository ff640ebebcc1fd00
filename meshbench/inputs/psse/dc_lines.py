"""The DC lines of a RAW file, each of which carries its scheduled power."""

import math

from scipy.optimize import brentq

from meshbench.errors import InputError
from meshbench.grid.columns import Bus, DcLine
from meshbench.inputs.assembly import Assembly
from meshbench.inputs.psse.records import Record

_BY_POWER, _BY_CURRENT = 1, 2  # values of MDC
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2  # values of a voltage source converter's TYPE
_HUGE_KA = 1e4  # far beyond any DC line's current


def add_two_terminal(case: Assembly, lines: list[Record]) -> None:
    """The converters of these lines always take reactive power."""
    for record in lines:
        start, end = record.bus("IPR"), record.bus("IPI")
        name = f"DC line {record.text('NAME')} from bus {start} to {end}"
        cells: dict[int, float] = {DcLine.F_BUS: start, DcLine.T_BUS: end}
        if record.number("MDC"):
            ka = _current_ka(record, f"{case.source}, {name}")
            inverter_kv = record.number("VSCHD") - ka * record.number("RCOMP")
            rectifier_kv = inverter_kv + ka * record.number("RDC")
            sent = ka * rectifier_kv + _commutation_loss(record, "R", ka)
            delivered = ka * inverter_kv - _commutation_loss(record, "I", ka)
            least_from, most_from = _reactive_demand(record, "R", ka, rectifier_kv)
            least_to, most_to = _reactive_demand(record, "I", ka, inverter_kv)
            cells |= _schedule(sent, delivered, (-most_from, -least_from), (-most_to, -least_to))
            case.remark(
                name,
                "it carries its scheduled power, less the losses. Each converter takes any "
                "reactive power that its range of angles allows",
                *record.warnings,
            )
        case.add_dc_line(name, cells)


def add_voltage_sourced(case: Assembly, lines: list[Record], dead_buses: set[float]) -> None:
    for record in lines:
        buses = {end: record.number(f"IBUS{end}") for end in "12"}
        name = f"VSC DC line {record.text('NAME')} from bus {buses['1']:.15g} to {buses['2']:.15g}"
        ends = {record.number(f"TYPE{end}"): end for end in "12"}
        if not record.number("MDC") or ends.keys() == {0}:
            continue
        if 0 in ends or dead_buses & set(buses.values()):
            case.remark(name, "one converter is out of service, so the other is taken as off too")
            continue
        place = f"{case.source}, {name}"
        if ends.keys() != {_HOLDS_VOLTAGE, _HOLDS_POWER}:
            raise InputError(f"{place}: one converter must have TYPE 1, and the other TYPE 2")
        taken = _taken_from_the_grid(record, ends[_HOLDS_VOLTAGE], ends[_HOLDS_POWER], place)
        sender, receiver = sorted(taken, key=lambda end: -taken[end])
        at_sender, at_receiver = (
            _reactive_range(record, end, taken[end], case.bus(buses[end], name)[Bus.BASE_KV], place)
            for end in (sender, receiver)
        )
        cells: dict[int, float] = {DcLine.F_BUS: buses[sender], DcLine.T_BUS: buses[receiver]}
        cells |= _schedule(taken[sender], -taken[receiver], at_sender, at_receiver)
        case.add_dc_line(name, cells)
        case.remark(
            name,
            "it carries its scheduled power, less the losses. Each converter gives any reactive "
            "power that its limits allow at 1 p.u.",
            *record.warnings,
        )


def _schedule(
    sent: float, delivered: float, at_from: tuple[float, float], at_to: tuple[float, float]
) -> dict[int, float]:
    """`at_from` and `at_to` are the least and most reactive power that an end gives its bus."""
    return {
        DcLine.BR_STATUS: 1,
        DcLine.PF: sent,
        DcLine.PT: delivered,
        DcLine.VF: 1,
        DcLine.VT: 1,
        DcLine.PMIN: sent,
        DcLine.PMAX: sent,
        DcLine.QMINF: at_from[0],
        DcLine.QMAXF: at_from[1],
        DcLine.QMINT: at_to[0],
        DcLine.QMAXT: at_to[1],
        DcLine.LOSS0: sent - delivered,
    }


def _taken_from_the_grid(
    record: Record, voltage_end: str, power_end: str, place: str
) -> dict[str, float]:
    """Give each converter's MW. One's DCSET is its DC voltage, the other's what it feeds in."""
    kv, order = record.number(f"DCSET{voltage_end}"), record.number(f"DCSET{power_end}")
    resistance = record.number("RDC")

    def loss(end: str, ka: float) -> float:
        fixed, per_ampere, least = (record.number(f + end) for f in ("ALOSS", "BLOSS", "MINLOSS"))
        return max(least, fixed + per_ampere * 1000 * abs(ka)) / 1000  # the file has kW

    def surplus(ka: float) -> float:
        return ka * (kv - resistance * ka) - loss(power_end, ka) - order

    if not kv > 0:
        raise InputError(f"{place}: its DC voltage DCSET is {kv:g}, but must be above 0")
    # The line delivers most when half of its voltage drops along it.
    most_ka = min(kv / (2 * resistance), _HUGE_KA) if resistance > 0 else _HUGE_KA
    if not surplus(-_HUGE_KA) < 0 < surplus(most_ka):
        raise InputError(f"{place}: with its losses, it cannot carry {order:g} MW at {kv:g} kV")
    ka = brentq(surplus, -_HUGE_KA, most_ka)
    return {voltage_end: ka * kv + loss(voltage_end, ka), power_end: -order}


def _reactive_range(
    record: Record, end: str, mw: float, bus_kv: float, place: str
) -> tuple[float, float]:
    """Give what a converter's ratings leave of MINQ to MAXQ. A rating of 0 is none."""
    ratings = (
        record.number(f"SMAX{end}"),
        math.sqrt(3) * bus_kv * record.number(f"IMAX{end}") / 1000,
    )
    mva = min((each for each in ratings if each > 0), default=math.inf)
    if abs(mw) > mva * (1 + 1e-9):
        raise InputError(
            f"{place}: converter {end} would carry {abs(mw):.6g} MW, but its SMAX and IMAX allow "
            f"{mva:.6g} MVA"
        )
    room = math.sqrt(max(mva**2 - mw**2, 0))
    return max(record.number(f"MINQ{end}"), -room), min(record.number(f"MAXQ{end}"), room)


def _commutation_loss(record: Record, end: str, ka: float) -> float:
    """The current passes through two phases of each bridge's transformer."""
    return 2 * record.number(f"NB{end}") * record.number(f"RC{end}") * ka**2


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
    """Give the Mvar that a converter takes at its least and largest firing or extinction angle α.

    Commutation lowers a converter's DC voltage by N·(3/π)·Xc·I, and so its power factor from cos α.
    """
    bridges, largest, least, reactance = (
        record.number(field + end) for field in ("NB", "ANMX", "ANMN", "XC")
    )
    drop_kv = abs(bridges * 3 / math.pi * reactance * ka)
    factors = (math.cos(math.radians(angle)) * kv / (kv + drop_kv) for angle in (least, largest))
    return sorted(ka * kv * math.tan(math.acos(min(max(each, 0.01), 1))) for each in factors)
