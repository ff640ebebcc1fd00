"""The reader of MATLAB text: what it evaluates, and what it refuses."""

import numpy as np
import pytest
from support import PAPER_CASES, PLAIN, SMALL, assert_same_tables, needs, octave, plain_with

import meshbench
from meshbench import InputError
from meshbench.grid.tables import tables_from_fields
from meshbench.inputs.catalog import known_cases
from meshbench.inputs.matpower.converter import read_plain
from meshbench.inputs.matpower.matlab import read_matlab

PRELUDE = "a = [1 2 3; 4 5 6]; v = [10 20 30]; k = 2;\n"
PROGRAMS = {
    "x = [1 -2]": [[1, -2]],
    "x = [1 - 2]": [[-1]],
    "x = [1-2, 3 +4]": [[-1, 3, 4]],
    "x = [k -1, k - 1, k (3)]": [[2, -1, 1, 2, 3]],
    "x = [v(1) -v(2)]": [[10, -20]],
    "x = [v' v']": [[10, 10], [20, 20], [30, 30]],
    "x = [1, 2, ... 3\n 4,\n 5 6 7 % 8\n]": [[1, 2, 4], [5, 6, 7]],
    "x = [1\n%{\n2\n%{\n3\n%}\n4\n%}\n5]": [[1], [5]],
    "x = [1e3 1D-1 .5 2. -Inf]": [[1000, 0.1, 0.5, 2, -np.inf]],
    "x = [-2^2, 2^-1, 2^3^2, 6/2*3, 1-2-3, -k']": [[-4, 0.5, 64, 9, -4, -2]],
    "x = 1./v(1:2).^2": [[0.01, 0.0025]],
    "x = 1:2+1": [[1, 2, 3]],
    "x = 0.3:-0.1:0.1": [[0.3, 0.2, 0.1]],
    "x = a(end, [1 end])": [[4, 6]],
    "x = a(:)'": [[1, 4, 2, 5, 3, 6]],
    "x = a(a > 2)": [[4], [5], [3], [6]],
    "x = v([1; 3])": [[10, 30]],
    "x = a(1, v(end) / 10)": [[3]],
    "x = a * v'": [[140], [320]],
    "x = a; x(1) = 9; x = [x(1) a(1)]": [[9, 1]],
    "x = a; x(:, 2) = []": [[1, 3], [4, 6]],
    "x = a; x(end + 1, :) = v'": [[1, 2, 3], [4, 5, 6], [10, 20, 30]],
    "x = a; x(x(:, 1) == 4, 2:3) = 0": [[1, 2, 3], [4, 0, 0]],
    "x = v; x(5) = 1": [[10, 20, 30, 0, 1]],
    "x = a; x(:, [1 2]) = x(:, [2 1])": [[2, 1, 3], [5, 4, 6]],
    "s.t.u = v; r = s; r.t.u(1) = 0; x = s.t.u": [[10, 20, 30]],
    "x = find(v > 10 & ~isinf(v))": [[2, 3]],
    "x = [sum(a), max(v), min(k, 1), round(-2.5), size(a, 1)]": [[5, 7, 9, 30, 1, -3, 2]],
    "x = [zeros(1, 2); ones(1, 2)] + sqrt(4) * sin(acos(0.6))": [[1.6, 1.6], [2.6, 2.6]],
    "[m, n] = size(a); x = [m n]": [[2, 3]],
    "if k > 2, x = 1; elseif k == 2 && ~0, x = 2; else x = 3; end": [[2]],
    "x = 0; for i = 1:4, x = x + i; end": [[10]],
    "x = []; for (c = a), x = [x sum(c)]; end": [[5, 7, 9]],
    "x = 0; for i = 1:9, if mod(i, 2), continue; elseif i > 6, break; end, x = x + i; end": [[12]],
    "x = 1; for i = v, v(3) = 0; x = x + i; end": [[61]],
    "x = 1; while x < 20, x = 3 * x; end": [[27]],
    "x = 0; for k=1:3 x=x+k; end": [[6]],
    "x = 0; for i = [1 2] for j = (1:3) x = x + i * j; end end": [[18]],
    "x = 0; for(i=1:3)x=x+i;end": [[6]],
    "x = 0; for (i = 1:3) -1; x = x + i; end": [[6]],
    "x = 0; for i = 1:3 -1; x = x + i; end": [[3]],
    "x = 0; for i = 1:3 [m, n] = size(a); x = x + m * n; end": [[18]],
    "x = 0; for i = 1:5 if i > 3 break; end, x = x + i; end": [[6]],
    "x = 0; while x < 5 x = x + 2; end": [[6]],
    "x = 0; while (x < 5) x = x + 2; end": [[6]],
    "if k == 1 x = 1; elseif (k == 2) x = 2; else x = 3; end": [[2]],
    "if 0 x = 1; else if k [x n] = size(a); end end": [[2]],
    "x = 0; if k -2 x = 1; end": [[0]],
    "x = 0; if (k) -2 x = 1; end": [[0]],
    "x = 0; if v (1) ~= 10 x = 1; end": [[0]],
    "x = 0; if k' ...\n x = v(end); end": [[30]],
    "s.on = 1; if s.on s.on = 4; end, x = s.on": [[4]],
    "x = 3; for i = 2:1, x = 0; end": [[3]],
    "q = struct('m', 4, 'n', struct('o', v)); x = [q.m q.n.o(2) isfield(q, 'z')]": [[4, 20, 0]],
    "x = k; clear k a; warning off; format long; x = x + ismember(20, v)": [[3]],
    "c = cell(2, 1); c{end} = sprintf('%d', k); t = ['n' num2str(k)]; x = strcmp('a', 'a') + 1": [
        [2]
    ],
    "x = 1;\nif 0\n x = unknown(3);\nend": [[1]],
    "define_constants; x = [PD RATE_A PMIN PC1 ANGMAX NCOST MU_QMIN]": [[3, 6, 10, 11, 13, 4, 25]],
    "[c1, c2, c3, c4, c5, c6, c7, c8, c9, c10, x] = idx_gen": [[22]],
    "[c1 c2 c3 c4 c5 c6 c7 c8 c9 c10 c11 x] = idx_brch": [[14]],
}


@pytest.mark.parametrize("program", PROGRAMS)
def test_statements(program):
    fields = read_matlab(f"function mpc = f\n{PRELUDE}{program};\nmpc.x = x;\nend", "f.m")
    np.testing.assert_allclose(fields["x"], PROGRAMS[program], strict=False)
    assert fields["x"].shape == np.shape(PROGRAMS[program])


@pytest.mark.parametrize(
    "program",
    [
        "if 0 x = 1 elseif k x = 2 else x = 3 end",
        "for i = 1:2 x = i end",
        "x = 2; if k warning off, end",
    ],
)
def test_statements_with_no_separator_around_them(program):
    """Not among `PROGRAMS`: Octave prints the first two, and wants a comma before a command."""
    assert read_matlab(f"{PRELUDE}{program}\nmpc.x = x;", "f.m")["x"] == 2


@needs("octave-cli")
@pytest.mark.slow
def test_octave_agrees_with_the_expected_values(tmp_path):
    script = "".join(f"{PRELUDE}{program};\ndisp(mat2str(x, 15));\n" for program in PROGRAMS)
    (tmp_path / "programs.m").write_text(script)
    for line, expected in zip(
        octave("programs", tmp_path).splitlines(), PROGRAMS.values(), strict=True
    ):
        found = [[float(cell) for cell in row.split()] for row in line.strip("[]").split(";")]
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("switch 1\nend", "`switch` statements"),
        ("for i = 1:1e6, end", "limit of 200,000 passes"),
        ("for i = 1:99, for j = 1:1e4, end, end", "limit of 200,000 passes"),
        ("while 1, x = ones(1000); end", "limit of 100,000,000 numbers"),
        ("break", "outside a loop"),
        ("disp(system('touch hacked'))", "`system` is not"),
        ("error('no winter data');", "no winter data"),
        ("assert(mpc.baseMVA < 5)", "stops itself"),
        ("mpc.gen = ['A' 1; 'B' 2];", "numbers in `gen`, but found text"),
        ("c = {1, 2}; mpc.bus(1, 3) = c{2};", "but found text"),
        ("system('touch hacked');", "`system` is not"),
        ("eval('mpc.baseMVA = 1');", "`eval` is not"),
        ("clear m*; x = mpc.bus;", "`mpc` is not a variable"),
        ("mpc.baseMVA += 1;", "unexpected `=`"),
        ("x = 1i;", "unexpected `i`"),
        ("i = 1; if 0i, end", "unexpected `i`"),
        ("if 1 x = 1 y = 2; end", "unexpected `y`"),
        ("for i = 1:3 (i); end", "unexpected `(`"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = mpc.bus(9, 1);", "index 9 is beyond"),
        ("mpc.bus(0, 1) = 1;", "index 0"),
        ("mpc.bus(:, 3) = [1 2];", "cannot put"),
        ("x = mpc.bus / mpc.bus;", "with a matrix"),
        ("x = mpc.nothing;", "no field `nothing`"),
        ("x = [1,,2];", "unexpected `,`"),
        ("x = 'open;", "not closed"),
        ("x = [1 2\u00a03];", "U+00A0"),
        ("%{", "never closed"),
        ("if 1", "ends inside an `if`"),
        ("function y = other", "top of the file"),
        ("x = zeros(1e5);", "limit"),
        ("x = 1:1e12;", "limit"),
        ("mpc.bus(1e9, 1) = 1;", "limit"),
        ("x = (1:1e5)' + (1:1e5);", "limit"),
        ("x = ones(3000); " + "x = x + 1; " * 30, "limit"),
        ("s.a = 1; " + "s.b = s; s.c = s; " * 30, "limit"),
        ("x = " + "(" * 500 + "1" + ")" * 500, "limit"),
        ("if 1, " * 500 + "end, " * 500, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_anything_else_is_refused_with_its_line(tmp_path, statement, cause):
    with pytest.raises(InputError) as refusal:
        meshbench.load_case(plain_with(tmp_path, statement))
    assert f"edited.m, line {len(PLAIN.read_text().splitlines()) + 1}: " in str(refusal.value)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("largest", [0, pytest.param(300_000, marks=pytest.mark.slow)])
def test_the_reader_equals_the_converter_on_plain_files(largest):
    named = *PAPER_CASES, "pglib_opf_case118_ieee", "case33bw"
    paths = [p for name, p in known_cases().items() if name in named or p.stat().st_size < largest]
    plain = set()
    for path in [*paths, *SMALL.glob("mesh_*.m")]:
        text = path.read_text(encoding="utf-8", errors="replace")
        if fields := read_plain(text):
            plain.add(path.stem)
            ours, theirs = (tables_from_fields(f, "") for f in (read_matlab(text, ""), fields))
            for name in ("base_mva", "bus", "gen", "branch", "gencost", "warnings"):
                np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    assert plain >= {*PAPER_CASES, "mesh_plain", "pglib_opf_case118_ieee"}
    assert not plain & {"case33bw", "case533mt_hi", "mesh_commas", "mesh_comments", "mesh_one_line"}


@pytest.mark.parametrize("number", ["Inf", "1e30"])
def test_a_bus_number_that_crashes_the_converter(tmp_path, number):
    (tmp_path / "case.m").write_text(PLAIN.read_text().replace("\t5\t1\t85", f"\t{number}\t1\t85"))
    with pytest.raises(InputError, match=r"bus row 5: .* is not a valid bus number"):
        meshbench.load_case(tmp_path / "case.m")


def test_what_the_converters_first_stage_does():
    """The contract that the adapter relies on."""
    from pandapower.converter.matpower.from_mpc import _m2ppc

    converted = _m2ppc(str(PLAIN))
    assert converted["bus"][:, 0].tolist() == [0, 1, 2, 3, 4]
    assert converted["gen"][:, 0].tolist() == [0, 1, 3]
    assert converted["branch"][1].tolist() == [
        0,
        2,
        0.018,
        0.09,
        0.08,
        85,
        85,
        85,
        1,
        0,
        1,
        -360,
        360,
    ]
    assert converted["gencost"][0].tolist() == [2, 0, 0, 3, 0.011, 17, 120]


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text + "mpc.bus_name = {\n'one';\n};\n",
        lambda text: text.replace("mpc.gen = [", "% mpc.gen = [1 2];\nmpc.gen = [ % ];"),
        lambda text: text.replace("0.92;", "0.92 1 2 3 4 5 6;"),
        lambda text: text.replace(
            "mpc.bus = [", "mpc.baseMVA = 1;\nmpc.baseMVA = 100;\nmpc.bus = ["
        ),
    ],
)
def test_files_that_trip_the_converter(tmp_path, edit):
    (tmp_path / "case.m").write_text(edit(PLAIN.read_text()))
    assert_same_tables(
        meshbench.load_case(tmp_path / "case.m").tables, meshbench.load_case(PLAIN).tables
    )
