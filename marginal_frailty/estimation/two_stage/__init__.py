"""The second stage of a fit with gamma frailties: the dependence, given the margins."""
