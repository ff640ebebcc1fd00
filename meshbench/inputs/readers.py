"""The formats of case files: the reader for each suffix, and advice on those that have none.

To add a format, give it a row in `READERS`. Finding a case imports this module, so each reader is
imported only when it is called.
"""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from meshbench.common.files import decode
from meshbench.common.input_limits import WORKBOOK, check_bytes, check_content
from meshbench.common.processes import collector_paused
from meshbench.errors import InputError, one_line

if TYPE_CHECKING:
    from meshbench.grid.tables import CaseTables

_DAMAGED_ZIP = OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error


def _matlab(content: bytes, path: Path) -> CaseTables:
    from meshbench.inputs.matpower.editing import tables_as_edited
    from meshbench.inputs.matpower.matlab import read_matlab

    return tables_as_edited(read_matlab(decode(content, path), str(path)), str(path))


def _mat_file(content: bytes, path: Path) -> CaseTables:
    from meshbench.grid.tables import tables_from_fields
    from meshbench.inputs.matpower.matfile import read_mat

    return tables_from_fields(read_mat(content, path), str(path))


def _json(content: bytes, path: Path) -> CaseTables:
    return tables_from_json(decode(content, path), str(path))


def _raw(content: bytes, path: Path) -> CaseTables:
    from meshbench.inputs.psse import tables_from_raw

    return tables_from_raw(decode(content, path), str(path))


def _workbook(content: bytes, path: Path) -> CaseTables:
    # The reader says what is wrong with a damaged one.
    with suppress(*_DAMAGED_ZIP), zipfile.ZipFile(io.BytesIO(content)) as book:
        parts, source, found = book.infolist(), f"{path}, unpacked", Counter[str]()
        check_bytes(sum(part.file_size for part in parts), WORKBOOK, source)
        for part in parts:
            with book.open(part) as file:
                check_content(file, WORKBOOK, source, found)
    from meshbench.inputs.pandapower.net import tables_from_workbook

    return tables_from_workbook(content, str(path))


READERS = {".m": _matlab, ".mat": _mat_file, ".json": _json, ".raw": _raw, ".xlsx": _workbook}
SUFFIXES = tuple(READERS)


def read_tables(content: bytes, path: Path) -> CaseTables:
    """Read a case file with the reader for its suffix."""
    if reader := READERS.get(path.suffix.lower()):
        return reader(content, path)
    raise InputError(redirection(path) or f"{path}: a case file must end in {', '.join(SUFFIXES)}")


def is_case_file(path: Path) -> bool:
    """Whether a file in a folder of cases is one. The folder may well hold other workbooks."""
    if path.suffix.lower() == ".xlsx":
        unreadable = suppress(KeyError, ValueError, *_DAMAGED_ZIP)
        with unreadable, zipfile.ZipFile(path) as book, book.open("xl/workbook.xml") as sheets:
            return b'name="bus"' in sheets.read(100_000)
        return False
    return path.suffix.lower() in SUFFIXES and path.is_file()


def tables_from_json(text: str, source: str) -> CaseTables:
    """Tell from its keys which program's network a JSON file holds, and read it."""
    document = parsed_json(text, source)
    if isinstance(document, dict) and document.keys() & {"baseMVA", "per_unit", "nw"}:
        from meshbench.inputs.powermodels import tables_from_powermodels

        return tables_from_powermodels(document, source)
    # pandapower's older layouts have no class.
    if isinstance(document, dict) and (
        document.get("_class") == "pandapowerNet" or "bus" in document
    ):
        from meshbench.inputs.pandapower.net import tables_from_document

        return tables_from_document(document, source)
    raise InputError(f"{source}: not a network as pandapower's to_json or PowerModels saves it")


def parsed_json(text: str, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """Python would keep the last of two elements with one key, and drop the other."""
        if len(result := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{source}: the key {key[:40]!r} stands twice in one object")
        return result

    try:
        with collector_paused():
            return json.loads(text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: not readable as JSON ({one_line(error)})") from None


# Formats that meshbench does not read, and the way to one that it does, if one is tested.

# The converters that were tried on these drop ratings, transformers or DC lines without a word.
_NO_ROUTE = "which meshbench does not read. No converter is known to keep all of such a grid"
_AS_RAW = "Export it as PSS/E RAW from the program that made it"
_PYPSA = f"a PyPSA network, {_NO_ROUTE}"
_NOT_READ = {
    **dict.fromkeys((".nc", ".h5"), _PYPSA),
    **dict.fromkeys((".xml", ".rdf", ".zip"), f"CGMES, it seems, {_NO_ROUTE}. {_AS_RAW}"),
    **dict.fromkeys((".uct", ".ucte"), f"UCTE-DEF, {_NO_ROUTE}. {_AS_RAW}"),
    **dict.fromkeys((".aux", ".pwb"), f"a PowerWorld file, {_NO_ROUTE}. {_AS_RAW}"),
    ".sav": "PSS/E's binary format, which meshbench does not read. Save it from PSS/E as RAW",
}


def redirection(path: Path) -> str:
    """What to do with a file or a folder of a known format that has no reader, or else nothing."""
    if not path.is_dir():
        what = _rawx(path) if path.suffix.lower() == ".rawx" else _NOT_READ.get(path.suffix.lower())
    elif (path / "buses.csv").exists():
        what = _PYPSA
    elif rawx := min(path.glob("*.rawx"), default=None):
        return redirection(rawx)
    else:
        what = next((_NOT_READ[s] for s in _NOT_READ if any(path.glob(f"*{s}"))), None)
    return f"{path}: this is {what}" if what else ""


def _rawx(path: Path) -> str:
    target = path.with_name(f"{path.stem}_converted.raw")  # a RAW file of its own name may exist
    return (
        "PSS/E RAWX, which meshbench does not read. Save it from PSS/E as RAW, or convert it with "
        "this line of Python. It prints what is lost, such as impedance correction tables: "
        f"import powerio; case = powerio.parse({str(path)!r}); "
        f"done = powerio.emit(case, 'psse35', {str(target)!r}); "
        "print(*[each.message for each in [*case.diagnostics, *done.diagnostics]], sep='\\n')"
    )
