"""The distributions of a shared frailty. A new one is one class, in one file here."""
