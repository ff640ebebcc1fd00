"""Run one format on one network, and judge the result."""
