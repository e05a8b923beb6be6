"""Parsing and formatting rates, times and percentages."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed import units


@pytest.mark.parametrize(
    "text", ["1.5Mbps", "1500 kbit/s", "1.5M", "1,5 Mb", "1.5e6bps", " 0.0015Gbps "]
)
def test_a_rate_may_be_written_in_any_common_form(text):
    assert units.parse_rate(text) == 1.5e6


@pytest.mark.parametrize(
    "text", ["1.5", "1.5MB/s", "1.5MBps", "1,500Mbps", "-1Mbps", "1e999bps", ""]
)
def test_an_ambiguous_or_invalid_rate_is_refused(text):
    with pytest.raises(ValueError, match=f'"{text}"'):
        units.parse_rate(text)


@given(st.floats(0, 1e13), st.floats(0, 1))
def test_a_formatted_quantity_is_parsed_back_exactly(amount, share):
    assert units.parse_rate(units.format_rate(amount)) == amount
    assert units.parse_time(units.format_time(amount)) == amount
    assert units.parse_share(units.format_share(share)) == share
