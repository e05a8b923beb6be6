"""The cost of a link as a function of its load."""

import pytest

from sofbed.forest.costs import load_cost, price
from sofbed.topologies.network import Link


def test_load_cost_is_the_integral_of_the_papers_slopes():
    capacity = 50
    slope_up_to_utilisation = {1 / 3: 1, 2 / 3: 3, 0.9: 10, 1: 70, 1.1: 500, 2: 5000}
    previous_load = 0
    expected = 0
    for utilisation, slope in slope_up_to_utilisation.items():
        load = utilisation * capacity
        expected += slope * (load - previous_load)
        assert load_cost(load, capacity) == pytest.approx(expected)
        previous_load = load


@pytest.mark.parametrize(
    ("link_parameters", "expected"),
    [
        ({"cost": 0, "capacity": 1e6}, 0),
        ({}, 2),
        ({"capacity": 50e6, "bandwidth": 50e6}, 2),
        ({"capacity": 50e6, "bandwidth": 12e6}, 10 * 40 - 16 / 3 * 50),
        ({"bandwidth": 4e6}, 3 * 2 - 2 / 3 * 4),
    ],
)
def test_price_of_a_2_mbit_stream(link_parameters, expected):
    assert price(Link("a", "b", **link_parameters), stream_rate=2e6) == pytest.approx(expected)
