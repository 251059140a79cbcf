"""What a model with normal random effects answers."""
