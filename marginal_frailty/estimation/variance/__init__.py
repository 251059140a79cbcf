"""The sandwich, and inference from few clusters."""
