"""The buses of a RAW file, and what stands at them: loads, shunts, generators and STATCOMs."""

import math

from meshbench.errors import InputError
from meshbench.grid.columns import PQ, Bus, Gen
from meshbench.inputs.assembly import ADMITTANCE_IS_A_SHUNT, Assembly
from meshbench.inputs.psse.records import Record

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4  # values of WMOD
_BUS_FIELDS: dict[int, str] = {
    Bus.BUS_I: "I", Bus.BUS_TYPE: "IDE", Bus.GS: "GL", Bus.BS: "BL", Bus.BUS_AREA: "AREA",
    Bus.VM: "VM", Bus.VA: "VA", Bus.BASE_KV: "BASKV", Bus.ZONE: "ZONE", Bus.VMAX: "NVHI",
    Bus.VMIN: "NVLO",
}  # fmt: skip
_GENERATOR_FIELDS: dict[int, str] = {
    Gen.GEN_BUS: "I", Gen.PG: "PG", Gen.QG: "QG", Gen.VG: "VS", Gen.MBASE: "MBASE",
    Gen.PMAX: "PT", Gen.PMIN: "PB",
}  # fmt: skip


def add_buses(case: Assembly, buses: list[Record]) -> None:
    for record in buses:
        name = f"bus {record.bus()}"
        case.add_bus(name, record.cells(_BUS_FIELDS))
        case.remark(name, *record.warnings)
        if "NVLO" not in record.given:
            case.remark(name, "no voltage limits are given, so PSS/E's 0.9 and 1.1 p.u. hold")


def add_loads(case: Assembly, loads: list[Record]) -> None:
    for record in loads:
        if not record.number("STATUS"):
            continue
        number = record.bus()
        name = f"load {record.text('ID')} at bus {number}"
        bus, is_scalable = case.bus(number, name), record.number("SCALE") != 0
        power, current = record.complex_number("PL", "QL"), record.complex_number("IP", "IQ")
        admittance = record.complex_number("YP", "YQ")
        case.add_load(name, number, power + current * bus[Bus.VM], is_scalable)
        case.add_shunt(name, number, admittance)
        if record.number("DGENF"):
            case.add_fixed_generation(name, number, record.complex_number("DGENP", "DGENQ"))
        case.remark(name, *record.warnings)
        if current:
            case.remark(
                name, "a constant current is taken as constant power, at the file's voltage"
            )
        if admittance:
            case.remark(name, ADMITTANCE_IS_A_SHUNT)
        if not is_scalable:
            case.remark(name, "SCALE is 0, so a factor on the demand leaves it as it is")
        for field, column in (("AREA", Bus.BUS_AREA), ("ZONE", Bus.ZONE)):
            if record.number(field) not in (0, bus[column]):
                case.remark(name, f"its {field} is not its bus's, and a scenario goes by the bus's")


def add_shunts(case: Assembly, shunts: list[Record]) -> None:
    for record in shunts:
        name = f"the {record.section} at bus {record.bus()}"
        if record.section == "fixed shunt" and record.number("STATUS"):
            case.add_shunt(name, record.bus(), record.complex_number("GL", "BL"))
            case.remark(name, *record.warnings)
        elif record.section == "switched shunt" and record.number("STAT"):
            case.add_shunt(name, record.bus(), 1j * record.number("BINIT"))
            case.remark(name, *record.warnings)
            case.remark(name, "it is not switched as MODSW may ask, but stays at BINIT")


def add_generators(case: Assembly, generators: list[Record]) -> None:
    for record in generators:
        name = f"generator {record.text('ID')} at bus {record.bus()}"
        cells = record.cells(_GENERATOR_FIELDS)
        cells[Gen.QMIN], cells[Gen.QMAX] = _reactive_limits(case, name, record)
        if record.number("STAT"):
            cells[Gen.GEN_STATUS] = 1
            case.remark(name, *record.warnings)
            if case.bus(record.bus(), name)[Bus.BUS_TYPE] == PQ:
                case.remark(name, "its bus is of type 1, but it is in service, and so it counts")
        case.add_generator(name, cells)


def add_facts_devices(case: Assembly, devices: list[Record], dead_buses: set[float]) -> None:
    """One without a series element is a STATCOM, which gives or takes only reactive power."""
    for record in devices:
        bus, far_bus, most = (record.number(field) for field in ("I", "J", "SHMX"))
        if not record.number("MODE") or {bus, far_bus} & dead_buses:
            continue
        name = f"FACTS device {record.text('NAME')} at bus {bus:.15g}"
        if far_bus:
            raise InputError(
                f"{case.source}, line {record.line}: {name} has a series element in service, and "
                "meshbench has no model of it. Set its MODE to 0, and enter it as a branch"
            )
        cells: dict[int, float] = {Gen.GEN_BUS: bus, Gen.GEN_STATUS: 1, Gen.VG: 1}
        cells |= {Gen.QMIN: -most, Gen.QMAX: most, Gen.MBASE: case.base_mva}
        case.add_generator(name, cells)
        case.remark(
            name,
            "it counts as a generator of reactive power alone, up to SHMX at any voltage",
            *record.warnings,
        )


def _reactive_limits(case: Assembly, name: str, record: Record) -> tuple[float, float]:
    mode, factor = record.number("WMOD"), record.number("WPF")
    if mode in (_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED) and 0 < abs(factor) <= 1:
        reactive = record.number("PG") * math.copysign(math.tan(math.acos(abs(factor))), factor)
        if mode == _LIMITS_FROM_POWER_FACTOR:
            case.remark(name, "its reactive limits follow from WPF at the file's PG, and stay so")
            return -abs(reactive), abs(reactive)
        case.remark(
            name, f"WMOD is {mode:g}, so its reactive power is fixed by WPF at the file's PG"
        )
        return reactive, reactive
    if mode not in (0, 1):
        case.remark(name, f"WMOD {mode:g} with WPF {factor:g} has no meaning, so QB and QT hold")
    return record.number("QB"), record.number("QT")
