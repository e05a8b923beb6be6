"""Turn an experiment's settings into each repetition's network, roles and forest events."""
