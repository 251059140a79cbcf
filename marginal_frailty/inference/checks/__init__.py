"""How well a model fits: residuals, scores, and checks of its assumptions."""
