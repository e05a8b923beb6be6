"""The keys of an experiment file, as models that parse and check each value."""
