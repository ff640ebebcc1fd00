from contextlib import nullcontext

import pytest
from made_up_runs import without_rendering


@pytest.fixture(autouse=True)
def quick_tests_render_no_plot(request):
    with nullcontext() if request.node.get_closest_marker("slow") else without_rendering():
        yield
