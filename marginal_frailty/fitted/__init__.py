"""The records of a fit. They are the stored format: see `storage`."""
