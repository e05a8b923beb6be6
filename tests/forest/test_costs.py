import pytest

from sofbed.forest.costs import load_cost, price
from sofbed.topologies.network import Link


def test_load_cost_is_the_integral_of_the_papers_slopes():
    slopes = {1 / 3: 1, 2 / 3: 3, 0.9: 10, 1: 70, 1.1: 500, 2: 5000}
    start = total = 0
    for end, slope in slopes.items():
        total += slope * (end - start) * 50
        assert load_cost(end * 50, 50) == pytest.approx(total)
        start = end


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ({"cost": 0, "capacity": 1e6}, 0),
        ({}, 2),
        ({"capacity": 50e6, "bandwidth": 50e6}, 2),
        ({"capacity": 50e6, "bandwidth": 12e6}, 10 * 40 - 16 / 3 * 50),
        ({"bandwidth": 4e6}, 3 * 2 - 2 / 3 * 4),
    ],
)
def test_price_of_a_2_mbit_stream(figures, expected):
    assert price(Link("a", "b", **figures), 2e6) == pytest.approx(expected)
