"""A reader for the MATLAB that case files use. It evaluates a subset and refuses all else."""

from typing import Any

from meshbench.casefiles.matlab.evaluator import Evaluator
from meshbench.casefiles.matlab.limits import MatlabError
from meshbench.casefiles.matlab.parser import parse
from meshbench.errors import InputError


def read_matlab(text: str, source: str) -> dict[str, Any]:
    """The fields of the case that a function file or script defines."""
    try:
        return Evaluator().case_fields(parse(text))
    except MatlabError as error:
        raise InputError(f"{source}, line {error.line}: {error}") from None
