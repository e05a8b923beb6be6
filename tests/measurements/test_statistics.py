"""Confidence intervals and significance tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed.measurements.statistics import (
    bootstrap_widened_interval,
    holm_adjusted,
    paired_p_value,
    student_intervals,
)


def test_student_intervals_contain_the_true_mean_95_times_in_100():
    true_mean = 7
    values = np.random.RandomState(1).normal(true_mean, 2, 4000 * 5)
    table = pd.DataFrame({"group": np.arange(len(values)) // 5, "x": values})
    summary = student_intervals(table, ["group"], ["x"])
    contains_true_mean = (summary.low < true_mean) & (summary.high > true_mean)
    assert contains_true_mean.mean() == pytest.approx(0.95, abs=0.01)


def test_missing_values_are_not_counted_and_one_value_has_no_interval():
    table = pd.DataFrame({"group": ["b", "b", "b", "a"], "x": [1, 3, None, 5]})
    of_two, of_one = student_intervals(table, ["group"], ["x"]).to_dict("records")
    assert of_two["n"] == 2
    assert of_two["mean"] == 2
    assert of_two["high"] == pytest.approx(2 + 12.706, abs=1e-3)
    assert of_one["mean"] == 5
    assert np.isnan(of_one["low"])


def normal(rng, count):
    return rng.normal(3, 1, count)


def exponential(rng, count):
    return rng.exponential(2, count)


def often_zero(rng, count):
    values = rng.exponential(4, count)
    return np.where(rng.random_sample(count) < 0.5, values, 0)


@pytest.mark.parametrize(("sample", "true_mean"), [(normal, 3), (exponential, 2), (often_zero, 2)])
def test_widened_intervals_of_ten_trials_contain_the_true_mean(sample, true_mean):
    rng = np.random.RandomState(1)
    estimates = [bootstrap_widened_interval(sample(rng, 10)) for _ in range(1500)]
    coverage = np.mean([estimate.low <= true_mean <= estimate.high for estimate in estimates])
    assert 0.93 < coverage < 0.975


@given(st.lists(st.floats(0, 100), min_size=2, max_size=20))
def test_an_interval_contains_its_mean_and_ignores_the_order_of_the_values(values):
    estimate = bootstrap_widened_interval(np.array(values))
    assert estimate.low <= estimate.mean <= estimate.high
    assert bootstrap_widened_interval(np.array(values[::-1])) == pytest.approx(estimate, abs=1e-6)


def test_the_t_test_is_two_sided():
    # With two degrees of freedom, p = 1 - t / sqrt(2 + t^2). Here t^2 = 12.
    expected = 1 - (12 / 14) ** 0.5
    assert paired_p_value(np.array([1.0, 2.0, 3.0])) == pytest.approx(expected)
    assert paired_p_value(np.array([-1.0, -2.0, -3.0])) == pytest.approx(expected)


def test_equal_differences_get_the_sign_test():
    assert paired_p_value(np.ones(3)) == 0.25


@pytest.mark.parametrize("differences", [[0.0] * 9, [1.0, 2.5]], ids=["all zero", "two pairs"])
def test_differences_that_cannot_be_tested_are_not_significant(differences):
    assert paired_p_value(np.array(differences)) == 1


def test_holm_adjusts_the_smallest_p_value_most_and_keeps_their_order():
    assert holm_adjusted(np.array([0.04, 0.01, 0.03])) == pytest.approx([0.06, 0.03, 0.06])
