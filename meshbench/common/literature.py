"""The works to cite have moved to `formats/registry.py`."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    return getattr(import_module("meshbench.formats.registry"), name)
