"""Other programs' solutions, as formats to compare with."""
