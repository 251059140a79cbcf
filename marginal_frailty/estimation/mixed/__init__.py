"""The fit of normal random effects, by Laplace's approximation."""
