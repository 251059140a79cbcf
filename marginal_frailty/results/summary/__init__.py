"""The tables of estimates, and the printed summary."""
