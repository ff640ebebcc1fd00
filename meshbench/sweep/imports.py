"""Start-up time, in the processes that meshbench owns."""

import gc
import sys
from importlib import import_module


def import_solvers() -> None:
    """Pyomo imports `scipy.stats` if it sees SciPy, which takes longer than all of Pyomo."""
    gc.disable()
    scipy = import_module("scipy")
    del sys.modules["scipy"]
    try:
        import_module("pyomo.common.dependencies")
    finally:
        sys.modules["scipy"] = scipy
    import_module("meshbench.sweep.measure")
    gc.freeze()
    gc.enable()
