"""Marginal curves, and frailties and curves given the cluster."""
