"""The ratio between two sets of covariates."""
