"""What a formulation is, and the parts that their models share."""
