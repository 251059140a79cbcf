"""The parts of a model: its baseline, its margin, its frailties, and their likelihoods."""
