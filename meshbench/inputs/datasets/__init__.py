"""Which kind of data set a path holds."""

import os
from pathlib import Path

from meshbench.errors import InputError, brief_list
from meshbench.inputs.datasets.base import Dataset
from meshbench.inputs.datasets.opfdata import OPFData
from meshbench.inputs.datasets.pglearn import INPUT, PGLearn, find_file


def find_dataset(given: str | os.PathLike[str]) -> Dataset:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given).strip():
        raise InputError(f"{given!r} is not the path of a data set")
    path = Path(os.path.expanduser(given))  # noqa: PTH111 - Path's raises for an unknown user
    if not (os.path.isdir(path) or os.path.isfile(path)):  # noqa: PTH112, PTH113 - likewise
        raise InputError(f"{path}: no such folder or file. meshbench downloads no data set")
    if find_file(path, INPUT):
        return PGLearn(path)
    if splits := sorted({str(file.parent) for file in path.glob(f"*/{INPUT}*")}):
        raise InputError(f"{path}: name one split of this set: {brief_list(splits)}")
    return OPFData(path)
