"""A file that was converted before does not wait for pandapower, and the cache does no harm."""

import subprocess
import sys

import numpy as np
import pytest
from support import PLAIN, assert_same_tables

import meshbench
from meshbench.inputs.catalog import known_cases
from meshbench.inputs.matpower import converter


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "meshbench" / "tables"


@pytest.mark.slow
def test_neither_a_second_load_nor_a_measured_run_imports_pandapower(folder):
    meshbench.load_case(PLAIN)
    script = f"""
import sys
from meshbench.benchmark.imports import import_solvers
import_solvers()
import meshbench
from meshbench.benchmark.measure import Settings, Task, measure
from meshbench.formats.selection import find_formulation
format = find_formulation("approx-3")
row = measure(Task(meshbench.load_case({str(PLAIN)!r}), format, Settings(), (), None))
print(row.run.pf_converged, *{{"pandapower", "scipy.stats"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"


def test_a_result_is_computed_once(folder):
    converter.cached("key", lambda: {"table": np.ones(1)})
    assert converter.cached("key", lambda: {"table": np.zeros(1)}) == {"table": 1}


def test_an_edit_is_seen_though_name_and_size_are_the_same(folder, tmp_path):
    path, demands = tmp_path / "grid.m", []
    for demand in ("41", "42"):
        text = known_cases()["case9"].read_text()
        path.write_text(text.replace("\t90\t30", f"\t{demand}\t30"))
        demands.append(meshbench.load_case(path).tables.bus[4, 2])
    assert demands == [41, 42]


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped", "folder"])
def test_a_damaged_entry_is_only_a_miss(folder, damage):
    meshbench.load_case("case9")
    (other,) = folder.iterdir()
    expected = meshbench.load_case(PLAIN).tables
    (entry,) = set(folder.iterdir()) - {other}
    content = entry.read_bytes()
    entry.unlink()
    if damage == "folder":
        entry.mkdir()
    else:
        flipped = content.replace(np.float64(85).tobytes(), np.float64(84).tobytes(), 1)
        assert flipped != content
        kinds = {"empty": b"", "cut": content[:500], "flipped": flipped}
        entry.write_bytes(kinds.get(damage, other.read_bytes()))
    assert_same_tables(meshbench.load_case(PLAIN).tables, expected)


def test_a_cache_that_cannot_be_written_is_only_a_miss(folder):
    folder.parent.write_text("a file, where the folder should be")
    assert len(meshbench.load_case(PLAIN).buses) == 5


def test_the_cache_is_bounded(folder, monkeypatch):
    monkeypatch.setattr(converter, "MAX_BYTES", 30_000)
    for number in range(10):
        converter.cached(str(number), lambda: {"table": np.zeros(1000)})
    assert len(list(folder.iterdir())) == 3
