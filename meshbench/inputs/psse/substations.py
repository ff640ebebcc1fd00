"""Refuse substation data whose switches make another grid than the buses and branches describe."""

from collections.abc import Iterator
from itertools import takewhile

from scipy.cluster.hierarchy import DisjointSet

from meshbench.errors import InputError
from meshbench.inputs.psse.fields import BUS_FIELDS, FACTS, SWITCH, VSC
from meshbench.inputs.psse.records import Outline

Terminal = tuple[float, str, frozenset[float], str]  # bus, kind, all its element's buses, and ID

# For each section, the letter of its terminals, and the fields of its ID and its status.
_KINDS = {
    "load": ("L", "ID", "STATUS"),
    "fixed shunt": ("F", "ID", "STATUS"),
    "generator": ("M", "ID", "STAT"),
    "switched shunt": ("S", "ID", "STAT"),
    "branch": ("B", "CKT", "ST"),
    SWITCH: ("B", "CKT", "STAT"),
    "transformer": ("2", "CKT", "STAT"),
    "two-terminal DC": ("D", "NAME", "MDC"),
    VSC: ("V", "NAME", "MDC"),
    FACTS: ("A", "NAME", "MODE"),
}
_BRANCHES = ("B", "2", "3")  # their terminals name the other buses too
_UNMODELLED = ("I", "N")  # one that is in service has been refused already
_WINDING_OUT = {2: "J", 3: "K", 4: "I"}  # by STAT


def check_substations(outline: Outline) -> None:
    """Each substation has a line, then its nodes, switches and terminals, each ended by a 0."""
    lines = iter(outline.substation_lines)
    off = set(_terminals_out_of_service(outline)) if outline.substation_lines else set()

    def records() -> list[list[str]]:
        block = takewhile(lambda line: line[1][0] != "0", lines)
        return [[field.strip("'\" ") for field in fields] for _, fields in block]

    for line, header in lines:
        if header[0] == "0":
            return
        try:
            cause = _changed_topology(records(), records(), records(), off, outline.dead_buses)
        except (IndexError, KeyError, ValueError):
            cause = "its nodes, switches and terminals do not fit together"
        if cause:
            raise InputError(
                f"{outline.source}, line {line}: in substation {header[0]}, {cause}. meshbench "
                "does not model a substation's nodes, so save the case without them"
            )


def _changed_topology(
    nodes: list[list[str]],
    switches: list[list[str]],
    terminals: list[list[str]],
    off: set[Terminal],
    dead_buses: set[float],
) -> str:
    bus_of = {node: float(bus) for node, _, bus, *_ in nodes}
    live = DisjointSet(node[0] for node in nodes if node[3:4] != ["0"])
    for one, other, *rest in switches:
        if rest[3:4] != ["0"] and one in live and other in live:
            if bus_of[one] != bus_of[other]:
                return f"a closed switch joins bus {bus_of[one]:.15g} and {bus_of[other]:.15g}"
            live.merge(one, other)
    first_node: dict[float, str] = {}  # with equipment in service, by bus
    for number, node, kind, *rest in terminals:
        *others, name = list(filter(None, rest)) or ["1"]
        bus = float(number)
        buses = frozenset({bus, *map(float, others)} - {0})
        if kind in _UNMODELLED or bus in dead_buses or (bus, kind, buses, name) in off:
            continue
        if node not in live or not live.connected(node, first_node.setdefault(bus, node)):
            return f"equipment that is in service is cut off from the rest of bus {number}"
    return ""


def _terminals_out_of_service(outline: Outline) -> Iterator[Terminal]:
    for section, (letter, name, status) in _KINDS.items():
        for record in outline.sections[section]:
            kind = "3" if record.has_three_windings else letter
            ends = {field: record.number(field) for field in BUS_FIELDS[section]}
            for field, bus in ends.items():
                state = record.number(status)
                if state == 0 or (kind == "3" and _WINDING_OUT.get(int(state)) == field):
                    buses = set(ends.values()) - {0} if kind in _BRANCHES else {bus}
                    yield bus, kind, frozenset(buses), record.text(name)
