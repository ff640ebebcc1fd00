"""`report.html`, `.md` and `.tex`: the answer, the paper's tables, and then all the rest."""

import base64
import re
from dataclasses import dataclass, replace
from importlib.resources import files

from jinja2 import Environment

from meshbench.formats.registry import THE_PAPER, WORKS, in_words, versions
from meshbench.results.analysis.results import Results
from meshbench.results.report.escape import breakable_latex, latex, markdown
from meshbench.results.report.plots import FIRST_PLOT, GAP_PLOT, Plot
from meshbench.results.report.table import Table, as_markdown
from meshbench.results.report.text.advice import advice, what_was_compared
from meshbench.results.report.text.families import families, families_briefly
from meshbench.results.report.text.notes import limit_note, timing
from meshbench.results.report.text.optimum import optimum
from meshbench.results.report.text.verdict import ADVICE

_MOST_CASE_COLUMNS = 12
_MOST_FAILURES = 200
_LETTERS_ON_A4 = 112  # across a printed table, in the widest of the usual typefaces
_SMALLEST_PRINT = 0.84  # of the usual size

# The text is as wide as IEEEtran's and in its typeface, so what fits there fits here.
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage{times}
\usepackage[textwidth=518pt,vmargin=18mm,footskip=8mm]{geometry}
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
\raggedright\raggedbottom
\begin{document}
"""


@dataclass(frozen=True)
class Contents:
    """All that a report shows. The first table is the summary."""

    results: Results
    verdict: dict[str, str]
    tables: list[Table]
    plots: list[Plot]
    method: str
    commands: list[str]

    @property
    def title(self) -> str:
        results, cases = self.results, self.results.by_grid.cases
        subject = cases[0] if len(cases) == 1 else f"{len(cases)} cases"
        scenarios = f", in {len(results.cases)} scenarios" if results.has_scenarios else ""
        return f"OPF formats on {subject}{scenarios}"

    @property
    def findings(self) -> dict[str, str]:
        return {heading: text for heading, text in self.verdict.items() if heading != "Optimum"}

    def tables_of(self, the_paper: bool) -> list[Table]:
        return [table for table in self.tables[1:] if bool(_papers_number(table)) == the_paper]

    def plots_of(self, the_paper: bool) -> list[Plot]:
        return [plot for plot in self.plots if (plot.name == GAP_PLOT) == the_paper]


def html_report(contents: Contents) -> str:
    template = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    results = contents.results
    failed = results.runs[~results.runs.solved]
    if results.has_scenarios:  # one example for each grid, format and status
        failed = results.failed_runs.drop_duplicates(["level", "label", "status"])
    return environment.from_string(template).render(
        report=contents,
        answer=f"{what_was_compared(results)} {optimum(results, with_limit=False)}",
        terms=" ".join([*families_briefly(results), limit_note(results)]),
        advice=advice(results),
        on_first_screen=[ADVICE, "Warning"],
        first_plot=FIRST_PLOT,
        paper=[WORKS[key] for key in versions(THE_PAPER)],
        families=families(results),
        timing=timing(results),
        parts=lambda table: _printable(_upright(table, results.by_grid)),
        size=lambda part: round(min(1, _LETTERS_ON_A4 / sum(_letters(part))), 2),
        encoded=lambda image: base64.b64encode(image).decode(),
        failures=failed[["case", "label", "status", "message"]].head(_MOST_FAILURES).to_numpy(),
        more_failures=(~results.runs.solved).sum() - min(len(failed), _MOST_FAILURES),
    )


def _upright(table: Table, results: Results) -> Table:
    """With many cases a page reads better with them down and the formats across."""
    if len(results.cases) <= _MOST_CASE_COLUMNS or list(table.header[1:]) != results.cases:
        return table
    header, *rows = zip(table.header, *table.rows, strict=True)
    return replace(table, header=["Case", *header[1:]], rows=rows)


def _printable(table: Table) -> list[Table]:
    """Paper does not scroll. A wide table is printed smaller, and a wider one comes in parts."""
    widths = _letters(table)
    if sum(widths) <= _LETTERS_ON_A4 / _SMALLEST_PRINT:
        return [table]
    return list(table.side_by_side(widths, _LETTERS_ON_A4))


def _letters(table: Table) -> list[int]:
    """Each column's width. Its heading breaks between words."""
    columns = zip(table.header, *table.rows, strict=True)
    return [1 + max(map(len, [*heading.split(), *cells])) for heading, *cells in columns]


def markdown_report(contents: Contents) -> str:
    parts = [
        f"# {markdown(contents.title)}\n",
        *(f"**{heading}.** {markdown(text)}\n" for heading, text in contents.verdict.items()),
        "## Tables\n",
        *map(as_markdown, contents.tables),
    ]
    for plot in contents.plots:
        parts.append(f"## {plot.title}\n\n![](plots/{plot.name}.png)\n\n{markdown(plot.caption)}\n")
    return "\n".join(parts)


def latex_report(contents: Contents, latex_tables: dict[str, str]) -> str:
    def table(each: Table, number: str) -> str:
        return rf"\renewcommand{{\tablelabel}}{{{number}}}" + "\n" + latex_tables[each.name]

    def figure(plot: Plot) -> str:
        return (
            rf"\begin{{inplace}}{{figure}}\centering\includegraphics{{plots/{plot.name}.pdf}}"
            rf"\caption{{{latex(plot.caption)}}}\end{{inplace}}"
        )

    further = {
        f"A{number}": each for number, each in enumerate(contents.tables_of(the_paper=False), 1)
    }
    parts = [
        _PREAMBLE,
        rf"\section*{{{breakable_latex(contents.title)}}}",
        breakable_latex(contents.verdict["Optimum"]) + r"\par\bigskip",
        table(contents.tables[0], "I"),
        *(
            rf"\textbf{{{heading}.}} {breakable_latex(text)}\par\smallskip"
            for heading, text in contents.findings.items()
        ),
        r"\section*{The paper's tables and gap plots}",
        latex(f"Tables V to XII are numbered as in the first of these: {in_words(THE_PAPER)}."),
        r"\par\bigskip",
        *(table(each, _papers_number(each)) for each in contents.tables_of(the_paper=True)),
        *map(figure, contents.plots_of(the_paper=True)),
        r"\section*{Method}",
        breakable_latex(contents.method),
        *(rf"\par\smallskip\texttt{{{breakable_latex(each)}}}" for each in contents.commands),
        r"\section*{Further tables and plots}",
        *(table(each, number) for number, each in further.items()),
        *map(figure, contents.plots_of(the_paper=False)),
    ]
    return "\n".join([*parts, r"\end{document}", ""])


def _papers_number(table: Table) -> str:
    numbered = re.match(r"Table ([IVX]+)\.", table.title)
    return numbered[1] if numbered else ""
