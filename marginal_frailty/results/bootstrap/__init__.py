"""The cluster bootstrap."""
