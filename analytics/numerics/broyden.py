"""Least squares where a Jacobian is dear: one for each round, and Broyden's update within it."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from sim.arrays import Floats

_MOST_ROUNDS = 20
_TRIALS_A_ROUND = 10
_LEAST_GAIN = 0.05  # of the sum of squares, in a round
_FIRST_STEP = 0.3


def minimise(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    values: Floats,
    bounds: Floats,
) -> Floats:
    """`bounds` has the lowest values, and then the highest.

    An update that has gone stale can stall a round, so only a whole round's gain ends the search.
    Residuals may be infinite where they cannot be worked out. If they are so at the start of a
    round, the search ends there.
    """
    least, values = np.inf, values.clip(*bounds)
    for _ in range(_MOST_ROUNDS):
        here = _Round(residuals, jacobian, values, bounds)
        if not np.isfinite(here.at_origin).all():  # SciPy steps back from any but the first
            break
        found = least_squares(
            here.residuals,
            np.zeros(len(values)),
            here.jacobian,
            x_scale=_FIRST_STEP,
            ftol=1e-2,
            max_nfev=_TRIALS_A_ROUND,
        )
        values = (values + found.x).clip(*bounds)
        if found.cost >= (1 - _LEAST_GAIN) * least:
            break
        least = found.cost
    return values


class _Round:
    """The problem in moves from `origin`, as SciPy makes its first step as long as its start.

    It keeps to the bounds itself, as SciPy would stretch each step by the distance to them.
    """

    def __init__(
        self,
        residuals: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], Floats],
        origin: Floats,
        bounds: Floats,
    ) -> None:
        self._bounds = bounds
        self._residuals, self._jacobian, self._origin = residuals, jacobian, origin
        self.at_origin = self._found = residuals(origin)
        self._last: tuple[Floats, Floats, Floats] | None = None

    def residuals(self, move: Floats) -> Floats:
        if self._last is None and not move.any():  # SciPy's first call
            return self.at_origin
        self._found = self._residuals((self._origin + move).clip(*self._bounds))
        return self._found

    def jacobian(self, move: Floats) -> Floats:
        """SciPy asks for it where it has just asked for the residuals."""
        if self._last is None:
            slopes = self._jacobian(self._origin + move)
        else:
            last_move, last_found, slopes = self._last
            step = move - last_move
            surprise = self._found - last_found - slopes @ step
            slopes = slopes + np.outer(surprise, step) / (step @ step)
        self._last = move.copy(), self._found, slopes
        values, (lowest, highest) = self._origin + move, self._bounds
        downhill = -self._found @ slopes
        is_held = np.where(downhill > 0, values >= highest, values <= lowest)
        return np.asarray(slopes * ~is_held)
