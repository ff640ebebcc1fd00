"""The buses of a RAW file, and what stands at them: loads, shunts and generators."""

import math

from meshbench.casefiles.assembly import Assembly
from meshbench.casefiles.psse.library import Element
from meshbench.network.columns import PQ, Bus, Gen

_FIELDS_WITH_LIMITS = 11
_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # values of WMOD


def add_buses(case: Assembly, buses: list[Element]) -> None:
    for record, bus in buses:
        name = f"bus {bus['id']}"
        case.add_bus(
            name,
            {
                Bus.BUS_I: bus["id"],
                Bus.BUS_TYPE: record.number(3),
                Bus.BUS_AREA: bus["area"],
                Bus.VM: bus["vm"],
                Bus.VA: bus["va"],
                Bus.BASE_KV: bus["base_kv"],
                Bus.ZONE: bus["zone"],
                Bus.VMAX: record.number(9),
                Bus.VMIN: record.number(10),
            },
        )
        if record.given < _FIELDS_WITH_LIMITS:
            case.remark(name, "no voltage limits are given, so PSS/E's 0.9 and 1.1 p.u. hold")


def add_loads(case: Assembly, loads: list[Element]) -> None:
    for record, load in loads:
        if not load["in_service"]:
            continue
        name, parts = f"load {record.text(1)} at bus {load['bus']}", load["voltage_model"] or {}
        current, admittance = (
            complex(parts.get(f"p_constant_{kind}", 0), parts.get(f"q_constant_{kind}", 0))
            for kind in ("current", "impedance")
        )
        power = complex(load["p"], load["q"]) - current - admittance
        voltage = case.bus(load["bus"], name)[Bus.VM]
        case.add_at_bus(name, load["bus"], power + current * voltage, admittance.conjugate())
        if current:
            case.remark(
                name, "a constant current is taken as constant power, at the file's voltage"
            )
        if admittance:
            case.remark(
                name,
                "a constant admittance is a bus shunt here, so it counts among the losses, and is "
                "not scaled with the demand",
            )


def add_shunts(case: Assembly, shunts: list[Element]) -> None:
    for record, shunt in shunts:
        if not shunt["in_service"]:
            continue
        name = f"the {record.section} at bus {shunt['bus']}"
        case.add_at_bus(name, shunt["bus"], shunt=complex(shunt["g"], shunt["b"]))
        if record.section == "switched shunt":
            case.remark(name, "it is not switched, but stays at BINIT")


def add_generators(case: Assembly, generators: list[Element], revision: int) -> None:
    for record, generator in generators:
        name = f"generator {record.text(1)} at bus {generator['bus']}"
        q_min, q_max = generator["qmin"], generator["qmax"]
        mode_at = 28 if revision >= 35 else 26
        mode, factor = record.number(mode_at), record.number(mode_at + 1)
        if mode in (_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR) and 0 < abs(factor) <= 1:
            reactive = generator["pg"] * math.copysign(math.tan(math.acos(abs(factor))), factor)
            is_fixed = mode == _FIXED_POWER_FACTOR
            q_min, q_max = (reactive, reactive) if is_fixed else (-abs(reactive), abs(reactive))
            case.remark(name, "its reactive limits follow from WPF at the file's PG, and stay so")
        if generator["in_service"] and case.bus(generator["bus"], name)[Bus.BUS_TYPE] == PQ:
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
