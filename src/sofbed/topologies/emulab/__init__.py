"""Emulab's NS files and GENI's RSpecs, read and written."""
