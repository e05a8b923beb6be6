"""One trial, while it runs on a testbed."""
