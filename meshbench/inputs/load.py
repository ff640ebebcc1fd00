"""Load a case file with the reader that its suffix and content call for."""

import operator
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from meshbench.common.files import decode, read_bytes
from meshbench.common.settings import COST, check_objective
from meshbench.grid.build import build_network
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables, tables_from_fields
from meshbench.inputs.catalog import CaseSource
from meshbench.inputs.matpower.converter import read_plain
from meshbench.inputs.matpower.editing import tables_as_edited
from meshbench.inputs.readers import read_other_program


def load_network(
    source: CaseSource,
    dc_lines: bool = False,
    objective: str = COST,
    apart: Callable[..., CaseTables] = operator.call,
) -> Network:
    """`apart` calls the readers that reach native code with a file's bytes."""
    check_objective(objective)
    content, path = read_bytes(source.path), source.path
    if path.suffix.lower() == ".m" and (fields := read_plain(decode(content, path))):
        tables = tables_from_fields(fields, str(path))
    else:
        tables = apart(_read_tables, content, path)
    tables = replace(tables, dc_lines_count=dc_lines or tables.dc_lines_count, objective=objective)
    return build_network(tables, source.name, content)


def _read_tables(content: bytes, path: Path) -> CaseTables:
    suffix = path.suffix.lower()
    if suffix == ".m":
        from meshbench.inputs.matpower.matlab import read_matlab

        return tables_as_edited(read_matlab(decode(content, path), str(path)), str(path))
    if suffix == ".mat":
        from meshbench.inputs.matpower.matfile import read_mat

        return tables_from_fields(read_mat(content, path), str(path))
    return read_other_program(content, path)
