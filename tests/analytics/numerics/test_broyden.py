from unittest.mock import Mock

import numpy as np
import pytest
from pytest import approx

from analytics.numerics.broyden import minimise

TIMES = np.linspace(0, 4, 9)


def misses(values):
    return values[0] * np.exp(-values[1] * TIMES) - 3 * np.exp(-0.7 * TIMES)


def slopes(values):
    decay = np.exp(-values[1] * TIMES)
    return np.column_stack([decay, -values[0] * TIMES * decay])


def test_it_finds_a_known_curve_with_few_jacobians():
    residuals, jacobian = Mock(side_effect=misses), Mock(side_effect=slopes)
    found = minimise(residuals, jacobian, np.array([1.0, 0.1]), np.array([[-9, -9], [9, 9]]))
    assert found == approx([3, 0.7], abs=1e-6)
    assert 3 * jacobian.call_count < residuals.call_count


def test_it_keeps_within_its_bounds():
    found = minimise(misses, slopes, np.array([1.0, 0.1]), np.array([[0, 0], [2, 9]]))
    assert 1.99 < found[0] <= 2


@pytest.mark.parametrize("rounds", [0, 1])
def test_a_round_that_starts_at_infinity_ends_the_search_with_what_it_has(rounds):
    start, tried = np.array([1.0, 0.1]), set()

    def failing(values):
        """A later round starts from a point that has been tried before."""
        fails = rounds == 0 or tuple(values) in tried
        tried.add(tuple(values))
        return np.full(len(TIMES), np.inf) if fails else misses(values)

    found = minimise(failing, slopes, start, np.outer([-9, 9], [1, 1]))
    if rounds:
        assert np.linalg.norm(misses(found)) < np.linalg.norm(misses(start)) / 2
    else:
        assert found.tolist() == start.tolist()


def test_the_first_step_is_short_however_far_the_bounds_are():
    start, tried = np.array([1.0, 0.1]), []
    minimise(lambda at: tried.append(at) or misses(at), slopes, start, np.outer([-99, 99], [1, 1]))
    assert np.linalg.norm(tried[1] - start) == approx(0.3)
