"""Variances, tests and residuals at a solution."""
