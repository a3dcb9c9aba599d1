import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sim import InputError, LinearCost, PowerCost, TableCost

TABLE = TableCost((-30, -10, 0, 5, 20), (12, 2, 0, 10, 13))
SHAPES = [LinearCost(0.5, 2), PowerCost(0.01, 0.04, 2), PowerCost(0.3, 0.1, 1), TABLE]


def test_values():
    assert LinearCost(0.5, 2)([-10, 0, 3]) == approx([5, 0, 6])
    assert PowerCost(0.01, 0.04, 2)([-10, 0, 5]) == approx([1, 0, 1])
    assert TABLE([-40, -20, 1, 30]) == approx([17, 7, 2, 15])


@given(st.sampled_from(SHAPES), st.floats(0, 500))
def test_a_window_costs_the_same_at_both_ends(cost, length):
    start = cost.window_start(length)
    assert -length <= start <= 0
    assert cost(start) == approx(cost(start + length), abs=1e-9)


@pytest.mark.parametrize("cost", SHAPES)
def test_slopes_are_one_sided_derivatives(cost):
    times, step = np.array([-50, -10, -3, 0, 5, 44.0]), 1e-6
    assert cost.slope(times, "right") == approx((cost(times + step) - cost(times)) / step, abs=1e-6)
    assert cost.slope(times, "left") == approx((cost(times) - cost(times - step)) / step, abs=1e-6)


@pytest.mark.parametrize(
    ("minutes", "cost", "message"),
    [
        ((-1, 0, 1), (1, 0), "differ in length"),
        ((0, -1, 1), (0, 1, 1), "rising order"),
        ((-1, 1), (1, 1), r"include the point \(0, 0\)"),
        ((0, 1), (0, 1), "one point on each side"),
        ((-2, -1, 0, 1), (1, 1, 0, 1), "must fall"),
        ((-1, 0, 1, 2), (1, 0, 2, 1), "rise at every step"),
        ((-1, 0, 1), (np.nan, 0, 1), "finite"),
    ],
)
def test_a_table_must_fall_and_then_rise(minutes, cost, message):
    with pytest.raises(InputError, match=message):
        TableCost(minutes, cost)
