"""Benchmark optimal power flow formulations. The names in ``__all__`` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from meshbench.errors import CaseWarning, InputError
from meshbench.version import __version__ as __version__

__all__ = [
    "CaseWarning",
    "InputError",
    "audit",
    "build_model",
    "check",
    "define_format",
    "define_method",
    "derive_format",
    "explain",
    "load_case",
    "load_results",
    "run_benchmark",
    "scenarios",
    "solve",
    "vary_case",
]

if TYPE_CHECKING:
    from meshbench.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # The numerical libraries take seconds to import, and `meshbench --help` needs none of them.
    if name in __all__:
        return getattr(import_module("meshbench.api"), name)
    raise AttributeError(f"module 'meshbench' has no attribute {name!r}")
