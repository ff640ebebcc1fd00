"""A paper's version of the results: some formats and cases, in an order, under other names."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from meshbench.errors import InputError, brief_list, suggestion
from meshbench.results.analysis.cells import in_order
from meshbench.results.analysis.results import Results


@dataclass(frozen=True)
class Choice:
    formats: Sequence[str] = ()
    cases: Sequence[str] = ()
    labels: Sequence[str] = ()  # each as NAME=TEXT
    highlights: Sequence[str] = ()
    columns: Sequence[str] = ()  # of the summary

    def applied_to(self, results: Results) -> Results:
        """Errors and classes stay as the whole run has them, since its cells are only picked."""
        labels = _chosen("--format", self.formats, results, _labels_of)
        highlighted = _chosen("--highlight", self.highlights, results, _labels_of)
        levels = _chosen("--case", self.cases, results, _levels_of)
        if hidden := [label for label in highlighted if labels and label not in labels]:
            raise InputError(f"--highlight {hidden[0]}: --format leaves it out")
        all_levels = results.runs.level.nunique()
        ways_to_choose = all_levels if 0 < len(levels) < all_levels else 1
        of_formats, of_cases = _new_names(self.labels, results)
        whole = _renamed(_on_levels(results, levels) if levels else results, of_formats, of_cases)
        shown = whole
        if labels:
            shown = _of_labels(whole, [of_formats.get(label, label) for label in labels])
        if shown.cells.empty:
            raise InputError("none of the chosen formats was run on the chosen cases")
        return replace(
            shown,
            highlighted=tuple(of_formats.get(label, label) for label in highlighted),
            summary_columns=tuple(
                word.strip().lower() for text in self.columns for word in text.split(",")
            ),
            chosen_from=whole if labels else None,
            ways_to_choose=ways_to_choose,
        )


def _chosen(
    flag: str, given: Sequence[str], results: Results, find: Callable[[str, Results], list[str]]
) -> list[str]:
    found = []
    for text in given:
        # A name may itself hold a comma.
        for word in [text] if find(text, results) else map(str.strip, text.split(",")):
            if not (matches := find(word, results)):
                is_case = find is _levels_of
                known = results.runs["level" if is_case else "format"].unique().tolist()
                near = suggestion(word, known) or f" They have {brief_list(known, 12)}."
                noun = "case" if is_case else "format"
                raise InputError(f"{flag}: the results have no {noun} {word!r}.{near}")
            found += matches
    return list(dict.fromkeys(found))


def _labels_of(word: str, results: Results) -> list[str]:
    """The labels of a format, or of a group that `run --format` knows."""
    labels, word = results.labels, word.lower()
    is_named = (labels.index.str.lower() == word) | (labels.format == word)
    if word == "all" or is_named.any():
        return results.labels_where(is_named | (word == "all"))
    from meshbench.formats.selection import known_formulations  # which is slow to import

    group = [name for name, each in known_formulations().items() if word in each.groups]
    return results.labels_where(labels.format.str.partition("@")[0].isin(group))


def _levels_of(word: str, results: Results) -> list[str]:
    """A grid's name stands for all its load levels."""
    runs = results.runs
    return runs.level[(runs.level == word) | (runs.base_case == word)].unique().tolist()


def _new_names(pairs: Iterable[str], results: Results) -> tuple[dict[str, str], dict[str, str]]:
    """The new names of labels, and those of grids."""
    labels, grids = results.labels, results.runs.base_case.unique().tolist()
    known = [*labels.index, *labels.format.unique(), *grids]
    of_formats, of_cases = {}, {}
    for pair in pairs:
        # A name may itself hold an equals sign.
        name = max((each for each in known if pair.startswith(f"{each}=")), key=len, default="")
        if not name and "=" in pair:
            name = pair.partition("=")[0]
            near = suggestion(name, known)
            raise InputError(f"--label: the results have no format or case {name!r}.{near}")
        text = " ".join(pair.removeprefix(f"{name}=").split())
        if not name or not text or not text.isprintable():
            raise InputError(f"--label {pair!r}: write NAME=TEXT, as in approx-3=Proposed")
        if name in grids:
            of_cases[name] = text
        for label in labels.index[(labels.index == name) | (labels.format == name)]:
            of_formats[label] = text + label.removeprefix(name)
    for names, new in ((list(labels.index), of_formats), (grids, of_cases)):
        texts = [new.get(name, name) for name in names]
        if twice := [text for text in texts if texts.count(text) > 1]:
            raise InputError(f"--label: two rows or columns would both be called {twice[0]!r}")
    return of_formats, of_cases


def _on_levels(results: Results, levels: list[str]) -> Results:
    place = {level: number for number, level in enumerate(levels)}
    runs = results.runs[results.runs.level.isin(levels)]
    runs = runs.sort_values("level", key=lambda column: column.map(place), kind="stable")
    cells = results.cells[results.cells.level.isin(levels)]
    return replace(results, runs=runs, cells=cells, cases=runs.case.unique().tolist())


def _of_labels(results: Results, labels: list[str]) -> Results:
    runs, cells = (each[each.label.isin(labels)] for each in (results.runs, results.cells))
    cells = in_order(cells, pd.Index(labels))
    were_run = set(runs.case)
    cases = [case for case in results.cases if case in were_run]
    return replace(results, runs=runs, cells=cells, cases=cases, labels=results.labels.loc[labels])


def _renamed(results: Results, of_formats: dict[str, str], of_cases: dict[str, str]) -> Results:
    def with_labels(rows: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
        """A renamed format is drawn by itself, and not as one of its family."""
        is_new = labels.isin(list(of_formats))
        return rows.assign(series=rows.series.mask(is_new, labels.map(of_formats)))

    def with_names(rows: pd.DataFrame) -> pd.DataFrame:
        given = rows.base_case.copy()
        rows = with_labels(rows, rows.label).assign(label=rows.label.replace(of_formats))
        for old, new in of_cases.items():
            own = given == old
            for column in ("case", "level", "base_case"):
                rows.loc[own, column] = new + rows.loc[own, column].str.removeprefix(old)
        return rows

    if not of_formats and not of_cases:
        return results
    labels = with_labels(results.labels, results.labels.index.to_series()).rename(of_formats)
    runs, cells = with_names(results.runs), with_names(results.cells)
    cases = runs.case.unique().tolist()
    return replace(results, runs=runs, cells=cells, cases=cases, labels=labels)
