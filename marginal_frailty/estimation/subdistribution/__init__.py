"""Fine and Gray's model: the curve of censoring, and the extended risk sets."""
