"""The formulations beside the paper's. Each has a file of its own, and one line here."""

from meshbench.formats.others import (
    dc,
    dc_loss,
    elastic,
    iv,
    lindistflow,
    lpac,
    merit,
    polar,
    qc,
    rect,
    refined,
    sdp,
    soc,
)
from meshbench.formats.references import matpower, pypower, stored

OTHERS = [
    refined.FORMULATION,
    elastic.FORMULATION,
    polar.FORMULATION,
    rect.FORMULATION,
    iv.FORMULATION,
    soc.FORMULATION,
    qc.FORMULATION,
    sdp.FORMULATION,
    lpac.FORMULATION,
    lindistflow.FORMULATION,
    dc_loss.FORMULATION,
    dc.FORMULATION,
    merit.FORMULATION,
    pypower.FORMULATION,
    matpower.FORMULATION,
    stored.FORMULATION,
]

# Proofs try the relaxations in this order, the quickest first.
RELAXATIONS = [soc.FORMULATION, qc.FORMULATION, sdp.FORMULATION]
QUICKEST_RELAXATION = soc.FORMULATION
LARGEST_RELAXATION = sdp.FORMULATION
# A data set's own solution.
OF_A_DATASET = stored.FORMULATION
# An exact formulation that allows more than 90° across a branch.
ANY_ANGLE = polar.FORMULATION
