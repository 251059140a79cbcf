"""The parts of Cox's model with normal random effects."""
