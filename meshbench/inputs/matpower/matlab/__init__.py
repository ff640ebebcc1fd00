"""A reader for the MATLAB that case files use. It evaluates a subset and refuses all else."""

import os
import re
from functools import partial
from pathlib import Path
from typing import Any

from meshbench.common.files import decode, read_bytes
from meshbench.errors import InputError
from meshbench.grid.columns import Branch, Gen
from meshbench.inputs.catalog import known_cases
from meshbench.inputs.matpower.editing import fields_to_edit
from meshbench.inputs.matpower.matlab.builtins import ALL_CODES
from meshbench.inputs.matpower.matlab.evaluator import Evaluator
from meshbench.inputs.matpower.matlab.limits import Budget, MatlabError
from meshbench.inputs.matpower.matlab.parser import parse
from meshbench.inputs.readers import SUFFIXES, read_tables


def read_matlab(text: str, source: str) -> dict[str, Any]:
    """The fields of the case that a function file or script defines."""
    return _read(text, [Path(source)], Budget())


def read_matlab_table(text: str, source: str) -> Any:
    """The one value that a function file returns, or a script's `chgtab`."""
    budget = Budget()
    evaluator = Evaluator(budget, partial(_other_case, [Path(source)], budget))
    try:
        return evaluator.single_output(parse(_with_codes_as_numbers(text)), otherwise="chgtab")
    except MatlabError as error:
        raise InputError(f"{source}, line {error.line}: {error}") from None


def _with_codes_as_numbers(text: str) -> str:
    """Rows of plain numbers are read much faster, and a year of hours has 70,000 rows."""
    codes = ALL_CODES | {"BR_STATUS": Branch.BR_STATUS + 1, "GEN_STATUS": Gen.GEN_STATUS + 1}
    if re.search(r"\b(CT_\w+|\w+_STATUS)\s*=[^=]", text):  # the file gives one another value
        return text

    def as_numbers(row: re.Match[str]) -> str:
        return re.sub(r"\b[A-Z]\w+", lambda name: str(codes.get(name[0], name[0])), row[0])

    return re.sub(r"(?m)^[ \t]*\d[\w \t.,+-]*;?[ \t]*$", as_numbers, text)


def _read(text: str, files: list[Path], budget: Budget) -> dict[str, Any]:
    """`files` leads from the one that the user named to this one."""
    try:
        return Evaluator(budget, partial(_other_case, files, budget)).case_fields(parse(text))
    except MatlabError as error:
        raise InputError(f"{files[-1]}, line {error.line}: {error}") from None


def _other_case(files: list[Path], budget: Budget, name: str) -> dict[str, Any] | None:
    """A file beside the calling one, or else a known case. No name leads to another folder."""
    name = re.sub(r"^\.[/\\]", "", name)
    if not name or Path(name).name != name or "\\" in name:
        return None
    names = [name] if name.lower().endswith(SUFFIXES) else [f"{name}.mat", f"{name}.m"]
    # os.path's test answers False for an overlong name, where Path's raises.
    beside = filter(os.path.isfile, (files[-1].parent / each for each in names))
    path = next(beside, None) or known_cases().get(name.removesuffix(".m"))
    if path is None:
        return None
    if path.resolve() in [file.resolve() for file in files]:
        cycle = " -> ".join(file.name for file in [*files, path])
        raise MatlabError(f"the cases build on each other in a cycle: {cycle}")
    budget.spend(1, "calls of other cases")
    try:
        content = read_bytes(path)
        budget.spend(len(content))
        if path.suffix.lower() == ".m":
            return _read(decode(content, path), [*files, path], budget)
        if path.suffix.lower() != ".mat":
            return fields_to_edit(read_tables(content, path))
        from meshbench.inputs.matpower.matfile import read_mat

        return read_mat(content, path)
    except InputError as error:
        raise MatlabError(f"in {error}") from None
