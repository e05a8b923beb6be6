import itertools
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sofbed.forest import strolls
from sofbed.forest.strolls import cheapest_chains

POINTS = st.tuples(st.integers(0, 9), st.integers(0, 9))


@st.composite
def vms_on_a_grid(draw):
    places = np.array(draw(st.lists(POINTS, min_size=1, max_size=6)), float)
    setup = np.array([draw(st.integers(0, 6)) for _ in places], float)
    between = abs(places[:, None] - places).sum(axis=2)
    return places.sum(axis=1), between, setup, draw(st.integers(1, len(places)))


def cost(vms, entry, between, setup):
    hops = sum(between[a, b] for a, b in itertools.pairwise(vms))
    return entry[vms[0]] + hops + setup[list(vms)].sum()


@given(vms_on_a_grid(), st.sampled_from([0, 10, 10**6]))
def test_chains_keep_their_stated_ratio_to_the_cheapest(vms, budget):
    *figures, length = vms
    strolls = cheapest_chains(*vms, budget)
    assert strolls.ratio == 1 or budget < 10**6
    every = list(itertools.permutations(range(len(figures[0])), length))
    for last in range(len(figures[0])):
        chain = strolls.chains[last]
        assert chain.vms in every and chain.vms[-1] == last
        assert chain.cost == cost(chain.vms, *figures)
        best = min(cost(other, *figures) for other in every if other[-1] == last)
        assert chain.cost == best or chain.cost <= strolls.ratio * best * (1 + 1e-12)


@given(st.integers(0, 999), st.integers(2, 6))
def test_ranking_options_late_changes_nothing(seed, length):
    dice = np.random.RandomState(seed)
    places, setup = dice.randint(0, 6, (14, 2)).astype(float), dice.randint(0, 4, 14).astype(float)
    arguments = places.sum(axis=1), abs(places[:, None] - places).sum(axis=2), setup, length
    at_once = cheapest_chains(*arguments)
    with patch.object(strolls, "_FIRST_OPTIONS", 1):
        assert cheapest_chains(*arguments) == at_once
