"""The parts that the models of several formulations share."""
