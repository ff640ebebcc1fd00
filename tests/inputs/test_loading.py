"""Reading cases as people save them, and refusing or warning."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from support import (
    PLAIN,
    QUIRKS,
    SMALL,
    assert_same_tables,
    load,
    needs,
    octave,
    plain_with,
    solved,
)  # fmt: skip

import meshbench
from meshbench import CaseWarning, InputError
from meshbench.common.input_limits import MAX_FILE_BYTES
from meshbench.inputs.matpower.matfile import read_mat
from meshbench.inputs.suites import load_suite
from meshbench.opf.diagnosis.describe import describe

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_cases_and_suites_as_people_save_them(tmp_path, encoding, newline):
    case, suite = tmp_path / "réseau d'été" / "Süd 1.M", tmp_path / "mine.txt"
    case.parent.mkdir()
    text = (SMALL / "mesh_names_and_extras.m").read_text(encoding="utf-8")
    case.write_bytes(text.replace("\n", newline).encode(encoding))
    lines = ["# mine", "limit = MVA", "", "  réseau d'été\\Süd 1.M  # ours", '"ieee14"']
    suite.write_bytes(newline.join(lines).encode(encoding))
    found = load_suite(suite)
    assert [(each.name, each.limit) for each in found.cases] == [
        ("Süd 1", "mva"),
        ("case14", "mva"),
    ]
    assert_same_tables(meshbench.load_case(found.cases[0].path).tables, load(PLAIN).tables)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.bus(2, 3) = NaN;", "bus row 2: PD is nan"),
        ("mpc.bus(2, 2) = 7;", "bus row 2: bus type 7"),
        ("mpc.bus(3, 13) = 1.2;", "bus row 3: VMIN (1.2) is above VMAX"),
        ("mpc.gen(3, 1) = 2.5;", "gen row 3: bus 2.5 does not exist"),
        ("mpc.gen(:, 8) = 0;", "no generator in service"),
        ("mpc.gen(1, 11:12) = [9 5];", "gen row 1: PC1 (9) is above PC2"),
        ("mpc.branch(4, 6) = -1;", "branch row 4: RATE_A is -1"),
        ("mpc.branch(4, 11) = 2;", "branch row 4: status 2"),
        ("mpc.branch(4, 12:13) = [9 3];", "branch row 4: ANGMIN"),
        ("mpc.branch(:, 9:end) = [];", "branch row 1: 8 columns"),
        ("mpc.gencost(3, :) = [];", "gencost has 2 rows"),
        ("mpc.gencost(2, 4) = 4;", "gencost row 2: NCOST is 4"),
        ("mpc.gencost(2, 1:8) = [1 0 0 2 5 0 5 9];", "gencost row 2: the powers"),
        ("mpc.baseMVA = 0;", "baseMVA"),
        ("mpc.version = '3';", "version"),
        ("mpc.A = [1 2];", "user-defined constraints"),
        ("mpc.switch = [1 2 0 0 0 99 1; 1 3 0 0 1 99 1];", "switch row 2: it is in service"),
        ("mpc.switch = [1 2 1];", "switch row 1: it is in service"),
        ("mpc.storage = [3 10 0 ones(1, 14)];", "storage row 1: it is in service"),
        ("mpc.convdc = ones(1, 34);", "convdc row 1: it is in service"),
        ("mpc.buslink = [1 4 1 1];", "buslink row 1: it is in service"),
        ("mpc.userfcn.status.reserves = 1;", "toggle_reserves has switched on"),
    ],
)
def test_meaningless_tables_are_refused(tmp_path, statement, message):
    with pytest.raises(InputError, match=rf"edited\.m.*{re.escape(message)}"):
        meshbench.load_case(plain_with(tmp_path, statement))


@pytest.mark.parametrize(
    ("statement", "warning"),
    [
        ("mpc.bus(1, 2) = 2;", "no reference bus, so bus 1"),
        ("mpc.dcline = [1 5 1 10 9];", "`dcline`"),
        ("mpc.storage.power = 5; mpc.label = 'text';", "`storage`"),
        ("mpc.switch = [1 2 0 0 0 99 1; 1 3 0 0 1 99 0];", "`switch`"),
        ("mpc.storage = [3 0 0 ones(1, 14); 3 10 0 ones(1, 13) 0];", "`storage`"),
        ("mpc.bus(6, :) = [8 1 0 0 0 0 1 1 0 1 1 1.1 0.9];", r"island \(bus 8\)"),
    ],
)
def test_warnings_name_what_was_left_out_or_filled_in(tmp_path, statement, warning):
    with pytest.warns(CaseWarning, match=warning) as caught:
        solution = solved(plain_with(tmp_path, statement), limit="mva")
    assert len(caught) == 1
    assert solution.objective == pytest.approx(QUIRKS["mesh_plain"]["objective_mva"], rel=1e-6)


@pytest.mark.parametrize("format", ["exact-1", "approx-1", "polar", "dc", "refined", "pypower"])
def test_demand_that_no_generator_reaches_is_infeasible(tmp_path, format):
    with pytest.warns(CaseWarning):
        solution = meshbench.solve(plain_with(tmp_path, "mpc.branch(5:6, 11) = 0;"), format)
    assert solution.status == "infeasible"


@pytest.mark.parametrize("format", ["exact-2", "approx-3", "polar", "soc", "dc", "refined"])
def test_a_single_bus(tmp_path, format):
    statements = "mpc.bus(2:5, 2) = 4; mpc.bus(1, 3) = 100; mpc.branch = [];"
    solution = solved(plain_with(tmp_path, statements), format)
    assert solution.objective == pytest.approx(0.011 * 100**2 + 17 * 100 + 120)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        meshbench.load_case(tmp_path / "huge.m")


def two_bus_fields():
    tables = load(PLAIN).tables
    return {
        "version": "2", "baseMVA": 100.0, "bus": tables.bus[:2], "gen": tables.gen[:1],
        "branch": tables.branch[:1], "gencost": tables.gencost[:1],
    }  # fmt: skip


@pytest.mark.parametrize("layout", ["mpc", "other", "separate", "compressed", "hdf5"])
def test_mat_files_with_one_generator_and_one_branch(tmp_path, layout):
    fields, path = two_bus_fields(), tmp_path / "two.mat"
    if layout == "hdf5":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in fields.items():
                text = isinstance(value, str)
                file[f"mpc/{name}"] = np.uint16([[ord(value)]]) if text else np.atleast_2d(value).T
                file[f"mpc/{name}"].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    else:
        variables = {"other": {"grid": fields}, "separate": fields}.get(layout, {"mpc": fields})
        scipy.io.savemat(path, variables, do_compression=layout == "compressed")
    tables = meshbench.load_case(path).tables
    for name in ("bus", "gen", "branch", "gencost"):
        np.testing.assert_array_equal(getattr(tables, name), fields[name])


def test_matlabs_own_version_7_3_file_is_read():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy has no test data")
    assert read_mat(path.read_bytes(), path)["testdouble"] == pytest.approx(
        np.pi / 4 * np.arange(9)[None]
    )


@needs("octave-cli")
def test_mat_files_as_octave_saves_them(tmp_path):
    octave(
        "mpc = case14; save text.mat mpc; save -v6 six.mat mpc; save -v7 seven.mat mpc;", tmp_path
    )
    for name in ("text", "six", "seven"):
        assert_same_tables(
            meshbench.load_case(tmp_path / f"{name}.mat").tables, load("case14").tables
        )


@pytest.mark.parametrize("name", ["junk.mat", "junk.json", "junk.m", "junk.raw"])
@pytest.mark.parametrize("content", [b"", b"\x01\x02junk" * 40, b"[" * 100_000, b'{"bus": 1}'])
def test_junk_is_refused_by_name(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        meshbench.load_case(tmp_path / name)


def test_describe():
    facts = describe(load("case300"))
    assert (facts["buses"], facts["loops"], facts["rated branches"]) == ("300", "112", "0")
    assert facts["load"] == "23525.85 MW, 7787.97 Mvar"
    assert "X < 0: 1" in facts["degenerate branches"]
