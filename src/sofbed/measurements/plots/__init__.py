"""Draw maps of networks and forests, and plots of results."""
