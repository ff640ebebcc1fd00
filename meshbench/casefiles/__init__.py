"""File formats: a reader for each, and the writer of MATPOWER files."""
