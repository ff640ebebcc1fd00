"""From a case's name or path to an immutable, per-unit `Network`."""
