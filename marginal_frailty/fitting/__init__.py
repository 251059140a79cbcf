"""From observations and settings to a fitted model."""
