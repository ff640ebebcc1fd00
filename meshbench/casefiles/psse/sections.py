"""The sections of a RAW file, in their order."""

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


def sections_of(revision: int) -> list[str]:
    names = [name for name in SECTIONS if revision >= 34 or name not in (SYSTEM_WIDE, SWITCH)]
    if revision == 30:
        names.remove("fixed shunt")
        names.remove("switched shunt")
        names.insert(names.index(CORRECTION), "switched shunt")
    return names
