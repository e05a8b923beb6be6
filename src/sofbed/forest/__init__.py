"""The service overlay forest problem, the algorithms that solve it, and the checker of results.

Start with `model` (the problem and the forest), then `planning` (run one algorithm) and `sofda`.
`algorithms` has the table of built-in algorithms, and `adjust` changes a forest that exists.

"The paper" is Kuo et al., Service Overlay Forest Embedding for Software-Defined Cloud Networks.
In statements of complexity, n is the number of nodes, m of links, M of VMs, S of sources and D of
destinations, and k is the length of the chain.
"""
