"""Formats of the user's own: the three ways to define one, and the files that hold them."""
