"""An optimisation problem as matrices, which belongs to no solver and no modelling language."""
