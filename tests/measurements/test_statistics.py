import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_1samp

from sofbed.measurements.statistics import estimate, holm, mean_intervals, p_value


def test_intervals_cover_the_truth_95_times_in_100():
    values = np.random.RandomState(1).normal(7, 2, 4000 * 5)
    table = pd.DataFrame({"group": np.arange(len(values)) // 5, "x": values})
    summary = mean_intervals(table, ["group"], ["x"])
    assert ((summary.low < 7) & (summary.high > 7)).mean() == pytest.approx(0.95, abs=0.01)


def test_missing_values_are_not_counted_and_one_value_has_no_interval():
    table = pd.DataFrame({"group": list("bbba"), "x": [1, 3, None, 5]})
    two, one = mean_intervals(table, ["group"], ["x"]).to_dict("records")
    assert (two["n"], two["mean"], two["high"]) == (2, 2, pytest.approx(2 + 12.706, abs=1e-3))
    assert one["mean"] == 5 and np.isnan(one["low"])


SHAPES = {
    "normal": (lambda dice, n: dice.normal(3, 1, n), 3),
    "exponential": (lambda dice, n: dice.exponential(2, n), 2),
    "often zero": (lambda dice, n: dice.exponential(4, n) * (dice.random_sample(n) < 0.5), 2),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_campaigns_intervals_cover_the_truth_with_ten_trials(shape):
    sample, truth = SHAPES[shape]
    dice = np.random.RandomState(1)
    found = [estimate(sample(dice, 10)) for _ in range(1500)]
    assert 0.93 < np.mean([own.low <= truth <= own.high for own in found]) < 0.975


@given(st.lists(st.floats(0, 100), min_size=2, max_size=20))
def test_an_interval_holds_its_mean_and_ignores_the_order(values):
    found = estimate(np.array(values))
    assert found.low <= found.mean <= found.high
    assert estimate(np.array(values[::-1])) == pytest.approx(found, abs=1e-6)


def test_p_values():
    values = np.array([1.0, 2.5, 0.5, 3.0])
    assert p_value(values) == pytest.approx(ttest_1samp(values, 0).pvalue)
    assert (p_value(np.ones(3)), p_value(np.zeros(9)), p_value(values[:2])) == (0.25, 1, 1)
    assert holm(np.array([0.04, 0.01, 0.03])) == pytest.approx([0.06, 0.03, 0.06])
