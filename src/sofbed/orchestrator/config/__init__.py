"""The keys of an experiment file, and how each is read."""
