"""The methods of the fitter, grouped by purpose."""
