"""From what a trial observed to its folder."""
