"""A paragraph on how the runs were made, and the works that it cites.

What `run.json` lacks is left out, and never guessed.
"""

import re
from typing import Any

from meshbench.common.traits import METHOD
from meshbench.errors import brief_list, in_a_sentence
from meshbench.formats.registry import WORKS, versions
from meshbench.grid.verify.check import MISMATCH_TOLERANCE_MVA, TOLERANCE
from meshbench.results.analysis.estimates import FALSE_CLAIM_RATE
from meshbench.results.analysis.points import FEASIBLE, INFEASIBLE
from meshbench.results.analysis.results import Results
from meshbench.results.report.escape import latex
from meshbench.results.report.text import notes
from meshbench.results.report.text.families import short_names

_VENUE = {"article": "journal", "inproceedings": "booktitle", "techreport": "institution"}
_TOLERANCES = {"ipopt": ("tol", "constr_viol_tol"), "clarabel": ("tol_gap_rel", "tol_feas")}


def method(results: Results, in_latex: bool = False) -> str:
    formats, escape = [], latex if in_latex else str
    for source, labels in results.labels.groupby("source", sort=False):
        keys = ",".join(_keys_of(source, results))
        citation = rf"~\cite{{{keys}}}" if in_latex and source else ""
        formats.append(escape(short_names(list(labels.index))) + citation)
    sentences = [_cases(results), notes.limit_note(results), *notes.assumptions(results)]
    sentences += [part(results) for part in (_scenarios, _software, _solvers, _checks, _timing)]
    text = " ".join(filter(None, [*sentences, _origins(results)]))
    return f"We compared {'; '.join(formats)}. {escape(text)}"


def _cases(results: Results) -> str:
    grids = results.runs.base_case.unique().tolist()
    text = f"The {'cases were' if len(grids) > 1 else 'case was'} {brief_list(grids, 12)}"
    if (scales := sorted(results.runs.load_scale.dropna().unique())) not in ([], [1]):
        text += f", at {_numbers(scales)} times the given demand"
    if results.penalties:
        text += f", and the penalty was ξ = {_numbers(results.penalties)} {results.units.penalty}"
    return f"{text}."


def _scenarios(results: Results) -> str:
    if not results.has_scenarios:
        return ""
    classes, asked = results.points.point_class, _recorded(results, "settings", "scenarios")
    how = ", read from a file" if asked else ""
    if asked.get("kind") == "dataset":
        how = f", which are samples of the data set {asked.get('layout')}, on its own grid"
    if asked.get("kind") == "n-1":
        how = ": each outage of one branch or generator that does not split the grid"
    if "noise" in asked:
        start = ", read from a file and then" if asked.get("kind") == "file" else ","
        (low, high), noise = asked["demand"], asked["noise"]
        how = (
            f"{start} drawn with seed {_recorded(results, 'settings').get('seed', 0)}. Each "
            f"multiplies all demand by a uniform factor from {low:g} to {high:g}, and each load by "
            f"a further one from {1 - noise:g} to {1 + noise:g}"
        )
        if asked["outages"]:
            how += ", and takes out one branch or generator"
        if results.points["sample"].duplicated().any():
            how += ". Load levels, and grids with as many buses, share their draws"
    counts = results.points.groupby("base_case").scenario.nunique()
    count = " to ".join(map(str, sorted({counts.min(), counts.max()})))
    number = "was 1 scenario" if count == "1" else f"were {count} scenarios"
    which = "these"
    if len(classes) > counts.max():
        which = f"the {len(classes)} points, each a case at one load level in one scenario"
    return (
        f"There {number}{' for each case' if len(counts) > 1 else ''}{how}. Of {which}, "
        f"{(classes == FEASIBLE).sum()} are known to be feasible and "
        f"{(classes == INFEASIBLE).sum()} are proved infeasible."
    )


def _software(results: Results) -> str:
    tools = [_with_version(name, results) for name in ("meshbench", "Python", "Pyomo")]
    which = (
        "All runs were scored with" if (results.runs.self_reported == 1).any() else "All runs used"
    )
    text, sharing = f"{which} {in_a_sentence(tools)}", results.runs.sharing.max()
    if cpus := list(filter(None, results.runs.cpu.unique())):
        text += f", on {in_a_sentence(cpus)}"
    if cpus == [results.manifest.get("cpu")] and results.manifest.get("cores"):
        text += f" with {results.manifest['cores']} cores"
    at_once = f", and up to {sharing:.0f} runs at once" if sharing > 1 else ""
    return f"{text}, with one thread for each run{at_once}."


def _solvers(results: Results) -> str:
    runs, given, described = results.runs, _recorded(results, "settings", "solver_options"), []
    for solver in filter(None, runs.solver[runs.family != METHOD].unique()):
        text = _with_version(solver.capitalize() if solver in _TOLERANCES else solver, results)
        options = _recorded(results, "settings", "default_solver_options", solver, "tuned") | given
        keys = _TOLERANCES.get(solver, ("", ""))
        optimality, feasibility = (options.get(f"{solver}.{key}", options.get(key)) for key in keys)
        if optimality is not None:
            text += f" (tolerances {optimality} on optimality and {feasibility} on feasibility)"
        described.append(text)
    sentences = [f"Models were solved by {in_a_sentence(described)}."] if described else []
    if stalled := runs.message.str.contains("(?:reduced|acceptable) tolerance").sum():
        sentences.append(f"{stalled} of {len(runs)} runs met only a reduced tolerance.")
    if pairs := [f"{key}={value}" for key, value in given.items()]:
        sentences.append(f"These solver options were set: {', '.join(pairs)}.")
    return " ".join(sentences)


def _checks(results: Results) -> str:
    text = (
        "A solution counts as AC-feasible if an independent check finds a power mismatch below "
        f"{MISMATCH_TOLERANCE_MVA:g} MVA at every bus, and every limit kept to {TOLERANCE:g} of "
        "its scale."
    )
    if results.points.exact_cost.notna().any():
        text += f" {_reference_of_errors(results)}"
    costs = results.cells.restored_cost[results.cells.solved & ~results.cells.verified]
    if costs.count():
        text += (
            f" Of the {len(costs)} dispatches that are not AC-feasible, {costs.count()} were "
            "restored to the nearest one that is, by least squares in the active powers, outside "
            "the timed run."
        )
    if results.has_feasible_times:
        text += f" {notes.FEASIBLE_TIME}"
    return " ".join([text, *notes.claimed_bounds(results), *notes.invalid_relaxations(results)])


def _reference_of_errors(results: Results) -> str:
    if not (results.runs.as_published == 1).any():
        return "Errors are measured from the cheapest such solution, perhaps a local optimum."
    return (
        "Under the paper's conventions, errors are measured from the cost of the first exact "
        "format that solved, whether or not its solution is AC-feasible."
    )


def _timing(results: Results) -> str:
    runs = results.runs[results.runs.self_reported != 1]
    repetitions = notes.repetitions_in_words(results)
    if runs.empty:
        return ""
    text = "A time covers building and solving the model"
    if methods := runs.label[runs.family == METHOD].unique().tolist():
        text += f", or the whole call of {in_a_sentence(methods)}"
    text += f". Each run was made {'once' if repetitions == '1' else f'{repetitions} times'}."
    if runs.seed[runs.family != METHOD].notna().any():
        text += " After the first time, a model got the case's rows in a random order."
    if timeouts := sorted(runs.timeout_s.dropna().unique()):
        which = "Some runs" if runs.timeout_s.isna().any() else "Runs"
        text += f" {which} had a time limit of {_numbers(timeouts)} s."
    if results.speeds.faster:
        whole = results.of_all_formats.runs
        timed = whole.label[whole.self_reported != 1].nunique()
        text += (
            " Claims about speed rest on paired t-tests of the logarithms of the times, with a "
            f"Bonferroni correction for all pairs of the {timed} "
            f"formats that were run, at a joint significance level of {FALSE_CLAIM_RATE:.0%}."
        )
    return " ".join([text, *notes.fair_race(results)])


def _origins(results: Results) -> str:
    """What was not made here, or not at one time."""
    runs, sentences = results.runs, []
    from_files = runs[runs.self_reported == 1]
    is_a_start = from_files.format.str.contains("+", regex=False)
    if answered := from_files.label[~is_a_start].unique().tolist():
        sentences.append(
            f"The answers of {in_a_sentence(answered)} were computed elsewhere and read from "
            "files. A missing answer counts as a miss, and any time that they state is "
            "self-reported and enters no claim about speed."
        )
    if started := from_files.label[is_a_start].unique().tolist():
        sentences.append(
            f"Here, meshbench solved {in_a_sentence(started)} from starts that were read from "
            "files. The time of such a run includes its start's, which is self-reported, so it "
            "enters no claim about speed."
        )
    if (count := runs.sitting[runs.self_reported != 1].nunique()) > 1:
        sentences.append(
            f"The runs were made by {count} commands, and times are compared only within one."
        )
    if mixed := results.manifest.get("mixed"):
        sentences.append(f"Those commands differ in: {', '.join(mixed)}.")
    return " ".join(sentences)


def _numbers(values: list[float]) -> str:
    return ", ".join(f"{each:g}" for each in values)


def _with_version(name: str, results: Results) -> str:
    return f"{name} {_recorded(results, 'versions').get(name.lower(), '')}".strip()


def _recorded(results: Results, *names: str) -> dict[str, Any]:
    part = dict(results.manifest)
    for name in names:
        part = part[name] if isinstance(part.get(name), dict) else {}
    return part


def bibliography(results: Results) -> str:
    sources = filter(None, results.labels.source.unique())
    return "\n".join(_entry(source, key) for source in sources for key in _keys_of(source, results))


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
    """BibTeX counts even an escaped brace."""
    return latex(text).replace(r"\{", r"\textbraceleft{}").replace(r"\}", r"\textbraceright{}")


def _keys_of(source: str, results: Results) -> list[str]:
    if source in WORKS:
        return versions(source)
    format = results.labels.format[results.labels.source == source].iloc[0]
    return ["meshbench-" + re.sub(r"[^a-z0-9]+", "-", format)]
