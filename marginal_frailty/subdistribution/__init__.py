"""The incidence of one cause among several, modelled itself: Fine and Gray's estimator.

A subject who fails from another cause stays at risk for as long as it would have been followed.
That time is unseen, so its term is minus the mean of H over the censoring times after its own.
"""
