"""The drawing of the grid in `solve --plot`."""

import numpy as np
import pytest
from support import solved, with_spur

import meshbench
from meshbench.grid.build import edited
from meshbench.results.report.plots.layout import bus_places
from meshbench.results.report.plots.solution import solution_figure, write_solution_plot
from meshbench.results.report.plots.style import plot_style


def drawn(solution, exact=None):
    """The drawing, and the panels below it."""
    with plot_style():
        above, below = solution_figure(solution, exact).subfigs
    return above.axes[0], below.axes


def words(axes):
    return [text.get_text() for text in (*axes.texts, *axes.get_legend().get_texts())]


def test_it_names_what_binds_in_case30():
    """MATPOWER's runopf prices the ratings of 6-8 and 25-27, and the upper voltage of bus 29."""
    drawing, _ = drawn(solved("case30", "exact-1"))
    assert {
        "branch 10 (6–8): 100%", "branch 35 (25–27): 100%", "2 branches at or over a limit",
        "1 bus at or over a voltage limit", "bus 27: highest, 1.069 p.u.",
        "bus 8: lowest, 0.961 p.u.",
    } <= set(words(drawing))  # fmt: skip


@pytest.mark.slow
def test_a_set_voltage_is_no_limit_that_binds():
    drawing, _ = drawn(solved("case33bw", "exact-1"))
    assert not [each for each in words(drawing) if "limit" in each]
    assert "bus 18: lowest, 0.913 p.u." in words(drawing)


def test_a_bare_dispatch_shows_the_exact_flows_and_says_why():
    drawing, panels = drawn(solved("case30", "merit"), solved("case30", "exact-1"))
    assert drawing.get_title() == "The exact solution, as merit gives no voltages or flows"
    assert panels[2].get_title() == "merit gives no flows"
    assert panels[2].lines[1].get_ydata()[:2] == pytest.approx([100, 100], abs=1e-3)


def test_buses_stand_at_their_coordinates_or_amid_their_neighbours():
    given = {row: (1000.0 * row, 500.0 * row**2) for row in range(9) if row != 4}
    places = bus_places(edited(meshbench.load_case("case9"), coordinates=given))
    assert {row: tuple(places[row]) for row in given} == given
    assert places[4] == pytest.approx([4000, 8500])  # bus 5 lies between buses 4 and 6


@pytest.mark.parametrize("case", ["case16ci", "case300"])  # with islands, and by pivots
def test_a_layout_keeps_neighbours_near_and_all_buses_apart(case):
    network = meshbench.load_case(case)
    places = bus_places(edited(network, coordinates=dict.fromkeys(range(300), (0, 0))))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    lengths = distances[network.branches.from_bus, network.branches.to_bus]
    assert lengths.mean() < 0.4 * distances.mean()
    assert np.sort(distances)[:, 1].min() > 0.01 * lengths.mean()


@pytest.mark.slow
@pytest.mark.parametrize("format", ["exact-1", "soc", "dc", "merit"])
def test_a_name_stays_text_in_the_file(tmp_path, format):
    names = {("gen", 3): r"$\oops{$ <b>"}
    solution = solved(edited(with_spur(20), available_rows=(3,), given_names=names), format)
    write_solution_plot(tmp_path / "grid.svg", solution, None)
    is_named = r"gen 4 ($\oops{$ &lt;b&gt;): 30.0" in (tmp_path / "grid.svg").read_text()
    assert is_named == (format != "merit")  # which ignores the rating, and so curtails nothing
