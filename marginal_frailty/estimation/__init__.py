"""From checked data and settings to a fitted model. `fit.py` is the place to start."""
