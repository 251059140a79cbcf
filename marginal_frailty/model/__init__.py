"""The parts of the model: baseline, exposure, margin and frailty."""
