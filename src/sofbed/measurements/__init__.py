"""Compute metrics and trust verdicts from frame logs, store them, and report on them."""
