"""The search for the logsums that a forward pass gives back unchanged.

An `Iteration` runs Anderson's method on one grid. That converges easily where commuters choose
loosely, so `find_loading` starts at a large scale and halves it in *stages*, each of which starts
from the answer of the one before. The package's docstring defines the other words.
"""

from typing import NamedTuple

import numpy as np

from analytics.demand import DemandCurve
from analytics.logit.choice import Choice
from analytics.logit.forward_pass import UNFINISHED, forward_pass
from analytics.logit.grid import Grid
from analytics.logit.layout import Log, lay_out
from analytics.numerics.anderson import FixedPointSearch
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.solution import Logsums
from sim import Controls, Scenario
from sim.arrays import Floats
from sim.compiled import compiled
from sim.errors import require

# The search stops when a forward pass changes the logsums by this many scales, as a root mean
# square over all vehicles.
SETTLED = 1e-5
_EARLY_STAGE_SETTLED = 0.01  # the same for every stage but the last
_EARLY_STAGE_COARSENESS = 3  # the least for those stages
_FIRST_SCALE = 16  # minutes
_MOST_PASSES = 2400  # in one stage; a road whose queues stand for hours settles slowly
_HIGHEST_LOGSUM = 550  # scales; not much further, exp overflows
_NO_LOG = Log(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)))


class Clocks(NamedTuple):
    """The times on the clocks of a forward pass, each by [interchange, step]."""

    mainline: Floats
    ramp: Floats


class Loading(NamedTuple):
    """The traffic of a whole peak, as the last forward pass of a search found it.

    Its `clocks` and `counts` have an entry for the start, and then one for the end of each step.
    """

    grid: Grid
    logsums: Logsums
    clocks: Clocks
    counts: Floats  # the vehicles that have departed so far, by [class, step]
    passes: int  # the forward passes that the search took
    trouble: str | None  # why the logsums have not settled, if they have not
    scenario: Scenario  # with the demand that was found
    costs: Floats  # rho, by [route, group]
    curve: DemandCurve | None


class _Stage(NamedTuple):
    scale: float
    coarseness: float
    within: float  # the change in the logsums at which it stops


class Iteration:
    """The search on one grid. `best` holds the best logsums above empty that it has found."""

    def __init__(self, choice: Choice, controls: Controls, timer: Timer) -> None:
        scenario, grid = choice.scenario, choice.grid
        self.best = grid.from_logsums(None)
        self.passes = 0
        self._choice = choice
        self._grid = grid
        self._timer = timer
        self._layout = lay_out(scenario.road, controls, grid)
        self._discounted_minutes = np.zeros((len(grid.times), len(grid.demand)))
        self._steps_of_last_pass = 0
        # Only the types of these arguments matter.
        weights = np.empty_like(self._discounted_minutes)
        arguments = *self._layout, weights, self._discounted_minutes, _NO_LOG
        self._compiled_pass = compiled(forward_pass, arguments)

    def settle(self, start: Floats, within: float, most_passes: int) -> bool:
        """Search from some logsums above empty, and return whether they settled."""
        grid = self._grid
        share_of_vehicles = np.outer(grid.shares, grid.demand / grid.demand.sum())
        search = FixedPointSearch(self._timed_iteration, start, np.sqrt(share_of_vehicles))
        try:
            return search.settle(within, most_passes)
        finally:  # the time may have run out
            self.best = search.best

    def loading(self, trouble: str | None) -> Loading:
        """Return the traffic that `best` gives, by making its forward pass again with a log."""
        if trouble:  # the last pass was of other logsums, so it may have taken other steps
            self._iterate(self.best, _NO_LOG)
        log = self._blank_log()
        new_logsums = self._iterate(self.best, log)
        if not np.isfinite(new_logsums).all():
            new_logsums = self.best
        scenario, curve = self._choice.scenario, self._choice.curve
        costs = self._choice.costs(new_logsums)
        return Loading(
            grid=self._grid,
            logsums=self._grid.to_logsums(new_logsums),
            clocks=Clocks(mainline=log.mainline_clocks.T, ramp=log.ramp_clocks.T),
            counts=log.vehicles.cumsum(axis=0).T,
            passes=self.passes,
            trouble=trouble,
            scenario=scenario.with_demand(curve.vehicles(costs)) if curve else scenario,
            costs=costs,
            curve=curve,
        )

    def _timed_iteration(self, logsums_above_empty: Floats) -> Floats:
        self._timer.tick()
        return self._iterate(logsums_above_empty, _NO_LOG)

    def _iterate(self, logsums_above_empty: Floats, log: Log) -> Floats:
        """Return the new logsums that follow from these, or NaN if the pass does not finish."""
        choice_weights = self._grid.choice_weights(logsums_above_empty)
        self._layout.classes.demand[:] = self._choice.vehicles(logsums_above_empty)
        steps = self._compiled_pass((*self._layout, choice_weights, self._discounted_minutes, log))
        self.passes += 1
        if steps == UNFINISHED:
            self._steps_of_last_pass = self._layout.settings.most_steps
            return np.full(logsums_above_empty.shape, np.nan)
        self._steps_of_last_pass = steps
        return self._grid.logsums_above_empty(self._discounted_minutes)

    def _blank_log(self) -> Log:
        """Return a log with space for the steps of the last pass, and with its start filled in."""
        rows = self._steps_of_last_pass + 1
        clocks = np.zeros((rows, len(self._layout.road.interchanges)))
        clocks[0] = self._grid.times[0]
        return Log(clocks, clocks.copy(), np.zeros((rows, len(self._grid.demand))))


def find_loading(
    scenario: Scenario,
    controls: Controls,
    timer: Timer,
    start: Logsums | None = None,
    coarseness: float = 1,
    within: float = SETTLED,
    patience: int | None = None,
    steepest: float | None = None,
    curve: DemandCurve | None = None,
) -> Loading:
    """Return the equilibrium's traffic, or else the nearest that was found, with its `trouble`.

    Given the logsums of a similar problem as a `start`, the search goes straight to the scenario's
    own scale. If there are none, or if that fails, it goes through the stages from an empty road.

    A caller that would rather fail than wait gives a `start` and a `patience`. The search then
    makes at most that many passes, and does not start again. `coarseness` and `steepest` are as in
    `Grid.of`, and `within` is the change in the logsums at which to stop. With a demand `curve`,
    each iteration takes its demand from that.
    """
    last_stage = _Stage(scenario.logit_scale, coarseness, within)
    attempts = []
    if start:
        attempts.append([last_stage])
    else:
        # This refuses a grid that is too large before any work is done.
        Grid.of(scenario, controls, last_stage.scale, coarseness, steepest=steepest)
    if not patience:
        attempts.append([*_early_stages(last_stage), last_stage])

    passes = 0
    for stages in attempts:
        for stage in stages:
            grid = Grid.of(scenario, controls, stage.scale, stage.coarseness, start, steepest)
            iteration = Iteration(Choice(scenario, grid, curve), controls, timer)
            try:
                has_settled = iteration.settle(
                    grid.from_logsums(start), stage.within, patience or _MOST_PASSES
                )
            except OutOfTimeError as error:
                return iteration.loading(f"{error}; raise --time-limit")
            passes += iteration.passes
            start = grid.to_logsums(iteration.best)
            _check_size_of_logsums(scenario, start)
        if has_settled:
            return iteration.loading(None)._replace(passes=passes)
        start = None
    return iteration.loading("the logit method did not converge")._replace(passes=passes)


def _early_stages(last_stage: _Stage) -> list[_Stage]:
    """Return the stages that lead up to the last: for a scale of 5, those at 16, 8 and 5."""
    scales = [max(_FIRST_SCALE, last_stage.scale)]
    while scales[-1] > last_stage.scale:
        scales.append(max(scales[-1] / 2, last_stage.scale))
    coarseness = max(last_stage.coarseness, _EARLY_STAGE_COARSENESS)
    return [_Stage(scale, coarseness, _EARLY_STAGE_SETTLED) for scale in scales]


def _check_size_of_logsums(scenario: Scenario, logsums: Logsums) -> None:
    scale = scenario.logit_scale
    require(
        abs(logsums.excess).max() < _HIGHEST_LOGSUM * scale,
        f"{scenario.origin}: trips would cost over {_HIGHEST_LOGSUM} times logit_scale_min = "
        f"{scale:g}, which is beyond the method; raise it, or check the counts and tolls",
    )
