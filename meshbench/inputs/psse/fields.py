"""Every field of the RAW records that meshbench reads: its place, its default, and its fate.

A field is used, or has no effect on an OPF, or is named in a warning if it is not at its default.
"""

from functools import cache
from typing import NamedTuple

from meshbench.inputs.assembly import USED, Fate, idle, warned

REVISIONS = range(30, 36)
NEEDED, SYSTEM_BASE, WINDING = "?", "S", "W"  # no default; the header's SBASE; a ratio of 1


class Field(NamedTuple):
    name: str
    default: str  # text is in quotes
    fate: Fate


class _Run(NamedTuple):
    """Neighbouring fields with one fate. Each is NAME=default, or just NAME if that is 0."""

    fields: str
    fate: Fate = USED
    since: int = REVISIONS[0]
    until: int = REVISIONS[-1]


_LABEL = idle("it only describes the element")
_ACCOUNTS = idle("it only says on whose account power is booked")
_CONTROL = idle("it steers a power flow's control, and an OPF chooses its own voltages")
_FIXED_CONTROL = idle("it belongs to a control that a warning says is not modelled")
_OTHER_LIMITS = idle("only the normal limits and the first rating hold")
_ITERATION = idle("it steers only PSS/E's iterations")
_SERIES = idle("it is for a series element, which is refused if it is in service")
_OWNERS = _Run("O1=1 F1=1 O2 F2=1 O3 F3=1 O4 F4=1", _ACCOUNTS)


def _numbered(pattern: str, first: int, last: int) -> str:
    return " ".join(pattern.format(number) for number in range(first, last + 1))


def _ratings(end: str = "") -> list[_Run]:
    joint = f"{end}-" if end else ""
    return [
        _Run(f"RATEA{end} RATEB{end} RATEC{end}", until=33),
        _Run(_numbered(f"RATE{joint}{{}}", 1, 3), since=34),
        _Run(_numbered(f"RATE{joint}{{}}", 4, 12), _OTHER_LIMITS, since=34),
    ]


def _winding(n: str) -> list[_Run]:
    return [
        _Run(f"WINDV{n}=W NOMV{n} ANG{n}"),
        *_ratings(n),
        _Run(f"COD{n}"),
        _Run(f"CONT{n}", _FIXED_CONTROL),
        _Run(f"NODE{n}", _FIXED_CONTROL, since=35),
        _Run(f"RMA{n}=1.1 RMI{n}=0.9 VMA{n}=1.1 VMI{n}=0.9 NTP{n}=33", _FIXED_CONTROL),
        _Run(f"TAB{n}"),
        _Run(f"CR{n} CX{n}", _FIXED_CONTROL),
        _Run(f"CNXA{n}", warned("so the ratio and the shift are those of WINDV and ANG alone")),
        _Run(f"NODE{n}", _FIXED_CONTROL, since=34, until=34),
    ]


def _converter(e: str) -> list[_Run]:
    """`e` is R for the rectifier, and I for the inverter."""
    taps = warned("as a converter's transformer is taken to reach any ratio that it needs")
    return [
        _Run(f"IP{e}=? NB{e}=? ANMX{e}=? ANMN{e}=?"),
        _Run(f"RC{e} XC{e}=?"),
        _Run(f"EBAS{e}=? TR{e}=1 TAP{e}=1 TMX{e}=1.5 TMN{e}=0.51 STP{e}=0.00625", taps),
        _Run(f"IC{e}", warned("so the converter's angle is measured at its own bus")),
        _Run(f"ND{e}", _LABEL, since=35),
        _Run(f"IF{e} IT{e}", taps),
        _Run(f"ID{e}='1'", _LABEL),
        _Run(f"XCAP{e}", warned("so the converter takes reactive power as without a capacitor")),
        _Run(f"ND{e}", _LABEL, since=34, until=34),
    ]


def _voltage_source(n: str) -> list[_Run]:
    return [
        _Run(f"IBUS{n}=? TYPE{n}=?"),
        _Run(f"MODE{n}=1", _CONTROL),
        _Run(f"DCSET{n}"),
        _Run(f"ACSET{n}=1", _CONTROL),
        _Run(f"ALOSS{n} BLOSS{n} MINLOSS{n} SMAX{n} IMAX{n}"),
        _Run(f"PWF{n}=1", _CONTROL),
        _Run(f"MAXQ{n}=9999 MINQ{n}=-9999"),
        _Run(f"VSREG{n}", _CONTROL),
        _Run(f"NREG{n}", _CONTROL, since=35),
        _Run(f"RMPCT{n}=100", _CONTROL),
        _Run(f"NREG{n}", _CONTROL, since=34, until=34),
    ]


_TRANSFORMER = [
    _Run("I=? J=? K"),
    _Run("CKT='1'", _LABEL),
    _Run("CW=1 CZ=1 CM=1 MAG1 MAG2"),
    _Run("NMETR=2", _ACCOUNTS),
    _Run("NAME=''", _LABEL),
    _Run("STAT=1"),
    _OWNERS,
    _Run("VECGRP=''", _LABEL),
]
_THREE_WINDINGS = "three windings"
# The lines of each kind of record.
_RECORDS: dict[str, list[list[_Run]]] = {
    "bus": [[
        _Run("I=?"),
        _Run("NAME=''", _LABEL),
        _Run("BASKV IDE=1"),
        _Run("GL BL", until=30),
        _Run("AREA=1 ZONE=1"),
        _Run("OWNER=1", _ACCOUNTS, since=31),
        _Run("VM=1 VA"),
        _Run("OWNER=1", _ACCOUNTS, until=30),
        _Run("NVHI=1.1 NVLO=0.9", since=31),
        _Run("EVHI=1.1 EVLO=0.9", _OTHER_LIMITS, since=31),
    ]],
    "load": [[
        _Run("I=?"),
        _Run("ID='1'", _LABEL),
        _Run("STATUS=1 AREA ZONE PL QL IP IQ YP YQ"),
        _Run("OWNER=1", _ACCOUNTS),
        _Run("SCALE=1", since=31),
        _Run("INTRPT", warned("so the load is always served"), since=31),
        _Run("DGENP DGENQ DGENF", since=34),
        _Run("LOADTYPE=''", _LABEL, since=34),
    ]],
    "fixed shunt": [[_Run("I=?"), _Run("ID='1'", _LABEL), _Run("STATUS=1 GL BL")]],
    "generator": [[
        _Run("I=?"),
        _Run("ID='1'", _LABEL),
        _Run("PG QG QT=9999 QB=-9999 VS=1"),
        _Run("IREG", _CONTROL),
        _Run("NREG", _CONTROL, since=35),
        _Run("MBASE=S"),
        _Run("ZR ZX=1", idle("it is for faults and dynamics")),
        _Run("RT XT GTAP=1", warned("so the generator has no step-up transformer of its own")),
        _Run("STAT=1"),
        _Run("RMPCT=100", _CONTROL),
        _Run("PT=9999 PB=-9999"),
        _Run("BASLOD", warned("so the generator may take any power from PB to PT"), since=35),
        _OWNERS,
        _Run("WMOD WPF=1", since=31),
        _Run("NREG", _CONTROL, since=34, until=34),
    ]],
    "branch": [[
        _Run("I=? J=?"),
        _Run("CKT='1'", _LABEL),
        _Run("R=? X=? B"),
        _Run("NAME=''", _LABEL, since=34),
        *_ratings(),
        _Run("GI BI GJ BJ ST=1"),
        _Run("MET=1", _ACCOUNTS, since=31),
        _Run("LEN", _LABEL),
        _OWNERS,
    ]],
    "system switching device": [[
        _Run("I=? J=?"),
        _Run("CKT='1'", _LABEL),
        _Run("X=0.0001 RATE1"),
        _Run(_numbered("RATE{}", 2, 12), _OTHER_LIMITS),
        _Run("STAT=1"),
        _Run("NSTAT=1", _LABEL),
        _Run("MET=1", _ACCOUNTS),
        _Run("STYPE=1 NAME=''", _LABEL),
    ]],
    "transformer": [
        [*_TRANSFORMER, _Run("ZCOD", idle("it is for three windings"), since=34)],
        [_Run("R1-2 X1-2=? SBASE1-2=S")],
        _winding("1"),
        [_Run("WINDV2=W NOMV2")],
    ],
    _THREE_WINDINGS: [
        [*_TRANSFORMER, _Run("ZCOD", since=34)],
        [
            *(_Run(f"R{pair} X{pair}=? SBASE{pair}=S") for pair in ("1-2", "2-3", "3-1")),
            _Run("VMSTAR=1 ANSTAR"),
        ],
        *map(_winding, "123"),
    ],
    "two-terminal DC": [
        [
            _Run("NAME=''", _LABEL),
            _Run("MDC RDC=? SETVL=? VSCHD=?"),
            _Run("VCMOD", warned("so the line keeps its schedule at any voltage")),
            _Run("RCOMP"),
            _Run("DELTI", warned("so the line keeps its schedule at any voltage")),
            _Run("METER='I'", _ACCOUNTS),
            _Run("DCVMIN", warned("so the line keeps its schedule at any voltage")),
            _Run("CCCITMX=20 CCCACC=1", _ITERATION),
        ],
        *map(_converter, "RI"),
    ],
    "VSC DC line": [
        [_Run("NAME=''", _LABEL), _Run("MDC=1 RDC"), _OWNERS],
        *map(_voltage_source, "12"),
    ],
    "FACTS device": [[
        _Run("NAME=''", _LABEL),
        _Run("I=? J MODE=1"),
        _Run("PDES QDES", _SERIES),
        _Run("VSET=1", _CONTROL),
        _Run("SHMX=9999"),
        _Run("TRMX=9999 VTMN=0.9 VTMX=1.1 VSMX=1 IMX LINX=0.05", _SERIES),
        _Run("RMPCT=100", _CONTROL),
        _Run("OWNER=1", _ACCOUNTS),
        _Run("SET1 SET2 VSREF", _SERIES),
        _Run("FCREG", _CONTROL),
        _Run("NREG", _CONTROL, since=35),
        _Run("MNAME=''", _SERIES),
        _Run("NREG", _CONTROL, since=34, until=34),
    ]],
    "multi-section line": [[
        _Run("I=? J=? ID='&1'", _LABEL),
        _Run("MET=1", _ACCOUNTS, since=31),
        _Run(_numbered("DUM{}", 1, 9)),
    ]],
    "switched shunt": [[
        _Run("I=?"),
        _Run("ID='1'", _LABEL, since=35),
        _Run("MODSW=1", _FIXED_CONTROL),
        _Run("ADJM", _FIXED_CONTROL, since=32),
        _Run("STAT=1", since=32),
        _Run("VSWHI=1 VSWLO=1 SWREM", _FIXED_CONTROL),
        _Run("NREG", _FIXED_CONTROL, since=35),
        _Run("RMPCT=100 RMIDNT=''", _FIXED_CONTROL),
        _Run("BINIT"),
        _Run(_numbered("N{0} B{0}", 1, 8), _FIXED_CONTROL, until=34),
        _Run(_numbered("S{0}=1 N{0} B{0}", 1, 8), _FIXED_CONTROL, since=35),
        _Run("NREG", _FIXED_CONTROL, since=34, until=34),
    ]],
}  # fmt: skip


@cache
def layout(section: str, revision: int, has_three_windings: bool = False) -> list[list[Field]]:
    """The fields of each line of a record. Empty for a section that is not read."""
    return [
        [field for run in line if run.since <= revision <= run.until for field in _fields(run)]
        for line in _RECORDS.get(_THREE_WINDINGS if has_three_windings else section, [])
    ]


@cache
def defaults(section: str, has_three_windings: bool = False) -> dict[str, str]:
    """Of all revisions, as a field that an older one lacks has its default there."""
    return {
        field.name: field.default
        for revision in REVISIONS
        for line in layout(section, revision, has_three_windings)
        for field in line
    }


def _fields(run: _Run) -> list[Field]:
    pairs = (each.partition("=") for each in run.fields.split())
    return [Field(name, default or "0", run.fate) for name, _, default in pairs]
