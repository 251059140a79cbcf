"""Setting up the optimisation problem for some data, and its starting values."""
