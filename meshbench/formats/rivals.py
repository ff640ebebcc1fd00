"""This has moved to `registry.py`."""

from meshbench.formats.registry import USUAL_RIVALS as USUAL_RIVALS
