"""The records of a fit, which are what is stored."""
