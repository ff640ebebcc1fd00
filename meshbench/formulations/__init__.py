"""The formulations beside the paper's: one file each, and one line here."""

from meshbench.formulations import dc, matpower, polar, pypower, refined, soc

OTHERS = [
    refined.FORMULATION,
    polar.FORMULATION,
    soc.FORMULATION,
    dc.FORMULATION,
    pypower.FORMULATION,
    matpower.FORMULATION,
]
