"""Choose the reader for a file that holds data and no statements."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from meshbench.common.files import decode
from meshbench.errors import InputError, one_line
from meshbench.grid.tables import CaseTables
from meshbench.inputs.catalog import SUFFIXES, redirection

# The readers of files that hold data and no statements, by suffix.


def read_other_program(content: bytes, path: Path) -> CaseTables:
    """A file that is not MATPOWER's. Each reader is imported only if it is needed."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        return tables_from_json(decode(content, path), str(path))
    if suffix == ".raw":
        from meshbench.inputs.psse import tables_from_raw

        return tables_from_raw(decode(content, path), str(path))
    if suffix == ".xlsx":
        from meshbench.inputs.pandapower.net import tables_from_workbook

        return tables_from_workbook(content, str(path))
    raise InputError(redirection(path) or f"{path}: a case file must end in {', '.join(SUFFIXES)}")


# Read any JSON file, and tell which program's network it holds.


def tables_from_json(text: str, source: str) -> CaseTables:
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
        return json.loads(text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: not readable as JSON ({one_line(error)})") from None
