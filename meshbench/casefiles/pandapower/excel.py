"""Read a pandapower network's Excel file as data."""

import io
import json
import zipfile
from collections import defaultdict
from contextlib import suppress
from typing import Any

import pandas as pd

from meshbench.casefiles.matpower.matlab.limits import MAX_ARRAY_CELLS
from meshbench.casefiles.pandapower.plain_net import is_needed, net_of, typed
from meshbench.errors import InputError
from meshbench.system.files import MAX_FILE_BYTES

_SETTINGS = ("dtypes", "parameters", "user_pf_options")


def net_from_workbook(content: bytes, source: str) -> Any:
    sheets = _needed_sheets(content, source)
    if "bus" not in sheets:
        raise InputError(
            f"{source}: it has no sheet `bus`, so pandapower's to_excel did not save it"
        )
    stated, parameters, options = (sheets.pop(name, pd.DataFrame()) for name in _SETTINGS)
    types = defaultdict[str, dict[str, str]](dict)
    for each in stated.itertuples():
        types[each.element][each.column] = each.dtype
    tables = {}
    for name, cells in sheets.items():
        if "in_service" in cells and len(blank := cells.index[cells.in_service.isna()]):
            cause = "in_service is blank, but it must be true or false"
            raise InputError(f"{source}, {name} {blank[0]}: {cause}")
        tables[name] = typed(cells, types[name], f"{source}, {name}")
    if "points" in tables.get("pwl_cost", ()):
        tables["pwl_cost"]["points"] = tables["pwl_cost"].points.map(_as_list)
    if "parameter" in parameters:  # pandapower 1 has a row for each
        parameters = parameters.T
    return net_of(tables, _first_row(parameters), _first_row(options))


def _needed_sheets(content: bytes, source: str) -> dict[str, pd.DataFrame]:
    try:
        unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except zipfile.BadZipFile:
        raise InputError(f"{source}: not an Excel workbook, or a damaged one") from None
    if unpacked > MAX_FILE_BYTES:
        raise InputError(f"{source}: unpacked, it is over the limit of {MAX_FILE_BYTES >> 20} MiB")
    sheets = {}
    with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as file:
        for sheet in file.book.worksheets:
            sheet.reset_dimensions()  # the stated ones may be wrong
            if sheet.title in _SETTINGS or is_needed(sheet.title, next(sheet.values, ())):
                _refuse_far_cells(sheet, source)
                cells = file.parse(sheet.title, index_col=0, dtype=object)
                sheets[sheet.title] = cells.dropna(how="all")
    return sheets


def _refuse_far_cells(sheet: Any, source: str) -> None:
    """pandas would fill in all the blank cells before the farthest one."""
    width = 0
    for height, row in enumerate(sheet.values, start=1):
        if row.count(None) < len(row):
            width = max(width, len(row))
            if width * height > MAX_ARRAY_CELLS:
                raise InputError(
                    f"{source}, sheet {sheet.title}: it reaches to row {height} and column "
                    f"{width}, which is over the limit of {MAX_ARRAY_CELLS:,} cells"
                )


def _first_row(cells: pd.DataFrame) -> dict[Any, Any]:
    return cells.iloc[0].to_dict() if len(cells) else {}


def _as_list(cell: Any) -> Any:
    """Excel holds a list as text. Any other cell is left for the check of costs to refuse."""
    with suppress(RecursionError, TypeError, ValueError):
        return json.loads(cell)
    return cell
