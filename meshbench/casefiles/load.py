"""Load a case file with the reader that its suffix and content call for."""

import operator
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from meshbench.casefiles.converter import read_plain
from meshbench.catalog.sources import SUFFIXES, CaseSource
from meshbench.errors import InputError
from meshbench.files import decode, read_bytes
from meshbench.network.build import build_network
from meshbench.network.data import Network
from meshbench.network.tables import CaseTables, tables_from_fields


def load_network(
    source: CaseSource, dc_lines: bool = False, apart: Callable[..., CaseTables] = operator.call
) -> Network:
    """`apart` calls the readers that reach native code with a file's bytes."""
    content, path = read_bytes(source.path), source.path
    if path.suffix.lower() == ".m" and (fields := read_plain(decode(content, path))):
        tables = tables_from_fields(fields, str(path))
    else:
        tables = apart(_read_tables, content, path)
    tables = replace(tables, dc_lines_count=dc_lines or tables.dc_lines_count)
    return build_network(tables, source.name, content)


def _read_tables(content: bytes, path: Path) -> CaseTables:
    suffix = path.suffix.lower()
    if suffix == ".m":
        from meshbench.casefiles.matlab import read_matlab

        return tables_from_fields(read_matlab(decode(content, path), str(path)), str(path))
    if suffix == ".mat":
        from meshbench.casefiles.matfile import read_mat

        return tables_from_fields(read_mat(content, path), str(path))
    if suffix == ".json":
        from meshbench.casefiles.pandapower_net import tables_from_json

        return tables_from_json(decode(content, path), str(path))
    raise InputError(f"{path}: a case file must end in {', '.join(SUFFIXES)}")
