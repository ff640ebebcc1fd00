"""An optimisation problem as matrices, and what can be learned from those alone."""
