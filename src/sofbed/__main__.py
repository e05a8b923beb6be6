"""Runs the command line for `python -m sofbed`."""

from sofbed.cli import main

main()
