"""Make a pandapower network of the tables and plain values in its JSON or Excel file.

pandapower's own readers import the modules and open the paths that a file names. So no file is
given to them, and nothing in a file decides what kind of object is built.
"""

import io
import json
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator, interp1d

from meshbench.common.input_limits import MAX_ARRAY_CELLS
from meshbench.errors import InputError
from meshbench.inputs.pandapower.coordinates import bus_coordinates
from meshbench.inputs.pandapower.schema import BUS, FLAGS, SCHEMA, columns_of, shown
from meshbench.inputs.readers import parsed_json

_VALUES = ("version", "format_version", "f_hz", "sn_mva", "sn_kva", "OPF_converged")
_OPF_TABLES = (
    *SCHEMA,
    *(f"res_{name}" for name in SCHEMA),
    "poly_cost", "pwl_cost", "trafo_characteristic_table", "shunt_characteristic_table",
    "polynomial_cost", "piecewise_linear_cost",  # before pandapower 2
)  # fmt: skip
_SETTINGS = ("dtypes", "parameters", "user_pf_options", "bus_geodata")  # sheets of a workbook


def net_from_document(document: dict[str, Any], source: str) -> Any:
    entries = document.get("_object", document)
    if isinstance(entries, str):  # as pandapower 2.0 wrote it
        entries = parsed_json(entries, source)
    tables = {}
    for name, entry in entries.items():
        cells = _cells(entry)
        if cells is None:
            if _is_needed(name):
                raise InputError(f"{source}: `{name}` is not a table that is stored in this file")
        elif _is_needed(name, cells.columns):
            types = entry.get("dtype")
            types = types if isinstance(types, dict) else {}
            tables[name] = _typed(cells, types, f"{source}, {name}")
    values = entries
    if "_object" not in document:  # pandapower 1 may keep them in a table
        values = entries.get("parameters", {}).get("parameter", {}) | entries
    values = {name: _value(values[name]) for name in _VALUES if name in values}
    options = {name: _value(each) for name, each in entries.get("user_pf_options", {}).items()}
    net = _net_of(tables, values, options)
    net["bus_geodata"] = bus_coordinates(*(_cells(entries.get(n)) for n in ("bus", "bus_geodata")))
    return net


def _value(saved: Any) -> Any:
    value = _plain(saved)
    return value == "true" if value in ("true", "false") else value  # NumPy's are saved as text


def _cells(entry: Any) -> pd.DataFrame | None:
    """Read a table in any layout that pandapower has written. Anything else gives None."""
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


def net_from_workbook(content: bytes, source: str) -> Any:
    sheets = _needed_sheets(content, source)
    if "bus" not in sheets:
        raise InputError(
            f"{source}: it has no sheet `bus`, so pandapower's to_excel did not save it"
        )
    stated, parameters, options, geodata = (sheets.pop(name, pd.DataFrame()) for name in _SETTINGS)
    types = defaultdict[str, dict[str, str]](dict)
    for each in stated.itertuples():
        types[each.element][each.column] = each.dtype
    tables = {}
    for name, cells in sheets.items():
        if "in_service" in cells and len(blank := cells.index[cells.in_service.isna()]):
            cause = "in_service is blank, but it must be true or false"
            raise InputError(f"{source}, {name} {blank[0]}: {cause}")
        tables[name] = _typed(cells, types[name], f"{source}, {name}")
    if "points" in tables.get("pwl_cost", ()):
        tables["pwl_cost"]["points"] = tables["pwl_cost"].points.map(_as_list)
    if "parameter" in parameters:  # pandapower 1 has a row for each
        parameters = parameters.T
    net = _net_of(tables, _first_row(parameters), _first_row(options))
    net["bus_geodata"] = bus_coordinates(sheets["bus"], geodata)
    return net


def _needed_sheets(content: bytes, source: str) -> dict[str, pd.DataFrame]:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        raise InputError(f"{source}: not an Excel workbook, or a damaged one")
    sheets = {}
    with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as file:
        for sheet in file.book.worksheets:
            sheet.reset_dimensions()  # the stated ones may be wrong
            if sheet.title in _SETTINGS or _is_needed(sheet.title, next(sheet.values, ())):
                _refuse_far_cells(sheet, source)
                cells = file.parse(sheet.title, index_col=0, dtype=object)
                sheets[sheet.title] = cells.dropna(how="all")
    return sheets


def _refuse_far_cells(sheet: Any, source: str) -> None:
    """pandas would fill in all the blank cells before the farthest one."""
    width = seen = 0
    for height, row in enumerate(sheet.values, start=1):
        seen += max(len(row), 5)  # blank rows take time too
        is_filled = row.count(None) < len(row)
        width = max(width, len(row)) if is_filled else width
        if max(seen, width * height if is_filled else 0) > MAX_ARRAY_CELLS:
            raise InputError(
                f"{source}, sheet {sheet.title}: it reaches to row {height} and column "
                f"{max(width, len(row))}, which is over the limit of {MAX_ARRAY_CELLS:,} cells"
            )


def _first_row(cells: pd.DataFrame) -> dict[Any, Any]:
    return cells.iloc[0].to_dict() if len(cells) else {}


def _as_list(cell: Any) -> Any:
    """Excel holds a list as text. Any other cell is left for the check of costs to refuse."""
    with suppress(RecursionError, TypeError, ValueError):
        return json.loads(cell)
    return cell


def _is_needed(name: str, columns: Iterable[Any] = ()) -> bool:
    """Any table with a status is needed too, as it may hold equipment that must not be lost."""
    if name in (*_OPF_TABLES, "characteristic"):
        return True
    if not name.isidentifier() or name.startswith("_"):
        return False
    return "in_service" in columns or has_status(name)


def has_status(name: str) -> bool:
    """Whether pandapower knows this table, as one whose rows are in service or out of it."""
    from pandapower.network_structure import get_structure_dict

    columns = get_structure_dict().get(name)
    return isinstance(columns, dict) and "in_service" in columns


def _typed(cells: pd.DataFrame, stated_types: Mapping[str, Any], place: str) -> pd.DataFrame:
    """The cells decide a column's type. The stated one only tells blank numbers from blank text.

    Forced into the stated type, the text "no" would become true, and bus 1.5 would become bus 1.
    """
    if cells.columns.has_duplicates:
        twice = cells.columns[cells.columns.duplicated()][0]
        raise InputError(f"{place}: two columns are called {twice}")
    columns = {}
    for column in cells.columns.drop("geo", errors="ignore"):
        is_number = str(stated_types.get(column, "float")).lower().startswith(("float", "int"))
        values = cells[column].to_numpy(dtype=object, copy=True)
        values[pd.isna(values)] = np.nan if is_number else None
        columns[column] = values.tolist()
    table = pd.DataFrame(columns, index=range(len(cells)))
    index = pd.to_numeric(cells.index, errors="coerce")
    if len(odd := cells.index[index % 1 != 0]):
        raise InputError(f"{place}: a row's index is {shown(odd[0])}, but must be a whole number")
    return table.set_axis(index.astype(np.int64))


def _net_of(
    tables: dict[str, pd.DataFrame], values: Mapping[str, Any], options: Mapping[str, Any]
) -> Any:
    """Build the network in today's layout. `options` are its `user_pf_options`."""
    import pandapower

    net = pandapower.create_empty_network(add_stdtypes=False)
    net.update({name: values[name] for name in _VALUES if name in values})
    filled = {name: table for name, table in tables.items() if len(table)}
    net.update({name: table.copy() for name, table in filled.items() if name in _OPF_TABLES})
    pandapower.convert_format(net)
    _restore_forced_cells(net, filled)
    net.update({name: table for name, table in filled.items() if name not in _OPF_TABLES})
    if "characteristic" in filled:
        # Most belong to controllers, so each is read only once a transformer asks for its value.
        curves = net.characteristic["object"].items()
        net.characteristic["object"] = [partial(_value_at, *each) for each in curves]
    net.user_pf_options = dict(options)
    return net


def _restore_forced_cells(net: Any, tables: dict[str, pd.DataFrame]) -> None:
    """Converting an older layout forces cells into their columns' types, which hides faults."""
    for name in SCHEMA.keys() & tables.keys():
        columns = ["in_service", "closed", *columns_of(name, BUS, *FLAGS)]
        for column, written in tables[name].filter(items=columns).items():
            net[name][column] = np.where(written.isna(), net[name][column], written)


def _plain(value: Any) -> Any:
    """Give a saved number or list without the name of its class."""
    if isinstance(value, dict) and "_object" in value:
        return _plain(value["_object"])
    return list(map(_plain, value)) if isinstance(value, list) else value


def _value_at(index: Any, saved: Any, position: float) -> np.ndarray:
    """Evaluate a curve with which pandapower 2 makes a transformer's impedance follow its tap.

    `saved` is the curve as a file has it: JSON, with the curve's own fields as JSON inside.
    """
    saved = json.loads(saved) if isinstance(saved, str) else saved
    kind, fields = saved["_class"], json.loads(saved["_object"])
    if kind not in ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic"):
        raise ValueError(f"characteristic {index} is a {kind}, which is not one of pandapower's")
    is_logarithmic = kind == "LogSplineCharacteristic"
    keys = ("_x_vals", "_y_vals") if is_logarithmic else ("x_vals", "y_vals")
    x, y = (np.array(_plain(fields[key]), dtype=float) for key in keys)
    if kind == "Characteristic":
        return np.interp(position, x, y)
    options = fields | fields.get("kwargs", {})
    if fields.get("interpolator_kind") == "Pchip":
        spline = PchipInterpolator(x, y, extrapolate=options.get("extrapolate"))
    else:
        outside = _plain(options.get("fill_value", "extrapolate"))
        outside = tuple(outside) if isinstance(outside, list) else outside
        degree = options.get("kind", "quadratic")
        spline = interp1d(x, y, degree, bounds_error=False, fill_value=outside)
    return 10 ** spline(np.log10(position)) if is_logarithmic else spline(position)
