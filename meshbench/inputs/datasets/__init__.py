"""Which kind of data set a path holds."""

import os
from pathlib import Path

from meshbench.errors import InputError, brief_list
from meshbench.inputs.datasets.base import Dataset
from meshbench.inputs.datasets.opfdata import NO_PARQUET, OPFData
from meshbench.inputs.datasets.pglearn import PGLearn
from meshbench.inputs.datasets.pglearn_files import PIECES, has_samples


def find_dataset(given: str | os.PathLike[str]) -> Dataset:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given).strip():
        raise InputError(f"{given!r} is not the path of a data set")
    path = Path(os.path.expanduser(given))  # noqa: PTH111 - Path's raises for an unknown user
    if not (os.path.isdir(path) or os.path.isfile(path)):  # noqa: PTH112, PTH113 - likewise
        raise InputError(f"{path}: no such folder or file. meshbench downloads no data set")
    if has_samples(path):
        return PGLearn(path)
    if path.name == PIECES and path.is_dir():
        return PGLearn(path.parent)
    if splits := sorted(map(str, filter(has_samples, path.glob("*/")))):
        raise InputError(f"{path}: name one split of this set: {brief_list(splits)}")
    if path.suffix.lower() == ".parquet":
        raise InputError(f"{path}: {NO_PARQUET}")
    return OPFData(path)
