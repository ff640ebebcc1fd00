"""PSS/E RAW files, revisions 32 to 35, which the library powerio reads."""

from meshbench.casefiles.assembly import Assembly
from meshbench.casefiles.psse import branches, dc_lines, injections
from meshbench.casefiles.psse.library import read_elements
from meshbench.casefiles.psse.records import Outline
from meshbench.network.tables import CaseTables

_COLUMNS = {
    "RATE_A": "RATEA", "VMIN": "NVLO", "VMAX": "NVHI",
    "PMIN": "PB", "PMAX": "PT", "QMIN": "QB", "QMAX": "QT",
}  # fmt: skip
_LEFT_OUT = ("VSC DC line", "multi-terminal DC", "FACTS device", "GNE", "induction machine")


def tables_from_raw(text: str, source: str) -> CaseTables:
    outline = Outline(text, source)
    elements, remarks = read_elements(outline)
    case = Assembly(source, outline.base_mva)
    injections.add_buses(case, elements["buses"])
    injections.add_loads(case, elements["loads"])
    injections.add_shunts(case, elements["shunts"])
    injections.add_generators(case, elements["generators"], outline.revision)
    branches.add_two_ended(case, elements["branches"])
    branches.add_three_winding(case, elements["transformers_3w"], elements["buses"])
    branches.add_switches(case, elements["switches"])
    dc_lines.add_two_terminal(case, elements["hvdc"])
    for section in _LEFT_OUT:
        if records := outline.sections[section]:
            case.remark(
                f"line {records[0].line}",
                f"the {section} data is left out, with all the power that it takes or gives",
            )
    if records := outline.sections["substation"]:
        case.remark(
            f"line {records[0].line}",
            "the substation data is left out, so no open switch in it splits a bus",
        )
    for remark in remarks:
        case.remark("powerio", remark)
    return case.tables(_COLUMNS | ({"RATE_A": "RATE1"} if outline.revision >= 34 else {}))
