"""Two points have the same digest exactly if they have the same data."""

import pytest
from support import PLAIN, load, with_cell

import meshbench
from meshbench.grid.fingerprint import fingerprint


def test_the_digest_of_case9_is_the_same_in_every_release():
    assert fingerprint(load("case9")) == "pf1b58339d7d65c1a"


def test_neither_name_nor_comments_nor_the_way_to_a_point_count(tmp_path):
    (tmp_path / "other.m").write_text(PLAIN.read_text() + "\n% a remark\n")
    assert fingerprint(load(tmp_path / "other.m")) == fingerprint(load(PLAIN))
    third = meshbench.vary_case(meshbench.vary_case("case9", load_scale=0.1), load_scale=3)
    assert fingerprint(third) == fingerprint(meshbench.vary_case("case9", load_scale=0.3))


@pytest.mark.parametrize(
    ("table", "columns"),
    [("bus", [2, 3, 4, 5, 11, 12]), ("gen", [3, 4, 8, 9]), ("branch", [2, 3, 4, 5, 8, 9]),
     ("gencost", [4, 5, 6])],
)  # fmt: skip
def test_every_number_that_an_opf_reads_counts(table, columns):
    case9 = load("case9")
    for column in columns:
        value = getattr(case9.tables, table)[1, column] + 0.01
        assert fingerprint(with_cell(case9, table, 1, column, value)) != fingerprint(case9), column


def test_a_sweep_stores_it_for_every_run_whatever_its_row_order():
    runs = meshbench.run_benchmark(
        "case9", "dc", scenarios=2, outages=True, repeat=2, restore=False
    )
    draws = meshbench.scenarios("case9", 2, outages=True)
    assert runs.point_digest.tolist() == [fingerprint(each) for each in draws for _ in range(2)]
    assert runs.point_digest.nunique() == 2
