"""`--resume` pools no stale run with fresh ones, and loses nothing of the user's."""

import shutil

import pytest
from filelock import FileLock
from support import PLAIN, cli

import meshbench

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

METHOD = """
from meshbench import define_method
{imports}

def solve(case, limit):
    {lazy}
    return {{"pg": [share] * 3}}

FORMATS = [define_method("mine", solve, kind="approximation")]
"""


@pytest.fixture
def sweep(tmp_path):
    def resume(cases, formats="dc", **options):
        options |= {"out": tmp_path / "out", "resume": True, "restore": False}
        return meshbench.run_benchmark(cases, formats, **options)

    return resume


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_later_draws_of_an_edited_case_are_set_aside(tmp_path, sweep):
    case = shutil.copy(PLAIN, tmp_path / "grid.m")
    sweep(case, scenarios=6)
    assert len(sweep(case, scenarios=3)) == 6
    edit(case, "\t110\t", "\t120\t")
    assert sweep(case, scenarios=3).scenario.tolist() == ["draw-1", "draw-2", "draw-3"]


def test_a_plugin_may_not_take_a_built_in_name(tmp_path, sweep):
    plugin = tmp_path / "plugin.py"
    plugin.write_text("import meshbench\nFORMATS = [meshbench.derive_format('qc', 'approx-3')]")
    with pytest.raises(meshbench.InputError, match="'qc' is taken; rename it"):
        sweep("case9", "qc", plugins=[plugin])


@pytest.mark.slow
@pytest.mark.parametrize("place", ["beside", "on the path"])
@pytest.mark.parametrize("when", ["imports", "lazy"])
def test_an_edit_to_a_module_that_the_plugin_imports(tmp_path, sweep, monkeypatch, place, when):
    root = tmp_path if place == "beside" else tmp_path / "library"
    (root / "my_model").mkdir(parents=True)
    (root / "my_model/__init__.py").write_text("from .weights import share")
    (root / "my_model/weights.py").write_text("from my_numbers import share")
    (root / "my_numbers.py").write_text("share = 1.0")
    if place != "beside":
        monkeypatch.syspath_prepend(root)  # which a worker takes over
    plugin = tmp_path / "plugin.py"
    plugin.write_text(
        METHOD.format(**{"imports": "", "lazy": "", when: "from my_model import share"})
    )
    first = sweep("case9", "mine", plugins=[plugin])
    assert first.status.tolist() == ["solved"]
    assert sweep("case9", "mine", plugins=[plugin]).total_s[0] == first.total_s[0]
    edit(root / "my_numbers.py", "1.0", "1.25")
    assert sweep("case9", "mine", plugins=[plugin]).objective[0] > first.objective[0] + 100


def test_two_plugins_do_not_get_each_others_modules(tmp_path):
    for name in ("a", "b"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "my_numbers.py").write_text("share = 1.0")
        text = METHOD.format(imports="from my_numbers import share", lazy="")
        (tmp_path / name / "plugin.py").write_text(text.replace("mine", name))
    with pytest.raises(meshbench.InputError, match="module my_numbers of another plugin"):
        meshbench.run_benchmark("case9", "a,b", plugins=sorted(tmp_path.glob("*/plugin.py")))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["runs.csv", "solutions/buses.csv"])
def test_a_users_column_is_not_lost(tmp_path, sweep, name):
    sweep("case9", keep_solutions=True)
    path = tmp_path / "out" / name
    path.write_text(annotated := path.read_text().replace("\n", ",my remark\n"))
    with pytest.warns(UserWarning, match=f"{name}: edited by hand"):
        sweep("case9", "dc,soc", keep_solutions=True)
    assert (tmp_path / "out/earlier/1" / name).read_text() == annotated
    assert len((tmp_path / "out/solutions/buses.csv").read_text().splitlines()) == 1 + 2 * 9
    sweep("case9", "dc,soc", keep_solutions=True)
    assert not (tmp_path / "out/earlier/2").exists()


@pytest.mark.slow
def test_report_respects_the_lock_and_clears_away_drafts(tmp_path, sweep):
    sweep("case9")
    out = tmp_path / "out"
    drafts = [out / ".runs.csv.4711.tmp", out / "tables/.summary.csv.4711.tmp"]
    for path in (*drafts, out / ".mine.4711.tmp"):
        path.write_text("half")
    with FileLock(out / ".meshbench.lock"):
        assert "another meshbench command" in cli("report", out, expect=2).stderr
        cli("report", out, "--out", tmp_path / "paper")
    assert all(path.exists() for path in drafts)
    cli("report", out)
    assert list(out.rglob("*.tmp")) == [out / ".mine.4711.tmp"]
