"""Confidence intervals and bands of survival curves."""
