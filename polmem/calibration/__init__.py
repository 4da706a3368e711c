"""Solve for the stations' gains and leakage."""
