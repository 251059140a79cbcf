"""New outcomes drawn from a fitted model."""
