from made_up_runs import run, stored, table

from meshbench.common.traits import OWN
from meshbench.results.report.plots.gaps import loss_gaps


def test_a_users_model_is_listed_with_gaps_only_if_its_runs_have_them(tmp_path):
    own = {"family": OWN, "kind": "relaxation"}
    rows = [run("a", "cone", gap_p=0.5, gap_q=0.5, **own), run("a", "plain", **own)]
    results = stored(tmp_path, [*rows, run("a", "broken", status="error", **own)])
    assert list(table(results, "table_09_gap_p")) == ["cone"]
    assert [each.get_text() for each in loss_gaps(results).axes[0].get_yticklabels()] == ["cone"]
