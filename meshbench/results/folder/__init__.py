"""The files of a results folder, and which of them are meshbench's own."""
