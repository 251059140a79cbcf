"""Stage 1, the baseline: steps, a spline or pieces."""
