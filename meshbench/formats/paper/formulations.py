"""The paper's 36 formats, each made from its recipe."""

from functools import partial

from meshbench.common.settings import Settings
from meshbench.common.traits import FAMILIES, GAPS, PENALIZED_GAPS, Kind
from meshbench.formats.base import Formulation
from meshbench.formats.paper import builder
from meshbench.formats.paper.recipes import EXACT, RECIPES, Recipe
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.network import Network

SOURCE = "yuan2021"


def _numbered(family: str, number: int) -> Formulation:
    recipe = RECIPES[name := f"{family}-{number}"]
    labels, figures, takes = list(recipe.labels), [], ["as_published"]
    if recipe.penalized:
        labels.append("5a")
        figures.append(PENALIZED_GAPS)
        takes.append("penalty")
    elif recipe.convex:
        figures.append(GAPS)
    return Formulation(
        name,
        " ".join(f"({label})" for label in labels),
        SOURCE,
        Kind.APPROXIMATION if recipe.convex else Kind.EXACT,
        recipe.convex,
        build=partial(_build, recipe),
        read=builder.read,
        limit_prices=partial(builder.prices, recipe),
        remarks=_on_penalized_prices if recipe.penalized else None,
        figures=tuple(figures),
        groups=("all", family, str(number)),
        family=family,
        takes=tuple(takes),
    )


def _build(recipe: Recipe, network: Network, settings: Settings) -> Skeleton:
    return builder.build(network, recipe, settings)


def _on_penalized_prices(solved: Readout) -> list[str]:
    if not solved.settings.penalty:
        return []
    return ["its prices are those of the cost plus the penalty, which the objective leaves out"]


_ALL = [_numbered(family, number) for family in FAMILIES for number in EXACT]
PAPER = {formulation.name: formulation for formulation in _ALL}
