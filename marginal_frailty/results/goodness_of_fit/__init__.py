"""Residuals, concordance, and the scores of held-out rows."""
