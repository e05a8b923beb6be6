"""The network model and the built-in networks."""
