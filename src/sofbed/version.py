"""The version of sofbed. The build reads it from here, so it is written in one place only."""

__version__ = "0.2.0"
