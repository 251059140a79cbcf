"""Observations and options as an optimisation problem, checked and solved."""
