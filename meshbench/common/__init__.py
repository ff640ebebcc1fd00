"""What all packages share: the terms of a run, and the ways to files and processes."""
