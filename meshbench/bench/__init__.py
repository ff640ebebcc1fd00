"""Plan runs, time them in worker processes, and store them."""
