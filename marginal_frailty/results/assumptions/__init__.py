"""Checks of proportionality and of the model of dependence."""
