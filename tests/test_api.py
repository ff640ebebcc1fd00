"""The public functions."""

import re
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from support import PLAIN, QUIRKS, ROOT, load, solved

import meshbench
from meshbench import InputError


def test_the_public_names():
    assert set(meshbench.__all__) >= {
        "CaseWarning", "InputError", "build_model", "derive_format", "load_case", "run_benchmark",
        "solve",
    }  # fmt: skip
    assert all(callable(getattr(meshbench, name)) for name in meshbench.__all__)


def test_a_network_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        load(PLAIN).buses.demand_p[0] = 1


@pytest.mark.parametrize("format", ["exact-1", "approx-3", "polar", "soc", "dc"])
def test_an_added_constraint_acts_like_a_limit_in_the_case(tmp_path, format):
    model = meshbench.build_model(load(PLAIN), format)
    free = solved(model)
    model.cap = pyo.Constraint(expr=model.pg[1] <= 1.2)
    capped = solved(model.clone())
    (tmp_path / "capped.m").write_text(PLAIN.read_text() + "mpc.gen(1, 9) = 120;")
    assert capped.objective == pytest.approx(
        solved(tmp_path / "capped.m", format).objective, rel=1e-6
    )
    assert capped.objective > free.objective + 1
    assert capped.solver == free.solver


def test_a_model_without_a_physical_row_fails_the_check():
    model = meshbench.build_model(load(PLAIN), "exact-1", limit="ampacity")
    model.eq_3j.deactivate()
    solution = meshbench.solve(model)
    assert solution.status == "inaccurate"
    assert "branch rating" in solution.message


def test_integer_variables_are_refused_rather_than_relaxed():
    model = meshbench.build_model(load(PLAIN), "approx-1")
    model.on = pyo.Var(domain=pyo.Binary)
    model.commit = pyo.Constraint(expr=model.pg[2] <= model.on)
    with pytest.raises(InputError, match="continuous"):
        meshbench.solve(model)


@pytest.mark.parametrize(
    "arguments",
    [{"format": "exact-13"}, {"format": "exact"}, {"limit": "amps"}, {"penalty": -1},
     {"solver": "nothing"}, {"solver_options": {"tol": "small"}}, {"solver_options": {"x": 1}}],
)  # fmt: skip
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        meshbench.solve(load(PLAIN), **arguments)


def test_a_benchmark_is_a_data_frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = meshbench.run_benchmark([PLAIN, load(PLAIN)], "3", limit="mva", penalty=[0.1, 1])
    assert runs.case.unique().tolist() == ["mesh_plain", "mesh_plain-2"]
    assert runs.penalty.tolist() == [0, 0, 0.1, 1] * 2
    assert runs.objective[0] == pytest.approx(QUIRKS["mesh_plain"]["objective_mva"], rel=1e-6)
    exact, approx = (
        solved(load(PLAIN), f, limit="mva").buses.price for f in ("exact-3", "approx-3")
    )
    assert runs.price_error_max[1] == pytest.approx((exact - approx).abs().max(), abs=1e-4)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_examples_in_the_docs_run_as_a_script(tmp_path):
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    (tmp_path / "examples.py").write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), "utf-8"
    )
    done = subprocess.run(
        [sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "solved 576.89" in done.stdout
    assert (tmp_path / "accuracy.pdf").read_bytes().startswith(b"%PDF")


def test_each_function_passes_its_arguments_on():
    heavy = meshbench.vary_case("case9", load_scale=1.1)
    assert heavy.buses.demand_p.sum() == pytest.approx(3.465)
    assert meshbench.explain("case9", load_scale=1.1).objective == pytest.approx(
        solved(heavy).objective
    )
    varied = meshbench.vary_case("case9", demand_mw={5: 45}, branches_out=[2], generators_out=[3])
    assert (varied.buses.demand_p[4], varied.buses.demand_q[4]) == pytest.approx((0.45, 0.15))
    assert (len(varied.branches), varied.generators.row.tolist()) == (8, [0, 1])

    flags = {"demand": (0.5, 0.6), "noise": 0.2, "outages": True, "seed": 3, "scenario": "draw-2"}
    (draw,) = meshbench.scenarios("case9", 2, **flags)
    options = {"objective": "losses", "limit": "current"}
    (run,) = meshbench.run_benchmark(
        "case9", "exact-1", scenarios=2, **flags, **options
    ).itertuples()
    assert (run.case, run.limit, run.minimises) == ("case9#draw-2", "current", "losses")
    assert run.objective == pytest.approx(solved(draw, **options).objective, rel=1e-7)
