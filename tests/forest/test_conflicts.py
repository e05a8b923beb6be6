"""The resolution of conflicts between chains that want the same VM."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed.forest.conflicts import NO_VNF, Walks

SOURCES = (100, 101, 102)


class Chain(NamedTuple):
    source: int
    vms: list[int]


def resolve(chains):
    walks = Walks()
    for chain in chains:
        walks.add(chain.source, chain.vms)
    return walks


def assert_feasible(chains, walks):
    """Each walk keeps its last VM and passes every VNF in order, and no VM runs two VNFs."""
    vnf_stop_at = {}
    for chain, end in zip(chains, walks.ends, strict=True):
        stops = list(end.upstream())[::-1]
        assert stops[0].node in SOURCES
        assert end.node == chain.vms[-1]
        vnf_stops = [stop for stop in stops if stop.vnf != NO_VNF]
        assert [stop.vnf for stop in vnf_stops] == list(range(1, len(chain.vms) + 1))
        for stop in vnf_stops:
            assert vnf_stop_at.setdefault(stop.node, stop) is stop


def assert_no_added_hops(chains, walks):
    original_hops = Counter(hop for chain in chains for hop in pairwise([chain.source, *chain.vms]))
    stops = {stop for end in walks.ends for stop in end.upstream() if stop.parent is not None}
    hops = Counter((stop.parent.node, stop.node) for stop in stops if stop.parent.node != stop.node)
    assert hops <= original_hops


@pytest.mark.parametrize(
    ("case", "first_vms", "second_vms", "vnf_by_vm"),
    [
        (1, [1, 2, 3], [2, 4, 5], {1: 1, 2: 2, 3: 3, 5: 3}),
        (2, [1, 2, 3, 4], [3, 1, 5, 6], {1: 1, 2: 2, 3: 3, 4: 4, 6: 4}),
        (3, [1, 2, 3], [4, 1, 5], {4: 1, 1: 2, 3: 3, 5: 3}),
    ],
)
def test_each_case_of_the_paper(case, first_vms, second_vms, vnf_by_vm):
    chains = [Chain(100, first_vms), Chain(101, second_vms)]
    walks = resolve(chains)
    assert walks.case_counts == {case: 1}
    assert walks.vnfs() == vnf_by_vm
    assert_feasible(chains, walks)
    assert_no_added_hops(chains, walks)


@st.composite
def chains_on_few_vms(draw):
    """Generate up to six chains of one length, each with a different last VM."""
    length = draw(st.integers(1, 6))
    vm_count = length + draw(st.integers(0, 3))
    vms = st.permutations(range(vm_count)).map(lambda order: order[:length])
    chains = st.builds(Chain, st.sampled_from(SOURCES), vms)
    return draw(st.lists(chains, min_size=1, max_size=6, unique_by=lambda chain: chain.vms[-1]))


def test_many_walks_at_once_end_feasible_at_no_extra_cost():
    case_counts = Counter()

    @given(chains_on_few_vms())
    @settings(max_examples=600)
    def resolve_and_check(chains):
        walks = resolve(chains)
        assert_feasible(chains, walks)
        assert_no_added_hops(chains, walks)
        case_counts.update(walks.case_counts)

    resolve_and_check()
    assert set(case_counts) == {1, 2, 3}
