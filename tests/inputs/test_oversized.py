"""An oversized input is refused under a cap on memory, and the largest real ones are within."""

import gzip
import io
import json
import shutil
import struct
import sys
import tarfile
import zipfile
import zlib
from collections import Counter
from itertools import chain, repeat

import h5py
import pytest
from made_up_sets import write_pglearn
from support import PLAIN, ROOT, cli

import meshbench
from meshbench.common import input_limits
from meshbench.common.csv_files import find_table
from meshbench.common.files import read_bytes
from meshbench.common.input_limits import CSV, JSON, MIB, Count, FileLimits, check_content
from meshbench.errors import InputError
from meshbench.results.folder.runs_file import read_manifest

FAULTS = ROOT / "cases" / "faults"
RAW_HEAD = "0, 100.0, 33\n\n\n"
MEMORY_CAP = 500 * 10**6
CPU_CAP = 8  # seconds, which leaves room for a slow machine


def write(path, head, piece, millions, tail="", opener=open):
    path.parent.mkdir(exist_ok=True)
    with opener(path, "wb") as file:
        blocks = repeat(piece.encode() * 100_000, round(10 * millions))
        for block in chain([head.encode()], blocks, [tail.encode()]):
            file.write(block)
    return path


def quick_gzip(path, mode):
    return gzip.open(path, mode, 1)


def as_case(name, *content):
    return lambda folder: ["cases", write(folder / name, *content)]


def as_scenarios(*content):
    flags = ["solve", "--case", PLAIN, "--scenario", "row-1", "--scenarios"]
    return lambda folder: [*flags, write(folder / "demand.csv", *content)]


def as_answer(name, *content):
    def command(folder):
        path = write(folder / "answers" / name, *content)
        return ["run", "--case", PLAIN, "--format", "dc", "--answers", f"mine={path.parent}"]

    return command


def as_grid_of_a_set(*content):
    def command(folder):
        split = write_pglearn(folder / "set" / "test")
        write(split.parent / "case.json.gz", *content, opener=quick_gzip)
        return ["solve", "--dataset", split, "--scenario", "sample-1"]

    return command


def as_example(*content):
    def command(folder):
        with tarfile.open(path := folder / "set.tar.gz", "w:gz", compresslevel=1) as tar:
            tar.add(write(folder / "example_0.json", *content), "example_0.json")
        return ["solve", "--dataset", path, "--scenario", "example_0"]

    return command


def in_a_workbook(*content):
    def command(folder):
        path = shutil.copyfile(FAULTS / "far_cell.xlsx", folder / "grid.xlsx")
        with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
            book.write(write(folder / "part", *content), "xl/worksheets/sheet9.xml")
        return ["cases", path]

    return command


def with_blank_cells_far_right(folder):
    rows = b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (n, n) for n in range(2, 100_000))
    with (
        zipfile.ZipFile(FAULTS / "far_cell.xlsx") as given,
        zipfile.ZipFile(path := folder / "grid.xlsx", "w") as book,
    ):
        for name in given.namelist():
            book.writestr(name, given.read(name).replace(b"</row>", b"</row>" + rows, 1))
    return ["cases", path]


def with_empty_mat_cells(folder):
    """A compressed cell array: its class, dimensions and name, and then each cell's tag."""
    head = struct.pack("<8I2H4s", 6, 8, 1, 0, 5, 8, 15_000_000, 1, 1, 3, b"mpc")
    array = head + struct.pack("<2I", 14, 0) * 15_000_000
    packed = zlib.compress(struct.pack("<2I", 14, len(array)) + array, 1)
    start = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed))
    (path := folder / "grid.mat").write_bytes(start + packed)
    return ["cases", path]


def as_runs(*content):
    return lambda folder: ["report", write(folder / "runs.csv", *content).parent]


EMPTY_LISTS, LISTS = ("[", "[],", 35, "[]]"), "3,000,000 lists and objects"
OVERSIZED = {
    "far cell": (lambda folder: ["cases", FAULTS / "far_cell.xlsx"], "10,000,000 cells"),
    "suite": (
        lambda folder: ["run", "--suite", write(folder / "s.txt", "", "case9\n", 0.1)],
        "10,000 lines",
    ),
    "blank cells": (with_blank_cells_far_right, "10,000,000 cells"),
    "cells in a .mat": (with_empty_mat_cells, "500,000 cells"),
    "tiny cells": (in_a_workbook("<row>", "<c/>", 25), "12,000,000 XML tags"),
    "lists as a case": (as_case("grid.json", *EMPTY_LISTS), LISTS),
    "lists as an answer": (as_answer("mesh_plain.json", *EMPTY_LISTS), LISTS),
    "lists in PGLearn": (as_grid_of_a_set(*EMPTY_LISTS), LISTS),
    "lists in OPFData": (as_example(*EMPTY_LISTS), LISTS),
    "tiny strings": (as_case("grid.json", "[", '"ab",', 25, "0]"), "16,000,000 keys and values"),
    "titles": (as_scenarios("", "a,", 50), "8,000,000 characters in a line"),
    "fewer titles": (as_scenarios("", "ab,", 2.5), "250,000 columns"),
    "tiny scenarios": (as_scenarios("scale\n", "1\n", 60), "10,000,000 lines"),
    "tiny runs": (as_runs("", "a\r", 20), "10,000,000 lines"),
    "commas in RAW": (as_case("grid.raw", RAW_HEAD, ",", 120), "10,000 characters in a line"),
    "fields in RAW": (as_case("grid.raw", RAW_HEAD, "," * 150 + "\n", 0.8), "12,000,000 fields"),
    "tiny records": (as_case("grid.raw", RAW_HEAD + "1\n0\n", "1\n", 60), "1,000,000 lines"),
    "rows in MATLAB": (as_case("grid.m", "mpc.bus = [", "1;", 60, "];"), "1,500,000 rows"),
    "a row in MATLAB": (as_case("grid.m", "mpc.bus = [", "12 ", 40, "];"), "10,000,000 numbers"),
    "names in MATLAB": (as_case("grid.m", "names = {", "'a',", 30, "};"), "10,000,000 numbers"),
    "a row in Octave's text": (as_case("grid.mat", "#\n", "12 ", 40), "20,000,000 numbers"),
    "lines in Octave's text": (as_case("grid.mat", "", "#\n", 60), "3,000,000 lines"),
}


def set_caps():
    """They hold for the command and for each of its workers."""
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_CAP, CPU_CAP))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("kind", OVERSIZED)
def test_an_oversized_input_is_refused_under_a_cap_on_memory(tmp_path, kind):
    command, limit = OVERSIZED[kind]
    try:
        done = cli(*command(tmp_path), cwd=tmp_path, expect=2, preexec_fn=set_caps)
    finally:
        shutil.rmtree(tmp_path)
    assert f"over the limit of {limit}" in done.stderr and len(done.stderr) < 500


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_file_at_its_limits_is_read_whole_and_one_beyond_is_not(tmp_path, encoding, end):
    limits = FileLimits(counts=(Count("lines", "\n", 3), Count("cells", ",;", 3)), line_length=5)

    def read(text):
        (tmp_path / "a").write_bytes(content := text.replace("\n", end).encode(encoding))
        assert read_bytes(tmp_path / "a", limits) == content

    read("é,b\n12;45\nc,d\n")
    beyond = {
        "é,b\n12;45\nc,d\n\n": "a: .* 3 lines",
        "é,b\n12;45\nc,d,\n": "a: .* 3 cells",
        "é,b\n12;456\nc,d\n": "a, line 2: .* 5 characters",
    }
    for text, message in beyond.items():
        with pytest.raises(InputError, match=message):
            read(text)


def test_a_long_line_is_found_across_blocks():
    short = b"123456789\n" * (MIB // 10)  # the block ends six characters into the next line
    check_content(io.BytesIO(short * 2), FileLimits(line_length=9), "a")
    for lines in short, short * 2:
        with pytest.raises(InputError, match=f"line {len(lines) // 10 + 1}: "):
            check_content(io.BytesIO(lines + b"1234567890\n"), FileLimits(line_length=9), "a")


def test_a_packed_file_is_measured_unpacked_and_parts_share_their_limits():
    packed = gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(b" " * 2 * MIB)))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        check_content(packed, FileLimits(MIB), "a")
    limits, found = FileLimits(counts=(Count("tags", "<", 3),)), Counter()
    check_content(io.BytesIO(b"<<"), limits, "a", found)
    with pytest.raises(InputError, match="limit of 3 tags"):
        check_content(io.BytesIO(b"<<"), limits, "a", found)


def test_a_wide_line_is_refused_at_its_place(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* 250,000 columns"):
        find_table("a\n" + "," * input_limits.MAX_COLUMNS, tmp_path, list)
    (tmp_path / "grid.raw").write_text(RAW_HEAD + "," * 201)
    with pytest.raises(InputError, match=r"line 4: .* 200 fields"):
        meshbench.load_case(tmp_path / "grid.raw")


def test_deep_nesting_in_a_small_file_gives_no_traceback(tmp_path):
    split = write_pglearn(tmp_path / "test")
    for name in "case.json", "run.json":
        write(tmp_path / name, "", "[", 0.1)
    with pytest.raises(InputError, match=r"case.json: not readable as JSON"):
        meshbench.load_case(tmp_path / "case.json")
    with pytest.raises(InputError, match=r"case.json: it cannot be read"):
        meshbench.scenarios(dataset=split)
    assert "format_version" not in read_manifest(tmp_path)


def test_a_row_is_not_read_from_a_huge_chunk(tmp_path):
    split = write_pglearn(tmp_path / "test", packed=False)
    with h5py.File(split / "input.h5", "r+") as file:
        del file["pd"]
        file.create_dataset("pd", (4, 3), "f4", maxshape=(None, 3), chunks=(10**8, 3))
    with pytest.raises(InputError, match="a chunk of `pd` is over the limit of 256 MiB"):
        meshbench.scenarios(dataset=split)


def is_within(limits, piece, copies):
    counts = (copies * sum(map(piece.count, each.marks)) <= each.most for each in limits.counts)
    return copies * len(piece) <= limits.size and all(counts)


def test_a_year_of_quarter_hours_for_4000_loads_is_within_the_limits():
    row = "2024-01-01 00:15" + ",12.345" * 4000 + "\n"
    assert is_within(CSV, row, 366 * 96) and len(row) < CSV.line_length


def test_the_largest_case_of_pglib_as_json_is_within_the_limits():
    """It has 78,484 buses, and for each at most two branches, a load and a generator or shunt."""

    def element(fields):
        return {f"field_{n}": 0.0125 for n in range(fields)} | {"source_id": ["branch", 123456]}

    for_each_bus = json.dumps([element(fields) for fields in (10, 19, 19, 5, 25)], separators=",:")
    assert is_within(JSON, for_each_bus, 78_484)
