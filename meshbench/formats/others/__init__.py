"""The formulations beside the paper's, one in each file."""
