"""Times, intervals and spells."""
