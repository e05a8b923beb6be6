"""Runs a trial on a testbed, emulated or real. `runner.run_trial` is the entry point."""
