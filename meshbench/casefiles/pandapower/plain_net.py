"""Make a pandapower network of a file's tables and plain values.

pandapower's own readers import the modules and open the paths that a file names. So no file is
given to them, and nothing in a file decides what kind of object is built.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from meshbench.casefiles.pandapower.characteristics import value_at
from meshbench.casefiles.pandapower.columns import BUS_COLUMNS, FLAGS, NUMBERS
from meshbench.casefiles.pandapower.rows import shown
from meshbench.errors import InputError

VALUES = ("version", "format_version", "f_hz", "sn_mva", "sn_kva", "OPF_converged")
_OPF_TABLES = (
    *NUMBERS,
    *(f"res_{name}" for name in NUMBERS),
    "poly_cost", "pwl_cost", "trafo_characteristic_table", "shunt_characteristic_table",
    "polynomial_cost", "piecewise_linear_cost",  # before pandapower 2
)  # fmt: skip


def is_needed(name: str, columns: Iterable[Any] = ()) -> bool:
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


def typed(cells: pd.DataFrame, stated_types: Mapping[str, Any], place: str) -> pd.DataFrame:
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


def net_of(
    tables: dict[str, pd.DataFrame], values: Mapping[str, Any], options: Mapping[str, Any]
) -> Any:
    """In today's layout, whichever version saved it. `options` are its `user_pf_options`."""
    import pandapower

    net = pandapower.create_empty_network(add_stdtypes=False)
    net.update({name: values[name] for name in VALUES if name in values})
    filled = {name: table for name, table in tables.items() if len(table)}
    net.update({name: table.copy() for name, table in filled.items() if name in _OPF_TABLES})
    pandapower.convert_format(net)
    _restore_forced_cells(net, filled)
    net.update({name: table for name, table in filled.items() if name not in _OPF_TABLES})
    if "characteristic" in filled:
        net.characteristic["object"] = _curves(net.characteristic["object"])
    net.user_pf_options = dict(options)
    return net


def _restore_forced_cells(net: Any, tables: dict[str, pd.DataFrame]) -> None:
    """Converting an older layout forces cells into their columns' types, which hides faults."""
    for name in NUMBERS.keys() & tables.keys():
        columns = ["in_service", "closed", *BUS_COLUMNS.get(name, ()), *FLAGS.get(name, ())]
        for column, written in tables[name].filter(items=columns).items():
            net[name][column] = np.where(written.isna(), net[name][column], written)


def _curves(stored: pd.Series) -> list[Callable[[float], np.ndarray]]:
    """Most belong to controllers, so each is read only once a transformer asks for its value."""
    return [partial(value_at, index, cell) for index, cell in stored.items()]
