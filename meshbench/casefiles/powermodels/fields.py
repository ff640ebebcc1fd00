"""Every field of the PowerModels elements that meshbench reads, and its fate."""

from typing import Any

from meshbench.casefiles.fates import USED, Fate, idle, warned, warnings_for

_LABEL = idle("it only describes the element")
_RESULT = idle("it is a result, or a start value")
_OTHER_RATINGS = idle("only the first rating holds")
_OTHER_PROBLEM = idle("it is for another problem than an OPF of one moment")
_FIXED = idle("it is for dispatching a storage, which a warning says is not done")
_COUNT = idle("as in PowerModels, the length of `cost` counts")
_UNKNOWN = warned("as by PowerModels' solve_opf")
_COSTS = {"model cost": USED, "ncost": _COUNT, "startup shutdown": _OTHER_PROBLEM}
_FLOWS = "pf pt qf qt"

_GROUPS: dict[str, dict[str, Fate]] = {
    "bus": {
        "bus_i bus_type vmin vmax vm va base_kv area zone source_id": USED,
        "w vr vi lam_p lam_q lam_kcl_r lam_kcl_i mu_vmin mu_vmax": _RESULT,
    },
    "load": {"load_bus pd qd status": USED, "dispatchable": warned("so the load is always served")},
    "shunt": {"shunt_bus gs bs status": USED, "dispatchable": warned("so the shunt is fixed")},
    "gen": {
        "gen_bus pg qg vg mbase gen_status pmin pmax qmin qmax": USED,
        **_COSTS,
        "pc1 pc2 qc1min qc1max qc2min qc2max": warned(
            "so as in PowerModels the generator has no capability curve"
        ),
        "ramp_agc ramp_10 ramp_30 ramp_q apf": _OTHER_PROBLEM,
        "pg_cost mu_pmin mu_pmax mu_qmin mu_qmax": _RESULT,
    },
    "branch": {
        "f_bus t_bus br_r br_x g_fr b_fr g_to b_to tap shift br_status": USED,
        "angmin angmax rate_a c_rating_a": USED,
        "rate_b rate_c c_rating_b c_rating_c": _OTHER_RATINGS,
        "transformer": _LABEL,
        f"{_FLOWS} mu_sf mu_st mu_sm_fr mu_sm_to mu_angmin mu_angmax": _RESULT,
    },
    "dcline": {
        f"f_bus t_bus br_status loss0 loss1 vf vt {_FLOWS}": USED,
        "pminf pmaxf pmint pmaxt qminf qmaxf qmint qmaxt": USED,
        **_COSTS,
        "mp_pmin mp_pmax": idle("it is MATPOWER's limit, from which pminf to pmaxt were made"),
        "p_dc_cost mu_pmin mu_pmax mu_qminf mu_qmaxf mu_qmint mu_qmaxt": _RESULT,
    },
    "storage": {
        "storage_bus ps qs status": USED,
        "energy energy_rating charge_rating discharge_rating charge_efficiency": _FIXED,
        "discharge_efficiency thermal_rating current_rating qmin qmax r x p_loss q_loss": _FIXED,
        "sc sd se sc_on sd_on qsc": _RESULT,
    },
    "switch": {
        "f_bus t_bus state status thermal_rating": USED,
        "current_rating": warned("and only thermal_rating limits the flow"),
        "psw qsw psw_fr psw_to qsw_fr qsw_to": _RESULT,
    },
}
FIELDS = {
    kind: {"index": _LABEL, "name": _LABEL, "source_id": _LABEL}
    | {name: fate for names, fate in groups.items() for name in names.split()}
    for kind, groups in _GROUPS.items()
}


def left_out(kind: str, fields: dict[str, Any]) -> list[str]:
    """The warnings for one element. A field that the table lacks may be a user's own constraint."""
    return warnings_for(
        (name[:40], FIELDS[kind].get(name, _UNKNOWN))
        for name, value in sorted(fields.items())
        if value and not isinstance(value, str) and not name.endswith("_start")
    )
