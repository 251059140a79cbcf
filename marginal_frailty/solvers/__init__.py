"""Maximisation of the objective, on arrays."""
