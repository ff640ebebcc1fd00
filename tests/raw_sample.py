"""A made-up RAW case in which every field that can matter does, to be written in any revision."""

from meshbench.inputs.psse.fields import CORRECTION, SWITCH, layout, sections_of


def _record(text):
    return dict(pair.split("=") for pair in text.split())


def _winding(n, text):
    return " ".join(pair.replace("=", f"{n}=") for pair in text.split()) + f" RATE{n}-1=200 "


_CONVERTERS = "IPR=1 NBR=2 ANMXR=20 ANMNR=5 XCR=4 EBASR=230 IPI=3 NBI=2 ANMXI=22 ANMNI=17 XCI=4"
# The first record of each kind is the one that tests change.
_RECORDS = {
    "bus": [
        "I=7 BASKV=115",
        *(f"I={bus} BASKV=230 IDE={kind}" for bus, kind in ((1, 3), (2, 2), (5, 1), (6, 1))),
        "I=3 BASKV=115",
        "I=4 BASKV=20",
    ],
    "load": ["I=3 PL=50 QL=10 IP=4 IQ=1 YP=2 YQ=-1 DGENP=8 DGENQ=1 DGENF=1", "I=4 PL=9 SCALE=0"],
    "fixed shunt": ["I=3 GL=0.5 BL=8"],
    "generator": [
        "I=2 PG=20 QT=40 QB=-30 PT=60 PB=5",
        "I=1 PT=300 PB=0",
        "I=2 ID='2' PG=9 WMOD=3 WPF=0.9",
    ],
    "branch": [
        "I=1 J=2 R=0.01 X=0.08 B=0.02 RATEA=150 RATE1=150",
        "I=1 J=5 R=0.01 X=0.05",
        "I=5 J=2 R=0.01 X=0.05",
        "I=2 J=6 R=0.01 X=0.05",
        "I=3 J=7 R=0.01 X=0.05",
    ],
    SWITCH: ["I=2 J=6 RATE1=90"],
    "transformer": [
        "I=1 J=3 CW=3 CZ=2 CM=2 MAG1=9000 MAG2=0.01 R1-2=0.003 X1-2=0.1 SBASE1-2=80 NOMV2=110 "
        + _winding(1, "WINDV=1.02 NOMV=225 TAB=1 RATEA=200"),
        "I=2 J=3 K=4 CW=3 CZ=2 CM=2 MAG1=9000 MAG2=0.01 SBASE1-2=80 SBASE2-3=40 SBASE3-1=40 "
        "R1-2=0.002 X1-2=0.1 R2-3=0.002 X2-3=0.07 R3-1=0.003 X3-1=0.11 ZCOD=1 "
        + _winding(1, "WINDV=1.02 NOMV=225 TAB=1 RATEA=200 COD=-1")
        + _winding(2, "NOMV=110 RATEA=200")
        + _winding(3, "NOMV=21 RATEA=200"),
    ],
    "two-terminal DC": [f"MDC=1 RDC=8 SETVL=20 VSCHD=200 RCOMP=3 {_CONVERTERS} EBASI=115"],
    "multi-section line": ["I=1 J=2 DUM1=5"],
    "switched shunt": ["I=3 BINIT=6"],
}  # fmt: skip


def sample():
    return {section: list(map(_record, records)) for section, records in _RECORDS.items()}


def fields_of(section, record, revision):
    return layout(section, revision, record.get("K", "0") != "0")


def raw_text(records, revision):
    table = "1, 0.9,0.5,0, 1.1,1.5,0, 0,0,0" if revision >= 34 else "1, 0.9,0.5, 1.1,1.5"
    lines, order = [f"0, 100, {revision}", "", ""], sections_of(revision)
    for section, following in zip(order, [*order[1:], "no"], strict=True):
        for record in records.get(section, []):
            for fields in fields_of(section, record, revision):
                lines.append(",".join(record.get(field.name, "") for field in fields))
        if section == CORRECTION:
            lines.append(table)
        lines.append(f"0 / END OF {section} DATA, BEGIN {following} DATA".upper())
    return "\n".join([*lines, "Q", ""])
