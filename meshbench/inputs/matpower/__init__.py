"""MATPOWER's files: `.m` and `.mat` in, and `.m` out."""
