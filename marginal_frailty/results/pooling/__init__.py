"""Combining the fits of one model to multiply imputed data."""
