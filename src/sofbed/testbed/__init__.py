"""Switches, their controller, and hosts over SSH, behind the interface in `interface`."""
