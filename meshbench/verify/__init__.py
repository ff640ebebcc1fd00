"""Judge an operating point from complex voltages alone. Shares no code with `model`."""
