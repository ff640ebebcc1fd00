"""Finding cases by name, path and suite."""

import shutil

import pytest
from support import PAPER_CASES, PLAIN

from meshbench import InputError
from meshbench.inputs.catalog import CaseSource, find_case, find_cases, published_baseline
from meshbench.inputs.suites import gather_cases, load_suite


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("CASE118", "case118"), ("ieee118", "case118"), ("IEEE30", "case_ieee30"),
     ("activsg500", "case_ACTIVSg500"), ("case9q", "case9Q"),
     ("PGLIB_opf_case14_ieee__API", "pglib_opf_case14_ieee__api")],
)  # fmt: skip
def test_names(spelling, name):
    assert find_case(spelling).name == name


def test_a_near_miss_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean case118"):
        find_case("case1188")


def test_folders_globs_and_files_with_one_stem(tmp_path, monkeypatch):
    for name in ("a/grid.m", "b/grid.m", "b/grid.mat", "b/case9.m", "b/notes.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(PLAIN, tmp_path / name)
    words = ["case9", f"{tmp_path}/a/*.m", tmp_path / "b", tmp_path / "a/../a/grid.m"]
    names = [case.name for case in gather_cases(words, None).cases]
    assert names == ["case9", "grid-1", "case9-1", "grid-2", "grid-3"]  # no folder is published
    monkeypatch.chdir(tmp_path)
    names = [case.name for case in gather_cases(words, None).cases]
    assert names == ["case9", "a/grid", "b/case9", "b/grid.m", "b/grid.mat"]


def test_a_glob_matches_installed_names_unless_it_matches_files(tmp_path):
    names = [case.name for case in find_cases("PGLIB_opf_case*_ieee__sad", tmp_path)]
    assert names == [f"pglib_opf_case{size}_ieee__sad" for size in (14, 30, 57, 118, 300)]
    with pytest.raises(InputError, match="no case file matches"):
        find_cases("case*.m", tmp_path)  # which asks for files
    shutil.copy(PLAIN, tmp_path / "case1.m")
    assert [case.name for case in find_cases("case*", tmp_path)] == ["case1"]


def test_bundled_suites():
    assert [case.name for case in load_suite("paper").cases] == PAPER_CASES
    for name in ("pglib", "pglib-api", "pglib-sad"):
        assert len(load_suite(name).cases) == 37
    assert len(load_suite("pegase").cases) == 6


def test_a_bad_suite_names_its_line(tmp_path):
    (tmp_path / "mine.txt").write_text("case9\nmissing.m\n")
    with pytest.raises(InputError, match=r"mine\.txt, line 2: .*missing\.m: no such file"):
        load_suite(tmp_path / "mine.txt")


def test_a_suite_has_one_limit_which_is_not_that_of_further_cases(tmp_path):
    (path := tmp_path / "mine.txt").write_text("case9\nlimit: current\n")
    suite = gather_cases(["case14", "case9"], path)
    assert (suite.name, [case.limit for case in suite.cases]) == ("mine", ["current", None])
    for text, words in [
        ("case9\nlimit = mva\nlimit = current", "line 3: the limit is already set to mva"),
        ("case9\nlimit = amps", "line 2: unknown limit 'amps'"),
        ("# case9", "names no case"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=words):
            load_suite(path)


def test_cases_without_a_suite_give_it_their_names():
    assert gather_cases(PAPER_CASES[:3], None).name == "case9+case14+case30"
    assert gather_cases(PAPER_CASES[:4], None).name == "case9+3-more"


def test_a_name_wins_over_a_folder_and_several_cases_are_not_one(tmp_path):
    (tmp_path / "case9").mkdir()
    assert find_cases("case9", tmp_path) == [find_case("case9")]
    with pytest.raises(InputError, match="stands for 2 cases"):
        find_case("case*Q")


def test_only_pglibs_own_file_has_its_published_values():
    source = find_case("pglib_opf_case14_ieee")
    assert published_baseline(source) == {
        "published_ac": 2178.1, "published_dc": 2051.5,
        "published_soc_gap": 0.11, "published_qc_gap": 0.11,
    }  # fmt: skip
    assert published_baseline(CaseSource(source.name, PLAIN)) == {}
