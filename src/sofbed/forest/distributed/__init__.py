"""SOFDA, run by several controllers that each know only one domain of the network.

`domains` splits the problem, and `launch` starts a `controller` process for each domain. Each
process runs `protocol`, which sends `messages` over a `mesh` and searches its `domain_graph`.
`docs/planning.md` describes the protocol.

Keep this file free of imports: loading an experiment file imports `domains`, and must not load
the rest.
"""
