"""pandapower's networks, with the meaning that its own OPF gives them."""
