"""Each cluster's influence on a fit, and the variances that follow."""
