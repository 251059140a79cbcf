"""The log-likelihood of rows, pairs and whole clusters, with its derivatives."""
