"""The one adapter to powerio. Its own network is read, as its export to MATPOWER loses data."""

import io
import json
from itertools import pairwise
from typing import Any, NamedTuple

from meshbench.errors import InputError
from meshbench.inputs.assembly import USED
from meshbench.inputs.psse.fields import (
    CORRECTION,
    FACTS,
    MULTI_SECTION,
    NEEDED,
    SWITCH,
    VSC,
    Field,
    layout,
    sections_of,
)
from meshbench.inputs.psse.records import Outline, Record

_OLDEST_FOR_POWERIO = 33  # older records are written out as of this revision
_IDENTIFIERS = ("ID", "CKT", "NAME")
_HARMLESS = ("READ.PSSE.RETAINED_SOURCE_ONLY",)


class Element(NamedTuple):
    record: Record
    values: dict[str, Any]  # as powerio gives them, in MW and per unit of the system's base


def read_elements(outline: Outline) -> tuple[dict[str, list[Element]], list[str]]:
    """Give the elements, under powerio's name for their kind, and what powerio warns of."""
    network, remarks = _parse(_plain_text(outline), outline.source)
    sections = outline.sections
    transformers = sections["transformer"]
    two_windings = [each for each in transformers if not each.has_three_windings]
    expected = {
        "buses": sections["bus"],
        "loads": sections["load"],
        "shunts": sections["fixed shunt"] + sections["switched shunt"],
        "generators": sections["generator"],
        "branches": sections["branch"] + two_windings,
        "transformers_3w": [each for each in transformers if each.has_three_windings],
        "switches": sections[SWITCH],
        "hvdc": sections["two-terminal DC"],
    }
    elements = {}
    for kind, records in expected.items():
        # An element with a part out of service comes wrapped.
        arrived = [each.get("value", each) for each in network[kind]]
        for place, record in enumerate(records):
            own_bus = record.number("IPR" if kind == "hvdc" else "I")
            if place >= len(arrived) or _first_bus(arrived[place]) != own_bus:
                raise InputError(
                    f"{outline.source}, line {record.line}: powerio could not read this "
                    f"{record.section} record, or one before it"
                )
        elements[kind] = list(map(Element, records, arrived))
    return elements, remarks


def _first_bus(element: dict[str, Any]) -> int:
    element = element["windings"][0] if "windings" in element else element
    return next(element[key] for key in ("bus", "from", "id") if key in element)


def _plain_text(outline: Outline) -> str:
    revision = max(outline.revision, _OLDEST_FOR_POWERIO)
    lines = [f"0, {outline.base_mva!r}, {revision}, 0, 0, 60.0", "title", "subtitle"]
    order = sections_of(revision)
    for section, following in pairwise(order):
        if section not in (MULTI_SECTION, VSC, FACTS):  # those are read without powerio
            for record in outline.sections[section]:
                lines += map(", ".join, _lines(record, revision))
        lines.append(f"0 / END OF {section} DATA, BEGIN {following} DATA".upper())
    return "\n".join([*lines, f"0 / END OF {order[-1].upper()} DATA", "Q", ""])


def _lines(record: Record, revision: int) -> list[list[str]]:
    """Write a record out with the default in each unused field, which so can have no effect."""
    if record.section == CORRECTION:
        first, *others = record.values.values()
        # A table's later line may begin with a shift of 0, which would end the section.
        return [["0.0" if first == "0" else first, *others]]

    def text(field: Field) -> str:
        if field.name == "ZCOD":  # it is applied here, as powerio knows it in revision 35 only
            return field.default
        is_passed_on = field.use == USED or field.default == NEEDED or field.name in _IDENTIFIERS
        return record.values[field.name] if is_passed_on else field.default

    fields = layout(record.section, revision, record.has_three_windings)
    return [list(map(text, line)) for line in fields]


def _parse(text: str, source: str) -> tuple[dict[str, Any], list[str]]:
    try:
        import powerio
    except ImportError:
        raise InputError(
            f"{source}: reading PSS/E RAW needs the package powerio. Install it with "
            "`pip install 'powerio>=0.11.6,<0.12'`, which is meshbench's extra `raw`."
        ) from None
    try:
        module = powerio.parse(io.BytesIO(text.encode()), format="psse", name="case.raw")
        network = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = str(error).rpartition("read error: ")[2]
        raise InputError(f"{source}: powerio cannot read it: {cause}") from None
    return network, [each.message for each in module.diagnostics if each.code not in _HARMLESS]
