"""Tools that every feature uses to print and to draw."""
