"""Curves averaged over a population, and their contrasts."""
