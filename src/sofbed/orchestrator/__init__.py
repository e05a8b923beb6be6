"""From an experiment file to forests, deployments, trials and results."""
