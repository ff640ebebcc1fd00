"""One OPF: run a format on a network, then check, restore, certify or explain the result."""
