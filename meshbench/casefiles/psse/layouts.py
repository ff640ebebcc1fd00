"""The sections of a RAW file in their order, and the values that blank fields stand for."""

NEEDED, SYSTEM_BASE, WINDING = "?", "S", "W"  # no default; the header's SBASE; a ratio of 1
SYSTEM_WIDE, SWITCH = "system-wide", "system switching device"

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
    "VSC DC line": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC": "MULTI.TERMINAL",
    "multi-section line": "MULTI.SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER.?AREA",
    "owner": "OWNER",
    "FACTS device": "FACTS",
    "switched shunt": "SWITCHED SHUNT",
    "GNE": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}
# The positions of the buses that a record names, as its line and field.
BUS_FIELDS = {
    **dict.fromkeys(("load", "fixed shunt", "generator", "switched shunt"), ((0, 0),)),
    **dict.fromkeys(("branch", SWITCH), ((0, 0), (0, 1))),
    "transformer": ((0, 0), (0, 1), (0, 2)),
    "two-terminal DC": ((1, 0), (2, 0)),
}


def sections_of(revision: int) -> list[str]:
    return [name for name in SECTIONS if revision >= 34 or name not in (SYSTEM_WIDE, SWITCH)]


def layout(section: str, revision: int, has_three_windings: bool = False) -> list[list[str]]:
    """The defaults of each line of a record. Text is in quotes. Empty for a section not read."""
    ratings = "0 " * (12 if revision >= 34 else 3)
    name = "'' " if revision >= 34 else ""
    since_35 = "0 " if revision >= 35 else ""  # a node's number, or a flag
    shunt_id = "'1' " if revision >= 35 else ""
    winding = f"W 0 0 {ratings} 0 0 {since_35} 1.1 0.9 1.1 0.9 33 0 0 0"
    windings = ["0 ? S", winding, "W 0"]
    if has_three_windings:
        windings = ["0 ? S 0 ? S 0 ? S 1 0", winding, winding, winding]
    converter = "? ? ? ? ? ? ? 1 1 1.5 0.51 0.00625"
    lines = {
        "bus": ["? '' 0 1 1 1 1 1 0 1.1 0.9 1.1 0.9"],
        "load": ["? '1' 1 1 1 0 0 0 0 0 0 1 1"],
        "fixed shunt": ["? '1' 1 0 0"],
        "generator": [
            f"? '1' 0 0 9999 -9999 1 0 {since_35} S 0 1 0 0 1 1 100 9999 -9999 {since_35} "
            "1 1 0 1 0 1 0 1 0 1"
        ],
        "branch": [f"? ? '1' ? ? 0 {name} {ratings} 0 0 0 0 1 1 0"],
        SWITCH: [f"? ? '1' 0.0001 {ratings} 1 1 1 1"],
        "transformer": ["? ? 0 '1' 1 1 1 0 0 2 '' 1", *windings],
        "two-terminal DC": ["'' 0 ? ? ? 0 0 0 'I' 0 20 1", converter, converter],
        "switched shunt": [f"? {shunt_id} 1 0 1 1 1 0 {since_35} 100 '' 0"],
    }
    return [line.split() for line in lines.get(section, [])]
