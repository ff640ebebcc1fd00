"""The lines, transformers and switches of a RAW file."""

from typing import Any

import numpy as np

from meshbench.grid.columns import ISOLATED, PQ, Branch, Bus
from meshbench.inputs.assembly import TIE_REACTANCE, Assembly
from meshbench.inputs.psse.library import Transformer
from meshbench.inputs.psse.records import Record

_STAR_VOLTAGES = 0.5, 1.5  # PSS/E has no limits there, and these are too wide to bind


def add_lines(case: Assembly, lines: list[Record]) -> None:
    for record in lines:
        name, values = _name("line", record), _ends(record, status="ST")
        for rating, old, new in zip(("rate_a", "rate_b", "rate_c"), "ABC", "123", strict=True):
            values[rating] = record.number(f"RATE{old}") or record.number(f"RATE{new}")
        if values["in_service"]:
            case.remark(name, *record.warnings)
        half = 0.5j * record.number("B")
        shunts = (half + record.complex_number(f"G{end}", f"B{end}") for end in "IJ")
        _add(case, name, values, record.complex_number("R", "X"), *shunts)
        _call_last(case, record)


def add_two_winding(case: Assembly, transformers: list[Transformer]) -> None:
    for record, values in transformers:
        name, charging = _name("transformer", record), values["charging"]
        correction = _correction(values, values["extras"].get("impedance_correction"))
        if values["in_service"]:
            case.remark(name, *record.warnings)
        shunts = (complex(charging[f"g_{end}"], charging[f"b_{end}"]) for end in ("fr", "to"))
        _add(case, name, values, complex(values["r"], values["x"]) * correction, *shunts)
        _call_last(case, record)


def add_three_winding(case: Assembly, transformers: list[Transformer], buses: list[Record]) -> None:
    """Each winding leads to a star point, which is a new bus."""
    first_star = 10 ** len(str(max((record.bus() for record in buses), default=0))) + 1
    for star, (record, transformer) in enumerate(transformers, start=first_star):
        windings, extras = transformer["windings"], transformer["extras"]
        name = "the transformer between bus {}, {} and {}".format(*(w["bus"] for w in windings))
        name += f", circuit {record.text('CKT')}"
        are_on = [
            transformer["in_service"] and is_on
            for is_on in extras.get("winding_in_service", [True] * 3)
        ]
        first = case.bus(windings[0]["bus"], name)
        case.add_bus(
            f"the star point of {name}",
            {
                Bus.BUS_I: star,
                Bus.BUS_TYPE: PQ if any(are_on) else ISOLATED,
                Bus.BUS_AREA: first[Bus.BUS_AREA],
                Bus.ZONE: first[Bus.ZONE],
                Bus.VM: transformer["star_vm"],
                Bus.VA: transformer["star_va"],
                Bus.VMIN: _STAR_VOLTAGES[0],
                Bus.VMAX: _STAR_VOLTAGES[1],
            },
        )
        case.remark(name, f"each star point is a new bus, numbered from {first_star}")
        case.mark_inner(star)
        if any(are_on):
            case.remark(name, *record.warnings)
        legs = _star_impedances(case, name, record, transformer)
        magnetising = complex(transformer["mag_g"], transformer["mag_b"])
        for number, winding in enumerate(windings):
            _add(
                case,
                f"winding {number + 1} of {name}",
                winding | {"from": winding["bus"], "to": star, "in_service": are_on[number]},
                legs[number],
                # It stands at the first bus, and so before the ratio.
                magnetising * winding["tap"] ** 2 if number == 0 else 0,
            )
            _call_last(case, record)


def add_switches(case: Assembly, switches: list[Record]) -> None:
    for record in switches:
        name, values = _name("switch", record), _ends(record, status="STAT")
        case.remark(name, *record.warnings)
        _add(case, name, values | {"rate_a": record.number("RATE1")}, 1j * record.number("X"))
        _call_last(case, record)


def join_sections(case: Assembly, lines: list[Record]) -> None:
    """The sections of a multi-section line are switched together."""
    for record in lines:
        case.remark(f"line {record.line}", *record.warnings)
        for field in record.given:
            if field.startswith("DUM") and (bus := record.number(field)):
                case.bus(bus, f"line {record.line}")
                case.mark_inner(bus)


def _name(kind: str, record: Record) -> str:
    return f"the {kind} from bus {record.bus()} to {record.bus('J')}, circuit {record.text('CKT')}"


def _call_last(case: Assembly, record: Record) -> None:
    if "NAME" in record.given:
        case.call_last("branch", record.text("NAME"))


def _ends(record: Record, status: str) -> dict[str, Any]:
    """Give a branch's buses and status under the names that powerio has for a transformer's."""
    return {"from": record.bus(), "to": record.bus("J"), "in_service": record.number(status) != 0}


def _add(
    case: Assembly,
    name: str,
    values: dict[str, Any],
    impedance: complex,
    at_from: complex = 0,
    at_to: complex = 0,
) -> None:
    if values["in_service"] and abs(impedance) < 1e-12:
        impedance = 1j * TIE_REACTANCE
        case.remark(name, f"it has no impedance, and gets a reactance of {TIE_REACTANCE:g} p.u.")
    if values["in_service"] and (values.get("control") or {}).get("enabled"):
        case.remark(
            name, "its control (COD) is not modelled, so its ratio and shift stay as they are"
        )
    cells: dict[int, float] = {
        Branch.F_BUS: values["from"],
        Branch.T_BUS: values["to"],
        Branch.BR_R: impedance.real,
        Branch.BR_X: impedance.imag,
        Branch.RATE_A: values["rate_a"],
        Branch.RATE_B: values.get("rate_b", 0),
        Branch.RATE_C: values.get("rate_c", 0),
        Branch.TAP: values.get("tap", 0),
        Branch.SHIFT: values.get("shift", 0),
        Branch.BR_STATUS: values["in_service"],
    }
    case.add_branch(name, cells, at_from, at_to)


def _star_impedances(
    case: Assembly, name: str, record: Record, transformer: dict[str, Any]
) -> np.ndarray:
    """ZCOD says whether the tables correct these, or the impedances between the buses."""
    tables = transformer["extras"].get("impedance_correction") or [None] * 3
    between = np.array([complex(each["r"], each["x"]) for each in transformer["z"]])
    windings, is_between_buses = transformer["windings"], bool(record.number("ZCOD"))
    adjustable = [each for n, each in enumerate(windings, start=1) if record.number(f"COD{n}")]
    if is_between_buses and len(adjustable) == 1:
        windings = adjustable * 3
    factors = np.array(list(map(_correction, windings, tables)))
    if is_between_buses:
        if any(tables[1:]):
            case.remark(
                name,
                "ZCOD is 1, so TAB2 is taken to correct Z2-3 and TAB3 to correct Z3-1, by the "
                "position of the adjustable winding",
            )
        between, factors = between * factors, np.ones(3)
    z12, z23, z31 = between
    return np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2 * factors


def _correction(winding: dict[str, Any], table: dict[str, Any] | None) -> complex:
    """Give the factor on the impedance, from a table over the ratio or the shift."""
    if not table:
        return 1
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    position = winding["tap" if table["variable"] == "ratio" else "shift"]
    return complex(np.interp(position, [point["value"] for point in points], factors))
