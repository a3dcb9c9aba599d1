import numpy as np
import pytest
from pytest import approx

from analytics.numerics.anderson import FixedPointSearch


@pytest.mark.parametrize("slope", [-6, -30, -400])
def test_a_plain_step_that_overshoots_does_not_restart_for_ever(slope):
    """From any point, the first step after a restart multiplies the change by the slope."""
    search = FixedPointSearch(lambda x: 3 + slope * (x - 3), np.zeros(2), np.ones(2))
    assert search.settle(1e-6, 40)
    assert search.best == approx([3, 3])


def test_damping_brings_the_step_back_to_where_the_mapping_has_values():
    def mapping(x):
        return np.where(abs(x) < 2, 1 - 9 * (x - 1), np.nan)

    search = FixedPointSearch(mapping, np.zeros(1), np.ones(1))
    assert search.settle(1e-6, 20)
    assert search.best == approx([1])


def test_it_says_so_when_there_is_no_fixed_point():
    assert not FixedPointSearch(lambda x: x + 1, np.zeros(1), np.ones(1)).settle(1e-6, 20)
