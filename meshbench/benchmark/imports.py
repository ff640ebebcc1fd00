"""Start-up time, in the processes that meshbench owns."""

import gc
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from meshbench.common.processes import collector_paused


class _ImportedOnUse(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


def _import_numpy() -> None:
    """SciPy asks NumPy for all its names, which would load its tools for Fortran and for tests."""
    for name in ("f2py", "testing"):
        vars(import_module("numpy")).setdefault(name, _ImportedOnUse(f"numpy.{name}"))


def import_solvers() -> None:
    """Pyomo imports `scipy.stats` if it sees SciPy, which takes longer than all of Pyomo."""
    if "pyomo.common.dependencies" in sys.modules:  # as in a user's own process
        import_module("meshbench.benchmark.measure")
        return
    gc.disable()
    _import_numpy()
    scipy = import_module("scipy")
    del sys.modules["scipy"]
    try:
        import_module("pyomo.common.dependencies")
    finally:
        sys.modules["scipy"] = scipy
    import_module("meshbench.benchmark.measure")
    gc.freeze()
    gc.enable()


def import_plots() -> None:
    """Pyomo watches for Matplotlib, and would then import all of `pyplot`, which no plot needs."""
    finders = sys.meta_path.copy()
    sys.meta_path[:] = [each for each in finders if not type(each).__module__.startswith("pyomo")]
    try:
        with collector_paused():
            _import_numpy()
            import_module("meshbench.results.report.plots")
            import_module("matplotlib.backends.backend_pdf")
    finally:
        sys.meta_path[:] = [*finders, *(each for each in sys.meta_path if each not in finders)]
