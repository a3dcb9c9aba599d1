"""The logsums that the forward pass gives back, by Anderson's method, from a large scale down."""

from typing import NamedTuple

import numpy as np

from analytics.logit.forward_pass import forward_pass
from analytics.logit.grid import Grid
from analytics.logit.layout import lay_out
from analytics.numerics.anderson import FixedPointSearch
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.solution import Logsums
from sim import Controls, Scenario
from sim.arrays import Floats
from sim.compiled import compiled
from sim.errors import require

SETTLED = 1e-5  # the change in the logsums, in scales and over all vehicles, at which to stop
_FIRST_SCALE = 16  # minutes
_ROUGHLY = 0.01
_MOST_PASSES = 600
_HIGHEST = 550  # scales; much further, and exp overflows
_NO_LOG = np.zeros((0, 0))


class Loading(NamedTuple):
    """A forward pass's `clocks`, by [bottleneck or ramp, row, knot], and each class's count by
    knot.

    `trouble` says why its logsums have not settled, if they have not.
    """

    grid: Grid
    logsums: Logsums
    clocks: Floats
    counts: Floats
    passes: int
    trouble: str | None


class Iteration:
    def __init__(self, grid: Grid, controls: Controls, timer: Timer) -> None:
        self.grid, self._timer, self._layout = grid, timer, lay_out(grid, controls)
        self._ease = np.zeros((len(grid.times), len(grid.demand)))
        self._weights = np.sqrt(np.outer(grid.shares, grid.demand / grid.demand.sum()))
        self._code = compiled(forward_pass, (*self._layout, self._ease, self._ease, _NO_LOG))
        self._steps = self.passes = 0
        self.best = grid.start(None)

    def settle(self, excess: Floats, within: float, most: int) -> bool:
        """Leaves the answer in `best`, or else the nearest that it came."""
        search = FixedPointSearch(self._next_logsums, excess, self._weights)
        try:
            return search.settle(within, most)
        finally:  # the time may have run out
            self.best = search.best

    def _next_logsums(self, excess: Floats) -> Floats:
        self._timer.tick()
        return self._forward_pass(excess, _NO_LOG)

    def loading(self, trouble: str | None) -> Loading:
        rows = len(self._layout[0].rows)
        if trouble:  # the last forward pass was of other logsums
            self._forward_pass(self.best, _NO_LOG)
        log = np.zeros((self._steps + 1, 2 * rows + len(self.grid.demand)))
        log[0, : 2 * rows] = self.grid.times[0]
        image = self._forward_pass(self.best, log)
        logsums = self.grid.logsums(image if np.isfinite(image).all() else self.best)
        clocks = log[:, : 2 * rows].T.reshape(2, rows, -1)
        counts = log[:, 2 * rows :].cumsum(axis=0)
        return Loading(self.grid, logsums, clocks, counts.T, self.passes, trouble)

    def _forward_pass(self, excess: Floats, log: Floats) -> Floats:
        steps = self._code((*self._layout, self.grid.pull(excess), self._ease, log))
        self._steps, self.passes = steps if steps > 0 else self._layout[-1], self.passes + 1
        return self.grid.excess(self._ease) if steps > 0 else np.full(excess.shape, np.nan)


def find_loading(
    scenario: Scenario,
    controls: Controls,
    timer: Timer,
    start: Logsums | None = None,
    coarseness: float = 1,
    within: float = SETTLED,
    patience: int | None = None,
    steepest: float | None = None,
) -> Loading:
    """From a neighbouring problem's logsums if there are any, and failing that from the start.

    A mere trial has the `patience` for only so many passes from its neighbour. `steepest` is
    as in `Grid.of`.
    """
    final, passes = scenario.logit_scale, 0
    if not start:
        # This refuses a grid that is too large before any work is done.
        Grid.of(scenario, controls, final, coarseness, steepest=steepest)
    scales = [max(_FIRST_SCALE, final)]
    while scales[-1] > final:
        scales.append(max(scales[-1] / 2, final))
    stages = [(scale, max(coarseness, 3), _ROUGHLY) for scale in scales]
    attempts = [[(final, coarseness, within)]] if start else []
    for attempt in attempts if patience else (*attempts, [*stages, (final, coarseness, within)]):
        for scale, step, tolerance in attempt:
            grid = Grid.of(scenario, controls, scale, step, start, steepest)
            iteration = Iteration(grid, controls, timer)
            try:
                settled = iteration.settle(
                    iteration.grid.start(start), tolerance, patience or _MOST_PASSES
                )
            except OutOfTimeError as error:
                return iteration.loading(f"{error}; raise --time-limit")
            start, passes = iteration.grid.logsums(iteration.best), passes + iteration.passes
            require(
                abs(start.excess).max() < _HIGHEST * final,
                f"{scenario.origin}: trips would cost over {_HIGHEST} times logit_scale_min = "
                f"{final:g}, which is beyond the method; raise it, or check the counts and tolls",
            )
        if settled:
            return iteration.loading(None)._replace(passes=passes)
        start = None
    return iteration.loading("the logit method did not converge")._replace(passes=passes)
