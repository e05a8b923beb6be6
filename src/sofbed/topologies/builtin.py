"""The networks that an experiment can ask for by name."""

from sofbed.topologies.network import Link, Network


def _testbed14() -> Network:
    """A stand-in for the paper's testbed, whose link list is not public.

    It has the same 14 nodes and 20 links of 50 Mbit/s: a ring, with six chords.
    """
    ring = [(n, n % 14 + 1) for n in range(1, 15)]
    chords = [(1, 6), (2, 11), (3, 8), (5, 13), (7, 12), (9, 14)]
    return Network(tuple(Link(f"n{a}", f"n{b}", capacity=50e6) for a, b in ring + chords))


BUILT_IN = {"testbed14": _testbed14()}
