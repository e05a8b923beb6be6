"""The search behind `refined` and `optimal`.

`subsets` solves a few terminals by dynamic programming, but may use a VM twice. `branching` makes
that exact. `local` applies both to one region of a large forest at a time, and `bounds` says how
good the result is.
"""
