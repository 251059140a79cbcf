"""Warnings of data that can be fitted, but with results that may mislead."""
