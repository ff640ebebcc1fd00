"""The works to cite for a report's formats."""

import re

from meshbench.analysis.results import Results
from meshbench.report.escape import latex
from meshbench.terms.literature import WORKS, versions

_VENUE = {"article": "journal", "inproceedings": "booktitle", "techreport": "institution"}


def keys_of(source: str, results: Results) -> list[str]:
    if source in WORKS:
        return versions(source)
    format = results.labels.format[results.labels.source == source].iloc[0]
    return ["meshbench-" + re.sub(r"[^a-z0-9]+", "-", format)]


def bibliography(results: Results) -> str:
    sources = filter(None, results.labels.source.unique())
    return "\n".join(_entry(source, key) for source in sources for key in keys_of(source, results))


def _entry(source: str, key: str) -> str:
    kind, fields = "misc", {"note": _for_bibtex(source)}
    if work := WORKS.get(key):
        kind = work.kind
        fields = {
            "author": " and ".join(map(_for_bibtex, work.authors)),
            # Styles put a title in small letters, except for what stands in braces.
            "title": re.sub(r"\b[A-Z]{2,}\b", r"{\g<0>}", latex(work.title)),
            _VENUE.get(kind, "howpublished"): work.venue,
            **{name: str(getattr(work, name) or "") for name in ("volume", "number", "year")},
            "pages": latex(work.pages),
            "doi": work.doi,
        }
    lines = [f"  {name} = {{{text}}},\n" for name, text in fields.items() if text]
    return f"@{kind}{{{key},\n{''.join(lines)}}}\n"


def _for_bibtex(text: str) -> str:
    """BibTeX counts even an escaped brace, and wants an accent in braces of its own."""
    escaped = latex(text).replace(r"\{", r"\textbraceleft{}").replace(r"\}", r"\textbraceright{}")
    return re.sub(r"\\[^a-zA-Z]\{[a-zA-Z]\}|\\[a-zA-Z]\{[a-zA-Z]\}", r"{\g<0>}", escaped)
