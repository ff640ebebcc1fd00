"""PSS/E RAW files, revisions 30 to 35.

`fields.py` says of each field whether it is used, has no effect on an OPF, or gives a warning.

- A three-winding transformer is three branches to a new bus, with limits of 0.5 and 1.5 p.u.
- A shunt that the two ends of a branch do not share acts at the bus, outside the rating.
- A switch, or a branch without impedance, has its given reactance, or else 1e-5 p.u.
- A load's constant current is taken at the file's voltage. Its constant admittance is a shunt.
- A DC line carries its scheduled power or current, less the losses. A converter takes the reactive
  power of any angle in its range, or as a VSC gives `MINQ` to `MAXQ`, within `SMAX` and `IMAX`.
- A STATCOM is a generator of reactive power up to `SHMX`, after the file's own generators.
- Series FACTS devices, multi-terminal DC lines, GNE devices and induction machines are refused if
  in service, and so are substations whose switches change the grid.

MATPOWER's `psse2mpc` can give another answer. It leaves out magnetising admittances and impedance
correction tables, and lets a DC line vary by 15%.
"""

from meshbench.grid.tables import CaseTables
from meshbench.inputs.assembly import Assembly
from meshbench.inputs.psse import branches, dc_lines, injections
from meshbench.inputs.psse.fields import FACTS, MULTI_SECTION, SWITCH, VSC
from meshbench.inputs.psse.library import read_transformers
from meshbench.inputs.psse.records import Outline
from meshbench.inputs.psse.substations import check_substations

_COLUMNS = {
    "RATE_A": "RATEA", "VMIN": "NVLO", "VMAX": "NVHI",
    "PMIN": "PB", "PMAX": "PT", "QMIN": "QB", "QMAX": "QT",
}  # fmt: skip
_RATED_BY = {"XFRRAT": ("transformer",), "NXFRAT": ("branch", SWITCH)}
_FIRST_RATINGS = ("RATEA", "RATEA1", "RATEA2", "RATEA3", "RATE1", "RATE1-1", "RATE2-1", "RATE3-1")


def tables_from_raw(text: str, source: str) -> CaseTables:
    outline = Outline(text, source)
    check_substations(outline)
    two_windings, three_windings, remarks = read_transformers(outline)
    sections = outline.sections
    case = Assembly(source, outline.base_mva)
    if outline.is_change:
        case.remark(
            "line 1",
            "IC is 1, which marks changes to another case. The file is read as a whole case, "
            "with PSS/E's default in each blank field",
        )
    injections.add_buses(case, sections["bus"])
    injections.add_loads(case, sections["load"])
    injections.add_shunts(case, sections["fixed shunt"] + sections["switched shunt"])
    injections.add_generators(case, sections["generator"])
    branches.add_lines(case, sections["branch"])
    branches.add_two_winding(case, two_windings)
    branches.add_three_winding(case, three_windings, sections["bus"])
    branches.add_switches(case, sections[SWITCH])
    branches.join_sections(case, sections[MULTI_SECTION])
    dc_lines.add_two_terminal(case, sections["two-terminal DC"])
    dc_lines.add_voltage_sourced(case, sections[VSC], outline.dead_buses)
    injections.add_facts_devices(case, sections[FACTS], outline.dead_buses)
    case.remark("powerio", *remarks)
    columns = _COLUMNS | ({"RATE_A": "RATE1"} if outline.revision >= 34 else {})
    return case.tables(columns, _limit(case, outline))


def _limit(case: Assembly, outline: Outline) -> str:
    """The header has a field for lines and one for transformers. Only rated ones matter."""
    stated = {
        field: are_currents
        for field, are_currents in outline.ratings_are_currents.items()
        if any(
            float(record.values.get(rating, 0))
            for section in _RATED_BY[field]
            for record in outline.sections[section]
            for rating in _FIRST_RATINGS
        )
    }
    if len(set(stated.values())) > 1:
        of_lines, of_others = ("currents", "MVA") if stated["NXFRAT"] else ("MVA", "currents")
        case.remark(
            "line 1",
            f"the file states the ratings of lines as {of_lines} (NXFRAT), and those of "
            f"transformers as {of_others} (XFRRAT), but all are taken as one kind of limit",
        )
    return "current" if stated and all(stated.values()) else "mva"
