"""What users bring: case files, suites, data sets and scenarios."""
