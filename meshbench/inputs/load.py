"""Load a case file as a network."""

import operator
from collections.abc import Callable
from dataclasses import replace

from meshbench.common.files import decode, read_bytes
from meshbench.common.settings import COST, check_objective
from meshbench.grid.build import build_network
from meshbench.grid.network import Network
from meshbench.grid.tables import CaseTables, tables_from_fields
from meshbench.inputs.catalog import CaseSource
from meshbench.inputs.matpower.converter import read_plain
from meshbench.inputs.readers import read_tables


def load_network(
    source: CaseSource,
    dc_lines: bool = False,
    objective: str = COST,
    in_worker: Callable[..., CaseTables] = operator.call,
) -> Network:
    """A bad file can crash a reader, so all but plain MATPOWER text is read by `in_worker`."""
    check_objective(objective)
    content, path = read_bytes(source.path), source.path
    if path.suffix.lower() == ".m" and (fields := read_plain(decode(content, path))):
        tables = tables_from_fields(fields, str(path))
    else:
        tables = in_worker(read_tables, content, path)
    tables = replace(tables, dc_lines_count=dc_lines or tables.dc_lines_count, objective=objective)
    return build_network(tables, source.name, content)
