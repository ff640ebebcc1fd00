"""Formats that meshbench does not read, and the way from each to one that it does."""

from pathlib import Path


def _through_powerio(start: str) -> str:
    return (
        "Convert it in Python with the package powerio, and read its warnings: "
        f"powerio.emit(powerio.parse('{start}'), 'powermodels-json', 'grid.json')"
    )


_PYPSA = (
    "a PyPSA network, which meshbench does not read. Save one snapshot of it with "
    "export_to_csv_folder('folder'). " + _through_powerio("folder")
)
_CGMES = (
    "CGMES, it seems, which meshbench does not read. Put all its XML files in one folder. "
    + _through_powerio("folder")
)
_UCTE = "UCTE-DEF, which meshbench does not read. " + _through_powerio("grid.uct")
_BY_SUFFIX = {
    **dict.fromkeys((".nc", ".h5"), _PYPSA),
    **dict.fromkeys((".xml", ".rdf", ".zip"), _CGMES),
    **dict.fromkeys((".uct", ".ucte"), _UCTE),
    ".aux": "a PowerWorld file, which meshbench does not read. " + _through_powerio("grid.aux"),
    ".pwb": "PowerWorld's binary format, for which there is no tested route. Save it from "
    "PowerWorld as PSS/E RAW, revision 33",
    ".sav": "PSS/E's binary format, for which there is no route but PSS/E itself. Save it as RAW",
    ".rawx": "PSS/E RAWX, which meshbench does not read. " + _through_powerio("grid.rawx"),
}


def redirection(path: Path) -> str:
    """A message for a file or a folder of a known foreign format, and else nothing."""
    if not path.is_dir():
        what = _BY_SUFFIX.get(path.suffix.lower())
    elif (path / "buses.csv").exists():
        what = "a PyPSA network, which meshbench does not read. " + _through_powerio("folder")
    else:
        what = next((_BY_SUFFIX[s] for s in _BY_SUFFIX if any(path.glob(f"*{s}"))), None)
    return f"{path}: this is {what}" if what else ""
