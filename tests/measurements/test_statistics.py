import numpy as np
import pandas as pd
import pytest

from sofbed.measurements.statistics import mean_intervals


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
