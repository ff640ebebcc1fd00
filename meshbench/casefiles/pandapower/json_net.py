"""Read a pandapower network's JSON file as data."""

import json
from typing import Any

import pandas as pd

from meshbench.casefiles.json_file import parsed_json
from meshbench.casefiles.pandapower.characteristics import plain
from meshbench.casefiles.pandapower.plain_net import VALUES, is_needed, net_of, typed
from meshbench.errors import InputError


def net_from_document(document: dict[str, Any], source: str) -> Any:
    entries = document.get("_object", document)
    if isinstance(entries, str):  # as pandapower 2.0 wrote it
        entries = parsed_json(entries, source)
    tables = {}
    for name, entry in entries.items():
        cells = _cells(entry)
        if cells is None:
            if is_needed(name):
                raise InputError(f"{source}: `{name}` is not a table that is stored in this file")
        elif is_needed(name, cells.columns):
            types = entry.get("dtype")
            types = types if isinstance(types, dict) else {}
            tables[name] = typed(cells, types, f"{source}, {name}")
    values = entries
    if "_object" not in document:  # pandapower 1 may keep them in a table
        values = entries.get("parameters", {}).get("parameter", {}) | entries
    values = {name: _value(values[name]) for name in VALUES if name in values}
    options = {name: _value(each) for name, each in entries.get("user_pf_options", {}).items()}
    return net_of(tables, values, options)


def _value(saved: Any) -> Any:
    value = plain(saved)
    return value == "true" if value in ("true", "false") else value  # NumPy's are saved as text


def _cells(entry: Any) -> pd.DataFrame | None:
    """None for anything but a table, in one of the layouts that pandapower has written."""
    try:
        content = json.loads(entry["_object"]) if "_object" in entry else entry
        if "features" in content:  # a table of geopandas
            rows = {row["id"]: row["properties"] for row in content["features"]}
            return pd.DataFrame(list(rows.values()), list(rows), dtype=object)
        if content.keys() >= {"data", "index", "columns"}:
            return pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
        if all(isinstance(column, dict) for column in content.values()):
            return pd.DataFrame(content, dtype=object)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        pass
    return None
