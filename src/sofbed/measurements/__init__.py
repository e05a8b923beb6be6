"""From frame logs to metrics and verdicts, and the results folder that holds them."""
