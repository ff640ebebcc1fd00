"""The baseline `soc`: the second-order cone relaxation, with lifted cuts at angle limits."""

from meshbench.branchflow import relaxation
from meshbench.modelling.formulation import Formulation
from meshbench.traits import BASELINES, GAPS, Kind

FORMULATION = Formulation(
    "soc",
    "the second-order cone relaxation",
    "Jabr, Radial distribution load flow using conic programming, IEEE Trans. Power Systems, 2006",
    Kind.RELAXATION,
    convex=True,
    build=lambda network, settings: relaxation.relaxed_model(network, settings)[0],
    read=relaxation.read,
    limit_prices=relaxation.prices,
    figures=(GAPS, "published_soc_gap"),
    ignores="the angles round a loop",
    groups=(BASELINES,),
)
