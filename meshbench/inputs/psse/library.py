"""The one adapter to powerio, which brings transformers to per unit of the system's base.

Its own network is read, as its export to MATPOWER loses data.
"""

import io
import json
from itertools import pairwise
from typing import Any

from meshbench.errors import InputError
from meshbench.inputs.assembly import USED
from meshbench.inputs.psse.fields import CORRECTION, NEEDED, Field, layout, sections_of
from meshbench.inputs.psse.records import Outline, Record

_OLDEST_FOR_POWERIO = 33  # older records are written out as of this revision
_HARMLESS = ("READ.PSSE.RETAINED_SOURCE_ONLY",)

Transformer = tuple[Record, dict[str, Any]]  # with its values as powerio gives them


def read_transformers(outline: Outline) -> tuple[list[Transformer], list[Transformer], list[str]]:
    """Give those with two windings, those with three, and what powerio warns of."""
    network, remarks = _parse(_plain_text(outline), outline.source)
    arrived = iter(network["branches"]), iter(network["transformers_3w"])
    found: tuple[list[Transformer], list[Transformer]] = [], []
    for record in outline.sections["transformer"]:
        values: dict[str, Any] = next(arrived[record.has_three_windings], {})
        values = values.get("value", values)  # one with a winding out of service comes wrapped
        first_bus = values["windings"][0]["bus"] if "windings" in values else values.get("from")
        if first_bus != record.bus():
            cause = "powerio could not read this transformer record, or one before it"
            raise InputError(f"{outline.source}, line {record.line}: {cause}")
        found[record.has_three_windings].append((record, values))
    return *found, remarks


def _plain_text(outline: Outline) -> str:
    revision = max(outline.revision, _OLDEST_FOR_POWERIO)
    lines = [f"0, {outline.base_mva!r}, {revision}, 0, 0, 60.0", "title", "subtitle"]
    order = sections_of(revision)
    for section, following in pairwise(order):
        if section in ("bus", "transformer", CORRECTION):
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
        is_passed_on = field.use == USED or field.default == NEEDED or field.name == "CKT"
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
