"""The public classes, the reading of their arguments, and their stored form."""
