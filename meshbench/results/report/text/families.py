"""What each family of formats is, for a reader who is new to them, and their short names."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from meshbench.common.traits import FAMILIES, OWN, WARM, Kind
from meshbench.errors import in_a_sentence
from meshbench.results.analysis.results import Results

LOSS_GAP = (
    "A convex format may give a branch more loss than its flow causes. The excess is the loss gap."
)
XI = "ξ is the price that a penalized format puts on reactive losses, to close the loss gaps."
_NUMBERED = re.compile(rf"(?P<family>{'|'.join(FAMILIES)})-[1-9][0-9]*(?P<rest>@[^+]+| \(ξ=.*)?")


class Family(NamedTuple):
    title: str
    meaning: str
    labels: list[str]


# By family, or else by kind.
_MEANINGS = {
    "exact": (
        "Yuan's exact formats",
        "Twelve ways to write the AC equations in the branches' flows. They find a local optimum.",
    ),
    "approx": (
        "Yuan's convex formats",
        f"They approximate those equations, so their cost is an estimate and no bound. {LOSS_GAP}",
    ),
    "penalized": ("Yuan's penalized formats", f"The convex formats with a penalty. {XI}"),
    WARM: ("Warm starts", "The answer of the first format is the start of the second."),
    OWN: ("Your own formats", "They come from a plugin, or from a file of answers."),
}
_OF_A_KIND = {
    Kind.EXACT: ("Other exact formats", "Their solutions must pass the AC check."),
    Kind.RELAXATION: (
        "Relaxations", "They allow every AC solution and more, so their cost is a lower bound.",
    ),
    Kind.APPROXIMATION: ("Other approximations", "Their cost is an estimate and no bound."),
    Kind.REFERENCE: ("References", "These are other programs' AC OPF, as a check."),
}  # fmt: skip
_BRIEFLY = {
    "exact": "exact-N is the AC OPF",
    "approx": "approx-N is a convex approximation",
    "penalized": "penalized-N is convex with a loss penalty",
}


def families(results: Results) -> list[Family]:
    """The families, in the labels' order. A format without a number is described by itself."""
    summaries = results.runs.groupby("label").summary.first()
    found: dict[str, Family] = {}
    for label, traits in results.labels.iterrows():
        key = OWN if traits.family.startswith(OWN) else traits.family
        title, meaning = _MEANINGS.get(key) or _OF_A_KIND.get(traits.kind, ("Other formats", ""))
        if key == "penalized" and not (results.labels.family == "approx").any():
            meaning = meaning.replace(XI, f"{LOSS_GAP} {XI}")
        family = found.get(title, Family(title, meaning, []))
        if key not in _MEANINGS and summaries.get(label):
            family = family._replace(meaning=f"{family.meaning} {label} is {summaries[label]}.")
        found[title] = family._replace(labels=[*family.labels, label])
    return list(found.values())


def families_briefly(results: Results) -> list[str]:
    phrases = [_BRIEFLY[name] for name in FAMILIES if (results.labels.family == name).any()]
    return [f"In Yuan's model, {in_a_sentence(phrases)}."] if phrases else []


def numbered_family(label: str) -> tuple[str, str] | None:
    """Split a label of the paper's into what precedes its number, and any solver or ξ after it."""
    found = _NUMBERED.fullmatch(label)
    return (found["family"], found["rest"] or "") if found else None


def short_names(labels: Sequence[str]) -> str:
    """The formats of a family go by their numbers, as in approx-1, 4 to 6."""
    parts = []
    for family, members in groupby(labels, numbered_family):
        if not family:
            parts += list(members)
            continue
        name, rest = family
        numbers = [int(label.removeprefix(f"{name}-").removesuffix(rest)) for label in members]
        stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        texts = [
            f"{each[0]} to {each[-1]}" if len(each) > 2 else ", ".join(map(str, each))
            for each in stretches
        ]
        parts.append(f"{name}-{', '.join(texts)}{rest}")
    return ", ".join(parts)
