from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed.forest.conflicts import Walks

SOURCES = (100, 101, 102)


def resolved(chains):
    walks = Walks()
    for source, vms in chains:
        walks.add(source, vms)
    return walks


def assert_feasible_and_no_dearer(chains, walks):
    length = len(chains[0][1])
    running = {}
    for (_, vms), end in zip(chains, walks.ends, strict=True):
        stops = list(end.upstream())[::-1]
        assert stops[0].node in SOURCES and stops[-1].node == vms[-1]
        assert [stop.vnf for stop in stops if stop.vnf] == list(range(1, length + 1))
        for stop in stops:
            if stop.vnf:
                assert running.setdefault(stop.node, stop) is stop
    offered = Counter(
        hop for source, vms in chains for hop in zip((source, *vms), vms, strict=False)
    )
    stops = {stop for end in walks.ends for stop in end.upstream() if stop.parent}
    used = Counter((s.parent.node, s.node) for s in stops if s.parent.node != s.node)
    assert used <= offered


@pytest.mark.parametrize(
    ("case", "first", "second", "vnfs"),
    [
        (1, [1, 2, 3], [2, 4, 5], {1: 1, 2: 2, 3: 3, 5: 3}),
        (2, [1, 2, 3, 4], [3, 1, 5, 6], {1: 1, 2: 2, 3: 3, 4: 4, 6: 4}),
        (3, [1, 2, 3], [4, 1, 5], {4: 1, 1: 2, 3: 3, 5: 3}),
    ],
)
def test_each_case_of_the_paper(case, first, second, vnfs):
    chains = [(100, first), (101, second)]
    walks = resolved(chains)
    assert walks.cases == {case: 1}
    assert walks.vnfs() == vnfs
    assert_feasible_and_no_dearer(chains, walks)


@st.composite
def crowded_chains(draw):
    length = draw(st.integers(1, 6))
    vms = st.permutations(range(length + draw(st.integers(0, 3)))).map(lambda p: p[:length])
    chain = st.tuples(st.sampled_from(SOURCES), vms)
    return draw(st.lists(chain, min_size=1, max_size=6, unique_by=lambda c: c[1][-1]))


def test_many_walks_at_once_end_feasible_at_no_extra_cost():
    reached = Counter()

    @given(crowded_chains())
    @settings(max_examples=600)
    def holds(chains):
        walks = resolved(chains)
        assert_feasible_and_no_dearer(chains, walks)
        reached.update(walks.cases)

    holds()
    assert set(reached) == {1, 2, 3}
