"""Compare algorithms by the cost of their forests, without a testbed or a video.

`runner.simulate` is the entry point. It checks the experiment (`checks`), and gives each instance
to a process (`worker`), which plans it with every algorithm (`rows`). This file imports nothing,
so that a worker does not load the code for tables and reports.
"""
