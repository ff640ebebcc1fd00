"""HDF5 files as data: a link or a stored path in one never leads to another file."""

from typing import Any


def stored_in(group: Any, name: str) -> Any:
    """The array or group with this name. None if there is none, or if its data lies elsewhere."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    member = group[name]
    is_elsewhere = isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)
    return None if is_elsewhere else member
