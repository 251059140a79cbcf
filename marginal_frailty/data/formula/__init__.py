"""From a formula's text to columns, in the fit and in every prediction."""
