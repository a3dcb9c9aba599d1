"""Bounded least squares, for problems whose Jacobian is expensive to work out.

The fit needs one solution of the road for each column of its Jacobian. So this search goes in
*rounds*, each a short run of SciPy's `least_squares` that works out only one Jacobian, at its
start. After each step in the round, Broyden's update corrects that Jacobian by the least change
that explains how the residuals moved. The update needs no further residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sim.arrays import Floats

_MOST_ROUNDS = 20
_TRIALS_A_ROUND = 10  # the most times that a round works out the residuals
_LEAST_STEP_GAIN = 1e-2  # a step that takes a smaller share off the sum of squares ends the round
_LEAST_ROUND_GAIN = 0.05  # a round that takes a smaller share off it ends the search
FIRST_STEP = 0.3  # the longest that a round's first step usually may be


def minimise(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    values: Floats,
    bounds: Floats,
    first_steps: Floats | float = FIRST_STEP,
) -> Floats:
    """Return the values at a local minimum of the sum of squared residuals, starting from `values`.

    `bounds` has a row of the lowest values, and then a row of the highest. `jacobian` is only ever
    called at the values that `residuals` was last called at. `first_steps` say how far each value
    may move in the first step of a round.

    An updated Jacobian can go stale and stall a round, so only a whole round's gain ends the
    search. Residuals may be infinite where they cannot be worked out. If they are so at the start
    of a round, the search ends there.
    """
    values = values.clip(*bounds)
    least_cost = np.inf
    for _ in range(_MOST_ROUNDS):
        this_round = _Round(residuals, jacobian, values, bounds)
        # SciPy steps back from infinite residuals, but raises an error if its first ones are.
        if not np.isfinite(this_round.at_origin).all():
            break
        found = least_squares(
            this_round.residuals,
            x0=np.zeros(len(values)),
            jac=this_round.jacobian,
            x_scale=first_steps,
            ftol=_LEAST_STEP_GAIN,
            max_nfev=_TRIALS_A_ROUND,
        )
        values = (values + found.x).clip(*bounds)
        if found.cost >= (1 - _LEAST_ROUND_GAIN) * least_cost:
            break
        least_cost = found.cost
    return values


class _Point(NamedTuple):
    """A point at which SciPy asked for the Jacobian."""

    move: Floats
    residuals: Floats
    slopes: Floats


class _Round:
    """The problem as SciPy sees it in one round: in *moves* from `origin`, and without bounds.

    SciPy makes its first step as long as its starting vector, unless that is 0. So each round
    starts at a move of 0. SciPy would also stretch each step by the distance to the bounds, so this
    class keeps to them itself.
    """

    def __init__(
        self,
        residuals: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], Floats],
        origin: Floats,
        bounds: Floats,
    ) -> None:
        self._residuals = residuals
        self._jacobian = jacobian
        self._origin = origin
        self._bounds = bounds
        self.at_origin = residuals(origin)
        self._latest_residuals = self.at_origin
        self._previous: _Point | None = None

    def residuals(self, move: Floats) -> Floats:
        if self._previous is None and not move.any():  # SciPy's first call
            return self.at_origin
        self._latest_residuals = self._residuals((self._origin + move).clip(*self._bounds))
        return self._latest_residuals

    def jacobian(self, move: Floats) -> Floats:
        """Return the slopes at `move`, which is where SciPy has just asked for the residuals."""
        values = self._origin + move
        previous = self._previous
        if previous is None:
            slopes = self._jacobian(values)
        else:
            step = move - previous.move
            unexplained = self._latest_residuals - previous.residuals - previous.slopes @ step
            slopes = previous.slopes + np.outer(unexplained, step) / (step @ step)
        self._previous = _Point(move.copy(), self._latest_residuals, slopes)

        # A value that is pressed against its bound gets no slope, so that SciPy leaves it there.
        lowest, highest = self._bounds
        downhill = -self._latest_residuals @ slopes
        is_held = np.where(downhill > 0, values >= highest, values <= lowest)
        return np.asarray(slopes * np.where(is_held, 0.0, 1.0))
