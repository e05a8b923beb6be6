"""Runs trials on a lab: switches and hosts that already exist, and that an inventory describes."""
