"""Many runs: plan them, time them in worker processes, and store them."""
