"""`report.html` and `report.tex`."""

import base64
import re
from dataclasses import replace
from importlib.resources import files

from jinja2 import Environment

from meshbench.report.context import limit_note, timing_notes
from meshbench.report.escape import latex
from meshbench.report.plots import Plot
from meshbench.report.results import Results
from meshbench.report.table import Table, as_latex
from meshbench.report.verdict import verdict
from meshbench.report.verdict_failures import failed_runs

_MOST_CASE_COLUMNS = 12
_MOST_FAILURES = 200

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[landscape,margin=15mm,footskip=7mm]{geometry}
\usepackage{booktabs,graphicx}
% Tables and figures stay in order, however many there are.
\makeatletter
\newenvironment{inplace}[1]
  {\par\noindent\minipage{\linewidth}\def\@captype{#1}\belowcaptionskip=4pt\abovecaptionskip=2pt}
  {\endminipage\par\bigskip}
\renewenvironment{table}{\inplace{table}}{\endinplace}
\renewenvironment{table*}{\inplace{table}}{\endinplace}
\makeatother
\newcommand{\tablelabel}{}
\renewcommand{\thetable}{\tablelabel}
\sloppy
\begin{document}
"""


def title(results: Results) -> str:
    cases = results.by_grid.cases
    subject = cases[0] if len(cases) == 1 else f"{len(cases)} cases"
    scenarios = f", in {len(results.cases)} scenarios" if results.has_scenarios else ""
    return f"OPF formats on {subject}{scenarios}"


def html_report(results: Results, tables: list[Table], plots: list[Plot]) -> str:
    template = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    failed = results.runs[~results.runs.solved]
    if results.has_scenarios:  # one example for each grid, format and status
        failed = failed_runs(results).drop_duplicates(["level", "label", "status"])
    return environment.from_string(template).render(
        title=title(results),
        verdict=verdict(results),
        context=[limit_note(results), *timing_notes(results)],
        plots=[(plot, base64.b64encode(plot.png).decode()) for plot in plots],
        tables=[_upright(table, results.by_grid) for table in tables],
        failures=failed[["case", "label", "status", "message"]].head(_MOST_FAILURES).to_numpy(),
        more_failures=(~results.runs.solved).sum() - min(len(failed), _MOST_FAILURES),
        fold=results.has_scenarios or len(results.cases) > _MOST_CASE_COLUMNS,
    )


def _upright(table: Table, results: Results) -> Table:
    """With many cases a page reads better with them down and the formats across."""
    if len(results.cases) <= _MOST_CASE_COLUMNS or list(table.header[1:]) != results.cases:
        return table
    header, *rows = zip(table.header, *table.rows, strict=True)
    return replace(table, header=["Case", *header[1:]], rows=rows)


def latex_report(results: Results, tables: list[Table], plots: list[Plot]) -> str:
    parts = [_PREAMBLE, rf"\section*{{{latex(title(results))}}}", r"\begin{description}"]
    parts += [rf"\item[{heading}.] {latex(text)}" for heading, text in verdict(results).items()]
    parts += [r"\end{description}", latex(" ".join([limit_note(results), *timing_notes(results)]))]
    parts.append(r"\bigskip")
    further = 0
    for table in tables:
        numbered = re.match(r"Table ([IVX]+)\.", table.title)
        if not numbered:
            further += 1
        label = numbered[1] if numbered else f"A{further}"
        parts += [rf"\renewcommand{{\tablelabel}}{{{label}}}", as_latex(table)]
    parts += [
        rf"\begin{{inplace}}{{figure}}\centering\includegraphics{{plots/{plot.name}.pdf}}"
        rf"\caption{{{latex(plot.caption)}}}\end{{inplace}}"
        for plot in plots
    ]
    return "\n".join([*parts, r"\end{document}", ""])
