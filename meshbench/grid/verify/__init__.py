"""Judge an operating point from complex voltages alone. This shares no code with the formats."""
