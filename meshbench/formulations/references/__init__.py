"""Other programs' AC OPF, as rows to compare with."""
