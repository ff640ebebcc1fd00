"""How a table is laid out in a terminal, and how letters are written in LaTeX."""

import subprocess

import pytest
from support import needs

from meshbench.results.report.escape import is_spelt_out, latex
from meshbench.results.report.table import Table, as_text, least_text_width

TABLE = Table(
    "Title",
    ["Format", "Time to feasible [s]", "AC-feasible", "Cost [$/h]", "Kind"],
    [["dc", "0.5", "no", "565.21", "approximation"], ["polar", "12.0", "yes", "576.89", "exact"]],
    ["A note."],
)


def test_headings_wrap_between_words_only_as_far_as_they_must():
    assert as_text(TABLE, 68).splitlines()[1].startswith("Format  Time to feasible [s]  AC-")
    assert as_text(TABLE, 58).splitlines() == [
        "Title",
        "Format   Time to  AC-feasible  Cost [$/h]           Kind",
        "        feasible",
        "             [s]",
        "------  --------  -----------  ----------  -------------",
        "dc           0.5           no      565.21  approximation",
        "polar       12.0          yes      576.89          exact",
        "A note.",
    ]
    assert least_text_width(TABLE) == 52
    assert max(map(len, as_text(TABLE, 52).splitlines())) == 52


def test_a_table_that_is_too_wide_is_split_evenly_and_each_part_has_its_own_headings():
    assert as_text(TABLE, 51).splitlines()[1:-1] == [
        "Format  Time to feasible [s]  AC-feasible",
        "------  --------------------  -----------",
        "dc                       0.5           no",
        "polar                   12.0          yes",
        "",
        "Format  Cost [$/h]           Kind",
        "------  ----------  -------------",
        "dc          565.21  approximation",
        "polar       576.89          exact",
    ]


@pytest.mark.parametrize(
    ("text", "escaped"),
    [
        ("a_b 5%", r"a\_b 5\%"),
        ("a--b''", "a-{}-b'{}'"),
        ("[*]", "{[}{*}{]}"),
        ("Su\u0308d", r"S{\"u}d"),
        ("ξ", r"{\ensuremath{\xi}}"),
        ("жą", "(U+0436)(U+0105)"),  # pylatexenc's commands for these need other fonts
    ],
)
def test_latex_by_hand(text, escaped):
    assert latex(text) == escaped


@needs("pdflatex")
def test_every_letter_that_is_not_spelt_out_compiles_without_a_package(tmp_path):
    letters = [chr(code) for code in range(0x2400) if not is_spelt_out(chr(code))]
    assert set("üŁßçőαωΑΩόΐ±°≤") < set(letters)
    body = "\n\n".join(rf"a{latex(each)}b \textbf{{{latex(each)}}}" for each in letters)
    start = r"\documentclass{article}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{start}\n{body}\n\\end{{document}}", "ascii")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "all"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert b"Missing character" not in (tmp_path / "all.log").read_bytes()
