"""The cumulative baseline Lambda: steps, a spline or pieces of constant rate."""
