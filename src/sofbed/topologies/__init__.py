"""The network model, built-in networks, generators and file readers."""
