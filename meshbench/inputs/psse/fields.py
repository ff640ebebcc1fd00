"""The sections of a RAW file, and each field of their records: its place, default and use.

A field is used, or has no effect on an OPF, or is named in a warning if it is not at its default.
"""

import re
from functools import cache
from typing import NamedTuple

from meshbench.inputs.assembly import IDLE, USED, FieldUse, by_name, warned

REVISIONS = range(30, 36)
NEEDED, SYSTEM_BASE, WINDING = "?", "S", "W"  # no default; the header's SBASE; a ratio of 1
SYSTEM_WIDE, SWITCH = "system-wide", "system switching device"
CORRECTION, MULTI_SECTION = "impedance correction", "multi-section line"
VSC, FACTS = "VSC DC line", "FACTS device"

# Each with the words by which a comment may announce it.
SECTIONS = {
    SYSTEM_WIDE: "SYSTEM.WIDE",
    "bus": "BUS",
    "load": "LOAD",
    "fixed shunt": "FIXED (BUS )?SHUNT",
    "generator": "GENERATOR",
    "branch": "(NON.TRANSFORMER )?BRANCH",
    SWITCH: "(SYSTEM )?SWITCHING",
    "transformer": "TRANSFORMER(?! IMP)",
    "area": "AREA",
    "two-terminal DC": "TWO.TERMINAL",
    VSC: "VSC|VOLTAGE SOURCE",
    CORRECTION: "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC": "MULTI.TERMINAL",
    MULTI_SECTION: "MULTI.SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER.?AREA",
    "owner": "OWNER",
    FACTS: "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}
# The fields that name a bus, each with its line of the record.
BUS_FIELDS = {
    **{name: {"I": 0} for name in ("load", "fixed shunt", "generator", "switched shunt")},
    **{name: {"I": 0, "J": 0} for name in ("branch", SWITCH, FACTS)},
    "transformer": {"I": 0, "J": 0, "K": 0},
    "two-terminal DC": {"IPR": 1, "IPI": 2},
    VSC: {"IBUS1": 1, "IBUS2": 2},
}


def _numbered(pattern: str, first: int, last: int) -> str:
    return " ".join(pattern.format(number) for number in range(first, last + 1))


# The fields of a line, in their order. Each is NAME=default, or just NAME if the default is 0.
# NAME[31-35] stands there only in those revisions. `#` is the mark of a winding or a converter.
_FIELD = re.compile(r"(?P<name>[^=\[]+)(=(?P<default>[^\[]+))?(\[(?P<since>..)-(?P<until>..)\])?")
_OWNERS = "O1=1 F1=1 O2 F2=1 O3 F3=1 O4 F4=1"
_RATINGS = _numbered("RATE{}", 1, 12)
_TRANSFORMER = f"""I=? J=? K CKT='1' CW=1 CZ=1 CM=1 MAG1 MAG2 NMETR=2 NAME='' STAT=1 {_OWNERS}
    VECGRP='' ZCOD[34-35]"""
_IMPEDANCES = "R1-2 X1-2=? SBASE1-2=S R2-3 X2-3=? SBASE2-3=S R3-1 X3-1=? SBASE3-1=S"
_WINDING = f"""WINDV#=W NOMV# ANG# RATEA#[30-33] RATEB#[30-33] RATEC#[30-33]
    {_numbered("RATE#-{}[34-35]", 1, 12)} COD# CONT# NODE#[35-35] RMA#=1.1 RMI#=0.9 VMA#=1.1
    VMI#=0.9 NTP#=33 TAB# CR# CX# CNXA# NODE#[34-34]"""
_CONVERTER = """IP#=? NB#=? ANMX#=? ANMN#=? RC# XC#=? EBAS#=? TR#=1 TAP#=1 TMX#=1.5 TMN#=0.51
    STP#=0.00625 IC# ND#[35-35] IF# IT# ID#='1' XCAP# ND#[34-34]"""
_VOLTAGE_SOURCE = """IBUS#=? TYPE#=? MODE#=1 DCSET# ACSET#=1 ALOSS# BLOSS# MINLOSS# SMAX# IMAX#
    PWF#=1 MAXQ#=9999 MINQ#=-9999 VSREG# NREG#[35-35] RMPCT#=100 NREG#[34-34]"""
_THREE_WINDINGS = "three windings"
_FIRST_LINES = {
    "bus": """I=? NAME='' BASKV IDE=1 GL[30-30] BL[30-30] AREA=1 ZONE=1 OWNER=1[31-35] VM=1 VA
        OWNER=1[30-30] NVHI=1.1[31-35] NVLO=0.9[31-35] EVHI=1.1[31-35] EVLO=0.9[31-35]""",
    "load": """I=? ID='1' STATUS=1 AREA ZONE PL QL IP IQ YP YQ OWNER=1 SCALE=1[31-35] INTRPT[31-35]
        DGENP[34-35] DGENQ[34-35] DGENF[34-35] LOADTYPE=''[34-35]""",
    "fixed shunt": "I=? ID='1' STATUS=1 GL BL",
    "generator": f"""I=? ID='1' PG QG QT=9999 QB=-9999 VS=1 IREG NREG[35-35] MBASE=S ZR ZX=1 RT XT
        GTAP=1 STAT=1 RMPCT=100 PT=9999 PB=-9999 BASLOD[35-35] {_OWNERS} WMOD[31-35] WPF=1[31-35]
        NREG[34-34]""",
    "branch": f"""I=? J=? CKT='1' R=? X=? B NAME=''[34-35] RATEA[30-33] RATEB[30-33] RATEC[30-33]
        {_numbered("RATE{}[34-35]", 1, 12)} GI BI GJ BJ ST=1 MET=1[31-35] LEN {_OWNERS}""",
    SWITCH: f"I=? J=? CKT='1' X=0.0001 {_RATINGS} STAT=1 NSTAT=1 MET=1 STYPE=1 NAME=''",
    "transformer": _TRANSFORMER,
    _THREE_WINDINGS: _TRANSFORMER,
    "two-terminal DC": """NAME='' MDC RDC=? SETVL=? VSCHD=? VCMOD RCOMP DELTI METER='I' DCVMIN
        CCCITMX=20 CCCACC=1""",
    VSC: f"NAME='' MDC=1 RDC {_OWNERS}",
    FACTS: """NAME='' I=? J MODE=1 PDES QDES VSET=1 SHMX=9999 TRMX=9999 VTMN=0.9 VTMX=1.1 VSMX=1 IMX
        LINX=0.05 RMPCT=100 OWNER=1 SET1 SET2 VSREF FCREG NREG[35-35] MNAME='' NREG[34-34]""",
    MULTI_SECTION: f"I=? J=? ID='&1' MET=1[31-35] {_numbered('DUM{}', 1, 9)}",
    "switched shunt": f"""I=? ID='1'[35-35] MODSW=1 ADJM[32-35] STAT=1[32-35] VSWHI=1 VSWLO=1 SWREM
        NREG[35-35] RMPCT=100 RMIDNT='' BINIT {_numbered("S{0}=1[35-35] N{0} B{0}", 1, 8)}
        NREG[34-34]""",
}
# Each of a record's further lines comes with its mark.
_FURTHER_LINES = {
    "transformer": [("R1-2 X1-2=? SBASE1-2=S", ""), (_WINDING, "1"), ("WINDV2=W NOMV2", "")],
    _THREE_WINDINGS: [
        (f"{_IMPEDANCES} VMSTAR=1 ANSTAR", ""),
        *((_WINDING, mark) for mark in "123"),
    ],
    "two-terminal DC": [(_CONVERTER, mark) for mark in "RI"],  # the rectifier and the inverter
    VSC: [(_VOLTAGE_SOURCE, mark) for mark in "12"],
}

# A field that is not listed here is used.
_USES = by_name({
    # They only describe the element.
    "NAME ID ID# CKT VECGRP LOADTYPE LEN NSTAT STYPE ND#": IDLE,
    # They only say on whose account power is booked.
    "OWNER O1 F1 O2 F2 O3 F3 O4 F4 NMETR MET METER": IDLE,
    # They steer a power flow's control, and an OPF chooses its own voltages.
    "IREG NREG NREG# RMPCT RMPCT# MODE# ACSET# PWF# VSREG# VSET FCREG": IDLE,
    # They belong to the control of a tap or a switched shunt, which a warning says is not modelled.
    "CONT# NODE# RMA# RMI# VMA# VMI# NTP# CR# CX# MODSW ADJM VSWHI VSWLO SWREM RMIDNT": IDLE,
    _numbered("S{0} N{0} B{0}", 1, 8): IDLE,
    # Only the normal limits and the first rating hold. A branch's next two are kept in its table.
    "EVHI EVLO " + _numbered("RATE{0} RATE#-{0}", 4, 12): IDLE,
    # They are for faults and dynamics, or steer only PSS/E's iterations.
    "ZR ZX CCCITMX CCCACC": IDLE,
    # They are for a FACTS device's series element, which is refused if it is in service.
    "PDES QDES TRMX VTMN VTMX VSMX IMX LINX SET1 SET2 VSREF MNAME": IDLE,
    "INTRPT": warned("so the load is always served"),
    "RT XT GTAP": warned("so the generator has no step-up transformer of its own"),
    "BASLOD": warned("so the generator may take any power from PB to PT"),
    "CNXA#": warned("so the ratio and the shift are those of WINDV and ANG alone"),
    "VCMOD DELTI DCVMIN": warned("so the line keeps its schedule at any voltage"),
    "EBAS# TR# TAP# TMX# TMN# STP# IF# IT#":
        warned("as a converter's transformer is taken to reach any ratio that it needs"),
    "IC#": warned("so the converter's angle is measured at its own bus"),
    "XCAP#": warned("so the converter takes reactive power as without a capacitor"),
})  # fmt: skip
# These are idle in one kind of record only. ZCOD is for three windings.
_ALSO_IDLE = {SWITCH: ("RATE2", "RATE3"), "transformer": ("ZCOD",), MULTI_SECTION: ("I", "J")}


class Field(NamedTuple):
    name: str
    default: str  # text is in quotes
    use: FieldUse


def sections_of(revision: int) -> list[str]:
    names = [name for name in SECTIONS if revision >= 34 or name not in (SYSTEM_WIDE, SWITCH)]
    if revision == 30:
        names.remove("fixed shunt")
        names.remove("switched shunt")
        names.insert(names.index(CORRECTION), "switched shunt")
    return names


@cache
def layout(section: str, revision: int, has_three_windings: bool = False) -> list[list[Field]]:
    """Give the fields of each line of a record, or nothing for a section that is not read."""
    kind = _THREE_WINDINGS if has_three_windings else section
    if kind not in _FIRST_LINES:
        return []
    lines = []
    for text, mark in [(_FIRST_LINES[kind], ""), *_FURTHER_LINES.get(kind, [])]:
        fields = []
        for found in filter(None, map(_FIELD.fullmatch, text.split())):
            name, default, since, until = found.group("name", "default", "since", "until")
            if not since or int(since) <= revision <= int(until):
                use = IDLE if name in _ALSO_IDLE.get(kind, ()) else _USES.get(name, USED)
                fields.append(Field(name.replace("#", mark), default or "0", use))
        lines.append(fields)
    return lines


@cache
def defaults(section: str, has_three_windings: bool = False) -> dict[str, str]:
    """Give the defaults of all revisions, as a field that an older one lacks has its default."""
    return {
        field.name: field.default
        for revision in REVISIONS
        for line in layout(section, revision, has_three_windings)
        for field in line
    }
