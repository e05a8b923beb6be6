"""Switches and hosts that exist apart from the run, and that an inventory describes."""
