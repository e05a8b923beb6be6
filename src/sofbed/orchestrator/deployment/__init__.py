"""Turns forests into flow entries and processes, as plain data. Nothing here starts anything."""
