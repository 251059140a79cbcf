"""Survival curves, and what follows from them, for new subjects."""
