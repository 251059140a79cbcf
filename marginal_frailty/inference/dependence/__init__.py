"""Confidence intervals and tests of rho and of the frailties' variance."""
