"""The search that `refined` and `optimal` use. Read its modules in this order:

- `sites` shrinks the problem, by merging the nodes that zero-cost links join.
- `subproblem` describes one task for the exact search: the whole problem, or a repair.
- `relaxation` solves a subproblem with few terminals by dynamic programming, but may use a VM
  twice. It takes shortest paths from `distances`, and sequences of VNFs from `segments`.
- `branching` makes that exact, by branch and bound.
- `local` applies the exact search to one region of a large forest at a time.
- `bounds` gives lower bounds where the exact search is too slow.

All of them measure effort as "work": an estimated number of additions in a NumPy array. Unlike
seconds, that does not depend on the machine, so neither does the plan. A "deadline" is a value of
`time.monotonic()`. A "position" is the index of a VNF in the chain, from 0, so the VNF at position
p takes stage p and produces stage p + 1.
"""
