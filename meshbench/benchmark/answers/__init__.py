"""Points go out as files for another tool, and its answers come back as one more method."""
