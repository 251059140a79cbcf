"""Predictions that use what happened in a cluster."""
