"""A network of PowerModels.jl, saved as JSON, with the meaning that its `solve_opf` gives it.

A storage stays at its `ps` and `qs`, candidate branches are left out, and a closed switch is a
branch of 1e-5 p.u. Angle limits count as written, though `parse_file` would narrow them to ±60°.
"""

import math
from collections.abc import Iterator
from typing import Any

from meshbench.common.input_limits import MAX_COST_VALUES, MAX_ELEMENTS
from meshbench.errors import InputError
from meshbench.grid.columns import PIECEWISE, POLYNOMIAL, REFERENCE, Branch, Bus, DcLine, Gen
from meshbench.grid.elements import Role, Unit
from meshbench.grid.tables import CaseTables
from meshbench.inputs.assembly import (
    IDLE,
    TIE_REACTANCE,
    USED,
    Assembly,
    by_name,
    warned,
    warnings_for,
)

_LIMITS = "RATE_A", "ANGMIN", "ANGMAX", "VMIN", "VMAX", "PMIN", "PMAX", "QMIN", "QMAX"

# What becomes of every field. An idle one has no effect on an OPF, for the reason beside it.
_LABELS = {"index name source_id": IDLE}
# As in PowerModels, the length of `cost` counts, and not `ncost`. Starts are for unit commitment.
_COSTS = {"model cost": USED, "ncost startup shutdown": IDLE}
_USES = {
    "bus": {
        "bus_i bus_type vmin vmax vm va base_kv area zone source_id": USED,
        "w vr vi lam_p lam_q lam_kcl_r lam_kcl_i mu_vmin mu_vmax": IDLE,  # results
    },
    "load": {"load_bus pd qd status": USED, "dispatchable": warned("so the load is always served")},
    "shunt": {"shunt_bus gs bs status": USED, "dispatchable": warned("so the shunt is fixed")},
    "gen": {
        "gen_bus pg qg vg mbase gen_status pmin pmax qmin qmax": USED,
        **_COSTS,
        "pc1 pc2 qc1min qc1max qc2min qc2max": warned(
            "so as in PowerModels the generator has no capability curve"
        ),
        "ramp_agc ramp_10 ramp_30 ramp_q apf": IDLE,  # for more than one moment
        "pg_cost mu_pmin mu_pmax mu_qmin mu_qmax": IDLE,  # results
    },
    "branch": {
        "f_bus t_bus br_r br_x g_fr b_fr g_to b_to tap shift br_status": USED,
        "angmin angmax rate_a c_rating_a": USED,
        "rate_b rate_c c_rating_b c_rating_c": IDLE,  # only the first rating holds
        "transformer": IDLE,  # a label
        "pf pt qf qt mu_sf mu_st mu_sm_fr mu_sm_to mu_angmin mu_angmax": IDLE,  # results
    },
    "switch": {
        "f_bus t_bus state status thermal_rating": USED,
        "current_rating": warned("and only thermal_rating limits the flow"),
        "psw qsw psw_fr psw_to qsw_fr qsw_to": IDLE,  # results
    },
    "dcline": {
        "f_bus t_bus br_status loss0 loss1 vf vt pf pt qf qt": USED,
        "pminf pmaxf pmint pmaxt qminf qmaxf qmint qmaxt": USED,
        **_COSTS,
        "mp_pmin mp_pmax": IDLE,  # MATPOWER's limits, from which pminf to pmaxt were made
        "p_dc_cost mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt": IDLE,  # results
    },
    "storage": {
        "storage_bus ps qs status": USED,
        # These are for dispatching it, which a warning says is not done.
        "energy energy_rating charge_rating discharge_rating charge_efficiency": IDLE,
        "discharge_efficiency thermal_rating current_rating qmin qmax r x p_loss q_loss": IDLE,
        "sc sd se sc_on sd_on qsc": IDLE,  # results
    },
}
FIELDS = {kind: by_name(_LABELS) | by_name(groups) for kind, groups in _USES.items()}


class _Element:
    """One entry of the file, which gives its fields in MW and degrees."""

    def __init__(self, place: str, fields: dict[str, Any], base_mva: float | None) -> None:
        """`base_mva` is None if the file is not per unit."""
        self.place, self.fields, self._base = place, fields, base_mva

    def number(self, field: str, default: float | None = None) -> float:
        """A field with a default may be null or NaN, as a result is that a model does not have."""
        value = self.fields.get(field)
        if default is not None and (value is None or value != value):
            return default
        return self.checked(field, value)

    def checked(self, field: str, value: Any) -> float:
        if not isinstance(value, int | float) or not abs(value) < 1e100:
            shown = repr(value)[:40] if field in self.fields else "missing"
            raise InputError(f"{self.place}: {field} is {shown}, but a number is needed")
        return float(value) if abs(value) > 1e-100 else 0.0

    def power(self, field: str, default: float | None = None) -> float:
        return self.in_mw(self.number(field, default))

    def in_mw(self, value: float) -> float:
        return value * (self._base or 1)

    def angle(self, field: str, default: float | None = None) -> float:
        value = self.number(field, default)
        return math.degrees(value) if self._base else value

    def limit(self, field: str) -> float:
        """Give a limit on a power. Julia writes an infinite one as null."""
        value = self.fields.get(field, 0)
        if value is None or (isinstance(value, float) and abs(value) >= 1e100):
            return -math.inf if "min" in field else math.inf
        return self.power(field)

    def rating(self, field: str) -> float:
        """Give a rating, or 0 if there is none."""
        rating = self.limit(field) if field in self.fields else 0
        return rating if rating < math.inf else 0

    def status(self, field: str) -> bool:
        return self.number(field) != 0


def tables_from_powermodels(document: dict[str, Any], source: str) -> CaseTables:
    if document.get("multinetwork") or "nw" in document:
        raise InputError(f"{source}: it holds several networks; save one entry of `nw` by itself")
    if "conductors" in document or "data_model" in document:
        raise InputError(f"{source}: a network with single phases is not modelled")
    base = _Element(source, document, None).number("baseMVA")
    if not base > 0:
        raise InputError(f"{source}: baseMVA is {base:g}, but must be above 0")
    if not isinstance(document.get("per_unit"), bool):
        raise InputError(f"{source}: per_unit must be true or false, as PowerModels writes it")
    case = Assembly(source, base)
    unit_mva = base if document["per_unit"] else None
    # Its converter adds the solver's options.
    is_pandapowers = unit_mva and document.keys() >= {"pm_model", "pm_solver"}
    if is_pandapowers and base != 1:
        unit_mva = 1
        case.remark(
            "baseMVA",
            "pandapower's convert_pp_to_pm mislabels the base and writes powers in MW, which is "
            "corrected here",
        )

    def elements(kind: str) -> Iterator[tuple[str, _Element]]:
        table = document.get(kind, {} if kind in ("dcline", "switch", "storage") else None)
        if not isinstance(table, dict) or not all(
            isinstance(each, dict) for each in table.values()
        ):
            raise InputError(f"{source}: `{kind}` must be an object with an entry for each {kind}")
        if len(table) > MAX_ELEMENTS:
            raise InputError(f"{source}: `{kind}` is over the limit of {MAX_ELEMENTS:,} entries")
        # Julia writes the entries in any order.
        for key in sorted(table, key=lambda key: (len(key), key)):
            name = f"{kind} {key}"
            fields = _as_in_pandapower(table[key], base) if is_pandapowers else table[key]
            case.remark(name, *_left_out(kind, fields))
            yield name, _Element(f"{source}, {name}", fields, unit_mva)

    for name, bus in elements("bus"):
        _add_bus(case, name, bus)
    for name, load in elements("load"):
        case.units[name] = Unit(Role.OFF, 0)
        if load.status("status"):
            number, power = load.number("load_bus"), complex(load.power("pd"), load.power("qd"))
            if is_pandapowers and power.real < 0:  # that is how it writes an sgen
                case.add_fixed_generation(name, number, -power)
                case.units[name] = Unit(Role.FIXED, int(number), None, power)
            else:
                case.add_load(name, number, power)
                case.units[name] = Unit(Role.LOAD, int(number), None, power)
    for name, shunt in elements("shunt"):
        if shunt.status("status"):
            admittance = complex(shunt.power("gs"), shunt.power("bs"))
            case.add_shunt(name, shunt.number("shunt_bus"), admittance)
    for kind, add in (
        ("gen", _add_generator),
        ("branch", _add_branch),
        ("switch", _add_switch),
        ("dcline", _add_dc_line),
        ("storage", _add_storage),
    ):
        for name, element in elements(kind):
            add(case, name, element)
    for kind, table in document.items():
        if isinstance(table, dict) and kind not in FIELDS and not kind.startswith("area"):
            _check_unknown(case, kind, table)
    limit = _limit(case, [branch for _, branch in elements("branch")])
    tables = case.tables({name: name.lower() for name in _LIMITS}, limit)
    # PowerModels holds each reference at 0, whatever its `va`. With only one, that changes no flow.
    is_reference = tables.bus[:, Bus.BUS_TYPE] == REFERENCE
    if is_reference.sum() > 1:
        tables.bus[is_reference, Bus.VA] = 0
    return tables


def _left_out(kind: str, fields: dict[str, Any]) -> list[str]:
    """Give an element's warnings. A field that the table lacks may be a user's own constraint."""
    return warnings_for(
        (name[:40], FIELDS[kind].get(name, warned("as by PowerModels' solve_opf")))
        for name, value in sorted(fields.items())
        if value and not isinstance(value, str) and not name.endswith("_start")
    )


def _check_unknown(case: Assembly, kind: str, table: dict[str, Any]) -> None:
    """Extensions of PowerModels add kinds of their own. What stands at a bus may carry power."""
    is_candidate = kind.startswith("ne_") or kind.endswith("_ne")  # and so is not built yet
    for key, fields in table.items():
        if not isinstance(fields, dict):
            continue
        is_off = any("status" in name and value == 0 for name, value in fields.items())
        if any("bus" in name for name in fields) and not (is_off or is_candidate):
            raise InputError(
                f"{case.source}, {kind[:40]} {key[:40]}: it is in service, and meshbench has no "
                "model of it. Set its status to 0, and enter its power as a load or a generator"
            )
        case.remark(f"`{kind[:40]}`", "it is left out, as by PowerModels' solve_opf")


def _limit(case: Assembly, branches: list[_Element]) -> str:
    """`rate_a` is an apparent power. `c_rating_a`, which counts only without it, is a current."""
    kinds = {
        "mva" if branch.rating("rate_a") else "current"
        for branch in branches
        if branch.status("br_status") and (branch.rating("rate_a") or branch.rating("c_rating_a"))
    }
    if len(kinds) > 1:
        case.remark(
            "`branch`",
            "some ratings are apparent powers (rate_a) and some are currents (c_rating_a), but "
            "all are taken as one kind of limit",
        )
    return "current" if kinds == {"current"} else "mva"


def _as_in_pandapower(fields: dict[str, Any], base: float) -> dict[str, Any]:
    """Bring what `convert_pp_to_pm` writes to impedances per unit of `base`, and shunts in MW."""
    factors = dict.fromkeys(("br_r", "br_x", "g_fr", "g_to", "gs", "bs"), base)
    factors |= dict.fromkeys(("b_fr", "b_to"), 1 / base)
    return {
        name: value * factors[name] if name in factors and isinstance(value, float) else value
        for name, value in fields.items()
    }


def _add_bus(case: Assembly, name: str, bus: _Element) -> None:
    cells: dict[int, float] = {
        Bus.BUS_I: bus.number("bus_i" if "bus_i" in bus.fields else "index"),
        Bus.BUS_TYPE: bus.number("bus_type"),
        Bus.BUS_AREA: bus.number("area", 1),
        Bus.VM: bus.number("vm", 1),
        Bus.VA: bus.angle("va", 0),
        Bus.BASE_KV: bus.number("base_kv", 0),
        Bus.ZONE: bus.number("zone", 1),
        Bus.VMAX: bus.number("vmax"),
        Bus.VMIN: bus.number("vmin"),
    }
    case.add_bus(name, cells)
    for field, column in (("area", Bus.BUS_AREA), ("zone", Bus.ZONE)):
        if bus.fields.get(field) is None:
            case.mark_without_region(cells[Bus.BUS_I], column)
    origin = bus.fields.get("source_id")
    if isinstance(origin, list) and origin[:1] == ["transformer"]:  # a star point, from a RAW file
        case.mark_inner(cells[Bus.BUS_I])


def _add_generator(case: Assembly, name: str, generator: _Element) -> None:
    cells: dict[int, float] = {
        Gen.GEN_BUS: generator.number("gen_bus"),
        Gen.PG: generator.power("pg", 0),
        Gen.QG: generator.power("qg", 0),
        Gen.QMAX: generator.limit("qmax"),
        Gen.QMIN: generator.limit("qmin"),
        Gen.VG: generator.number("vg", 1),
        Gen.MBASE: generator.number("mbase", case.base_mva),
        Gen.GEN_STATUS: generator.status("gen_status"),
        Gen.PMAX: generator.limit("pmax"),
        Gen.PMIN: generator.limit("pmin"),
    }
    case.add_generator(f"{name} at bus {cells[Gen.GEN_BUS]:.15g}", cells, _cost(generator))
    case.call_last("gen", generator.fields.get("name"))
    role = Role.HELD if cells[Gen.PMIN] == cells[Gen.PMAX] > 0 else Role.MOVABLE
    case.units[name] = Unit(role, int(cells[Gen.GEN_BUS]), case.last_row("gen"))


def _add_branch(case: Assembly, name: str, branch: _Element) -> None:
    power, current = branch.rating("rate_a"), branch.rating("c_rating_a")
    cells: dict[int, float] = {
        Branch.F_BUS: branch.number("f_bus"),
        Branch.T_BUS: branch.number("t_bus"),
        Branch.BR_R: branch.number("br_r"),
        Branch.BR_X: branch.number("br_x"),
        Branch.RATE_A: power or current,
        Branch.TAP: branch.number("tap"),
        Branch.SHIFT: branch.angle("shift"),
        Branch.BR_STATUS: branch.status("br_status"),
        Branch.ANGMIN: branch.angle("angmin"),
        Branch.ANGMAX: branch.angle("angmax"),
    }
    name = _with_ends(name, branch)
    if current and power:
        case.remark(name, "c_rating_a is left out, and only rate_a limits the flow")
    ends = (complex(branch.number(f"g_{end}"), branch.number(f"b_{end}")) for end in ("fr", "to"))
    case.add_branch(name, cells, *ends)
    case.call_last("branch", branch.fields.get("name"))


def _add_switch(case: Assembly, name: str, switch: _Element) -> None:
    """Add it as a branch, so that it keeps its rating and both of its buses."""
    is_closed = switch.status("status") and switch.status("state")
    cells: dict[int, float] = {
        Branch.F_BUS: switch.number("f_bus"),
        Branch.T_BUS: switch.number("t_bus"),
        Branch.BR_X: TIE_REACTANCE,
        Branch.RATE_A: switch.rating("thermal_rating"),
        Branch.BR_STATUS: is_closed,
    }
    name = _with_ends(name, switch)
    if is_closed:
        case.remark(name, f"it is closed, and so a branch of {TIE_REACTANCE:g} p.u. reactance")
    case.add_branch(name, cells)


def _add_dc_line(case: Assembly, name: str, line: _Element) -> None:
    """PowerModels counts all four powers into the line, and MATPOWER only PF."""
    fixed, share = line.power("loss0"), line.number("loss1")
    if not share < 1:
        raise InputError(f"{line.place}: loss1 is {share:g}, but must be below 1")
    least = max(line.limit("pminf"), (fixed - line.limit("pmaxt")) / (1 - share))
    most = min(line.limit("pmaxf"), (fixed - line.limit("pmint")) / (1 - share))
    # MATPOWER states a negative limit for the power that arrives.
    least, most = (sent if sent >= 0 else (1 - share) * sent - fixed for sent in (least, most))
    cells: dict[int, float] = {
        DcLine.F_BUS: line.number("f_bus"),
        DcLine.T_BUS: line.number("t_bus"),
        DcLine.BR_STATUS: line.status("br_status"),
        DcLine.PF: line.power("pf", 0),
        DcLine.PT: -line.power("pt", 0),
        DcLine.QF: -line.power("qf", 0),
        DcLine.QT: -line.power("qt", 0),
        DcLine.VF: line.number("vf", 1),
        DcLine.VT: line.number("vt", 1),
        DcLine.PMIN: least,
        DcLine.PMAX: most,
        DcLine.QMINF: -line.limit("qmaxf"),
        DcLine.QMAXF: -line.limit("qminf"),
        DcLine.QMINT: -line.limit("qmaxt"),
        DcLine.QMAXT: -line.limit("qmint"),
        DcLine.LOSS0: fixed,
        DcLine.LOSS1: share,
    }
    case.add_dc_line(_with_ends(name, line), cells, _cost(line))


def _add_storage(case: Assembly, name: str, storage: _Element) -> None:
    """It keeps its power, since one moment's OPF cannot say what its energy is worth."""
    if storage.number("status", 1):
        taken = complex(storage.power("ps", 0), storage.power("qs", 0))
        case.add_fixed_generation(name, storage.number("storage_bus"), -taken)
        case.remark(name, "it is not dispatched, but stays at the file's ps and qs")


def _with_ends(name: str, element: _Element) -> str:
    return f"{name} from bus {element.number('f_bus'):.15g} to {element.number('t_bus'):.15g}"


def _cost(element: _Element) -> list[float] | None:
    """Give a row of `gencost`. As in PowerModels, the list counts and `ncost` does not."""
    if "cost" not in element.fields:
        return None
    given, model = element.fields["cost"], element.number("model")
    if not isinstance(given, list) or len(given) > MAX_COST_VALUES:
        raise InputError(f"{element.place}: cost must be a list of up to {MAX_COST_VALUES} numbers")
    values, mw = [element.checked("cost", value) for value in given], element.in_mw(1)
    if model == PIECEWISE and len(values) % 2 == 0:
        values[::2] = [power * mw for power in values[::2]]
        return [PIECEWISE, 0, 0, len(values) // 2, *values]
    if model != POLYNOMIAL or len(values) > 20:
        raise InputError(
            f"{element.place}: cost must be pairs of power and cost with model 1, or up to 20 "
            "coefficients with model 2"
        )
    degrees = range(len(values) - 1, -1, -1)
    factors = [value / mw**degree for value, degree in zip(values, degrees, strict=True)]
    return [POLYNOMIAL, 0, 0, len(factors), *factors]
