import pytest

from meshbench.results.report import plots


@pytest.fixture(autouse=True)
def quick_tests_render_no_plot(request, monkeypatch):
    """Rendering is most of a report's time. Plots are still made, but their files are empty.

    A fixture of a module is made before this one, so its reports are whole.
    """
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(plots, "render", lambda figure, kind: b"")
