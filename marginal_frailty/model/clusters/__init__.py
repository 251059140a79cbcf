"""The frailties of a whole cluster: their posteriors, and how to draw them."""
