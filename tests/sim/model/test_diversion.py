"""The choice between facilities, against commuters who each draw their own thresholds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sim.model.diversion import divert


def test_the_worked_choice():
    shares, gain = divert(np.array([10.0, 6, 9]), np.array([np.inf, 3, 1]))
    assert shares == approx([0.09697, 0.69985, 0.20318], abs=1e-5)
    assert gain == approx(1.90046, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_shares_are_those_of_commuters_with_their_own_thresholds(seed):
    random = np.random.default_rng(seed)
    costs = np.array([10, *random.uniform(4, 11, 3), np.inf])
    means = np.array([np.inf, *random.uniform(0.5, 5, 4)])
    thresholds = np.column_stack([np.zeros(200_000), random.exponential(means[1:], (200_000, 4))])
    own_costs = costs + thresholds
    shares, gain = divert(costs, means)
    taken = np.bincount(own_costs.argmin(axis=1), minlength=5) / len(own_costs)
    assert shares == approx(taken, abs=0.005)  # over four standard errors
    assert costs[0] - gain == approx(own_costs.min(axis=1).mean(), abs=0.02)


@given(st.lists(st.tuples(st.floats(0, 30), st.floats(0.1, 20)), min_size=2, max_size=5))
def test_everyone_goes_somewhere_and_nobody_where_it_is_no_better(facilities):
    costs, means = np.array(facilities).T
    shares, gain = divert(costs, means)
    assert shares.sum() == approx(1)
    assert not shares[1:][costs[1:] >= costs[0]].any()
    assert -1e-12 <= gain <= costs[0] - costs.min() + 1e-12
