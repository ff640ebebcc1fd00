"""The buses of a RAW file, and what stands at them: loads, shunts, generators and STATCOMs."""

import math

from meshbench.errors import InputError
from meshbench.grid.columns import PQ, Bus, Gen
from meshbench.inputs.assembly import ADMITTANCE_IS_A_SHUNT, Assembly
from meshbench.inputs.psse.library import Element
from meshbench.inputs.psse.records import Record

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4  # values of WMOD


def add_buses(case: Assembly, buses: list[Element]) -> None:
    for record, bus in buses:
        name = f"bus {bus['id']}"
        case.add_bus(
            name,
            {
                Bus.BUS_I: bus["id"],
                Bus.BUS_TYPE: record.number("IDE"),
                Bus.GS: record.number("GL"),
                Bus.BS: record.number("BL"),
                Bus.BUS_AREA: bus["area"],
                Bus.VM: bus["vm"],
                Bus.VA: bus["va"],
                Bus.BASE_KV: bus["base_kv"],
                Bus.ZONE: bus["zone"],
                Bus.VMAX: record.number("NVHI"),
                Bus.VMIN: record.number("NVLO"),
            },
        )
        case.remark(name, *record.warnings)
        if "NVLO" not in record.given:
            case.remark(name, "no voltage limits are given, so PSS/E's 0.9 and 1.1 p.u. hold")


def add_loads(case: Assembly, loads: list[Element]) -> None:
    for record, load in loads:
        if not load["in_service"]:
            continue
        number = load["bus"]
        name = f"load {record.text('ID')} at bus {number}"
        bus, is_scalable = case.bus(number, name), record.number("SCALE") != 0
        power, current, admittance, generation = (
            complex(*map(record.number, pair))
            for pair in (("PL", "QL"), ("IP", "IQ"), ("YP", "YQ"), ("DGENP", "DGENQ"))
        )
        case.add_load(name, number, power + current * bus[Bus.VM], is_scalable)
        case.add_shunt(name, number, admittance)
        if record.number("DGENF"):
            case.add_fixed_generation(name, number, generation)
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


def add_shunts(case: Assembly, shunts: list[Element]) -> None:
    for record, shunt in shunts:
        if not shunt["in_service"]:
            continue
        name = f"the {record.section} at bus {shunt['bus']}"
        case.add_shunt(name, shunt["bus"], complex(shunt["g"], shunt["b"]))
        case.remark(name, *record.warnings)
        if record.section == "switched shunt":
            case.remark(name, "it is not switched as MODSW may ask, but stays at BINIT")


def add_generators(case: Assembly, generators: list[Element]) -> None:
    for record, generator in generators:
        name = f"generator {record.text('ID')} at bus {generator['bus']}"
        q_min, q_max = _reactive_limits(case, name, record)
        if generator["in_service"]:
            case.remark(name, *record.warnings)
            if case.bus(generator["bus"], name)[Bus.BUS_TYPE] == PQ:
                case.remark(name, "its bus is of type 1, but it is in service, and so it counts")
        case.add_generator(
            name,
            {
                Gen.GEN_BUS: generator["bus"],
                Gen.PG: generator["pg"],
                Gen.QG: generator["qg"],
                Gen.QMAX: q_max,
                Gen.QMIN: q_min,
                Gen.VG: generator["vg"],
                Gen.MBASE: generator["mbase"],
                Gen.GEN_STATUS: generator["in_service"],
                Gen.PMAX: generator["pmax"],
                Gen.PMIN: generator["pmin"],
            },
        )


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
