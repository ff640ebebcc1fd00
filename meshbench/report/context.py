"""What a reader must know to trust the figures, and the verdict that they add up to."""

from meshbench.errors import brief_list
from meshbench.report.results import Results
from meshbench.settings import Status
from meshbench.traits import Kind

_LIMITS = {
    "ampacity": "current at the sending end",
    "current": "current at both ends",
    "mva": "apparent power at both ends",
}


def limit_note(results: Results) -> str:
    runs = results.runs
    ours = runs[runs.kind != Kind.REFERENCE]
    limits = (ours if len(ours) else runs).limit.unique()
    note = f"Branch limits: {' and '.join(_LIMITS.get(limit, 'not recorded') for limit in limits)}."
    note += " DC lines count." * bool((runs.dc_lines > 0).any())
    return note + (
        " The paper's conventions, as published." if (runs.as_published == 1).any() else ""
    )


def reference_note(results: Results) -> list[str]:
    references = results.cells[results.cells.kind == Kind.REFERENCE].drop_duplicates("format")
    return [
        f"{row.format} is {row.summary}"
        + (f", limiting {_LIMITS[row.limit]}." if row.limit in _LIMITS else ".")
        for row in references.itertuples()
    ]


def free_power_note(results: Results) -> list[str]:
    cases = results.cells.case[results.cells.free_power_mw > 0].unique()
    if not len(cases):
        return []
    return [
        f"On {brief_list(cases.tolist())}, the relaxed loss of a negative resistance creates "
        "power for free in some formats, so their cost is too low."
    ]


def refuted_bounds(results: Results) -> list[str]:
    refuted = results.cells[results.cells.refuted].groupby("label", sort=False).case
    return [
        f"{label} is no relaxation: it costs more than a verified solution on "
        f"{brief_list(list(cases))}."
        for label, cases in refuted
    ]


def timing_notes(results: Results) -> list[str]:
    runs = results.runs
    repetitions = int(runs.groupby(["case", "label"]).size().max())
    sample = f"the median of {repetitions} runs" if repetitions > 1 else "from a single run"
    notes = [f"Each time covers building and solving the model, and is {sample}."]
    if slower := runs.label[runs.by_row == 1].unique().tolist():
        notes.append(
            f"{brief_list(slower)}: built row by row, which takes longer than the built-in "
            "formats' way; compare solver times."
        )
    if runs.sharing.max() > 1:
        notes.append(f"Up to {runs.sharing.max():.0f} runs shared a machine, which can slow them.")
    cpus = [cpu for cpu in runs.cpu.unique() if cpu]
    machines = runs.machine[runs.machine != ""].nunique()
    if len(cpus) > 1:
        notes.append(
            f"Runs came from different CPUs ({brief_list(cpus)}), so times do not compare."
        )
    elif cpus:
        notes.append(f"CPU: {cpus[0]}" + (f", in {machines} machines." if machines > 1 else "."))
    return notes


def verdict(results: Results) -> dict[str, str]:
    return {
        "Fastest verified exact format": _fastest_exact(results),
        "Most accurate convex format": _most_accurate_convex(results),
        "What failed": _failures(results),
    }


def _fastest_exact(results: Results) -> str:
    exact = results.ranking[(results.ranking.kind == Kind.EXACT) & ~results.ranking.convex]
    if not exact.verified.any():
        return "None passed the AC check." if len(exact) else "No exact format was run."
    label = exact.sort_values(["verified", "time"], ascending=[False, True]).index[0]
    best = exact.loc[label]
    return (
        f"{label}: {best.time:.3f} s (shifted geometric mean), passing the AC check on "
        f"{best.verified} of {len(results.cases)} cases."
    )


def _most_accurate_convex(results: Results) -> str:
    ranking = results.ranking[results.ranking.convex]
    convex, exact = ranking[ranking.kind != Kind.EXACT], ranking[ranking.kind == Kind.EXACT]
    if not convex.solved.any():
        return "None solved." if len(convex) else "No convex format was run."
    if convex.cost_error.isna().all():
        return "Not known, as there is no exact solution to compare with."
    label = convex.sort_values(["solved", "cost_error"], ascending=[False, True]).index[0]
    best = convex.loc[label]
    text = (
        f"{label}: a mean cost error of {best.cost_error:.2g}%, solving {best.solved} of "
        f"{len(results.cases)} cases. Its median AC mismatch is {best.mismatch_mva:.3g} MVA."
    )
    return text + "".join(
        f" {label}, by convex solves alone, is AC-feasible on {count} cases."
        for label, count in exact.verified.items()
    )


def _failures(results: Results) -> str:
    runs = results.runs
    failed = runs[runs.status != Status.SOLVED]
    absent = len(results.cases) * len(results.labels) - len(results.cells)
    unrun = f" {absent} pairs of case and format were not run." if absent else ""
    unrun = " ".join([unrun, *refuted_bounds(results)])
    if failed.empty:
        return f"Nothing: {len(runs)} of {len(runs)} runs solved.{unrun}"
    counts = ", ".join(f"{n} {status}" for status, n in failed.status.value_counts().items())
    cases = brief_list(failed.case.unique().tolist())
    return f"{len(failed)} of {len(runs)} runs ({counts}), on {cases}.{unrun}"
