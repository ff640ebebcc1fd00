"""The built-in formulations, and the works to cite for them.

To add one, list its module in `MODULES`, and put the work that its `source` names in `WORKS`.
Reports read this file, so it imports no model. `selection.py` does that.
"""

from typing import NamedTuple

# Each sets `FORMULATION`. Tables list them in this order, after the paper's formats.
MODULES = [
    "others.refined",
    "others.elastic",
    "others.polar",
    "others.rect",
    "others.iv",
    "others.soc",
    "others.qc",
    "others.sdp",
    "others.lpac",
    "others.lindistflow",
    "others.dc_loss",
    "others.dc",
    "others.merit",
    "references.pypower",
    "references.matpower",
    "references.stored",
]
# The field's usual shortcuts, which a first comparison should have.
USUAL_RIVALS = "dc", "soc"


class Work(NamedTuple):
    kind: str  # of BibTeX entry
    authors: tuple[str, ...]
    title: str
    venue: str
    year: int
    volume: int | None = None
    number: int | None = None
    pages: str = ""
    doi: str = ""
    published_as: str = ""  # the key of a preprint's journal version, which is cited with it

    def __str__(self) -> str:
        *others, last = (name.partition(",")[0] for name in self.authors)
        authors = f"{', '.join(others)} and {last}" if others else last
        issue = f" {self.volume}({self.number})" if self.volume else ""
        place = [f"{self.venue}{issue}", self.pages, str(self.year), self.doi and f"doi:{self.doi}"]
        return ", ".join(filter(None, [authors, self.title, *place]))


_POWER_SYSTEMS = "IEEE Transactions on Power Systems"
_FERC = "Federal Energy Regulatory Commission"

THE_PAPER = "yuan2021"
WORKS = {
    THE_PAPER: Work(
        "misc", ("Yuan, Z.",),
        "Formulations and approximations of the branch flow model for mesh power networks",
        "arXiv:2109.10819", 2021, published_as="yuan2022",
    ),
    "yuan2022": Work(
        "article", ("Yuan, Z.",),
        "Formulations and approximations of branch flow model for general power networks",
        "Journal of Modern Power Systems and Clean Energy", 2022, 10, 5, "1110–1126",
        "10.35833/MPCE.2021.000647",
    ),
    "cain2012": Work(
        "techreport", ("Cain, M. B.", "O'Neill, R. P.", "Castillo, A."),
        "History of optimal power flow and formulations", _FERC, 2012,
    ),
    "oneill2012": Work(
        "techreport", ("O'Neill, R. P.", "Castillo, A.", "Cain, M. B."),
        "The IV formulation and linear approximations of the AC optimal power flow problem",
        _FERC, 2012,
    ),
    "jabr2006": Work(
        "article", ("Jabr, R. A.",),
        "Radial distribution load flow using conic programming", _POWER_SYSTEMS, 2006, 21, 3,
    ),
    "hijazi2017": Work(
        "article", ("Hijazi, H.", "Coffrin, C.", "Van Hentenryck, P."),
        "Convex quadratic relaxations for mixed-integer nonlinear programs in power systems",
        "Mathematical Programming Computation", 2017, 9, 3,
    ),
    "lavaei2012": Work(
        "article", ("Lavaei, J.", "Low, S. H."),
        "Zero duality gap in optimal power flow problem", _POWER_SYSTEMS, 2012, 27, 1,
    ),
    "coffrin2014": Work(
        "article", ("Coffrin, C.", "Van Hentenryck, P."),
        "A linear-programming approximation of AC power flows",
        "INFORMS Journal on Computing", 2014, 26, 4,
    ),
    "baran1989": Work(
        "article", ("Baran, M. E.", "Wu, F. F."),
        "Optimal capacitor placement on radial distribution systems",
        "IEEE Transactions on Power Delivery", 1989, 4, 1,
    ),
    "coffrin2012": Work(
        "inproceedings", ("Coffrin, C.", "Van Hentenryck, P.", "Bent, R."),
        "Approximating line losses and apparent power in AC power flow linearizations",
        "IEEE Power and Energy Society General Meeting", 2012,
    ),
    "stott2009": Work(
        "article", ("Stott, B.", "Jardim, J.", "Alsaç, O."),
        "DC power flow revisited", _POWER_SYSTEMS, 2009, 24, 3,
    ),
    "zimmerman2011": Work(
        "article", ("Zimmerman, R. D.", "Murillo-Sánchez, C. E.", "Thomas, R. J."),
        "MATPOWER: steady-state operations, planning, and analysis tools for power systems "
        "research and education", _POWER_SYSTEMS, 2011, 26, 1,
    ),
}  # fmt: skip


def in_words(source: str) -> str:
    """Give the citation of a key in `WORKS`. A plugin's source is a citation already."""
    return "; ".join(str(WORKS.get(each, each)) for each in versions(source))


def versions(source: str) -> list[str]:
    """List a source, and its journal version if it has one."""
    later = WORKS[source].published_as if source in WORKS else ""
    return [source, later] if later else [source]
