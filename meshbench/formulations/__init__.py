"""The formulations beside the paper's: one file each, and one line here."""

from meshbench.formulations import (
    dc,
    dc_loss,
    iv,
    lindistflow,
    lpac,
    matpower,
    polar,
    pypower,
    qc,
    rect,
    refined,
    sdp,
    soc,
)

# `--certify` tries the relaxations in this order.
OTHERS = [
    refined.FORMULATION,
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
    pypower.FORMULATION,
    matpower.FORMULATION,
]
# A plugin may take any other of their names, so that a new formulation breaks no plugin.
RESERVED = {"refined", "polar", "soc", "dc", "pypower", "matpower"}
