"""`explain`: why a case does not solve, and what its limits cost if it does."""
