"""The search for the logsums that a forward pass gives back unchanged.

An `Iteration` runs Anderson's method on one grid. That converges easily where commuters choose
loosely, so `search` starts with a large scale and large thresholds, and halves them in *stages*.
Each stage starts from the answer of the one before.

The package's docstring defines the other words.
"""

from typing import NamedTuple

import numpy as np

from analytics.demand import DemandCurve
from analytics.logit.choice import Choice
from analytics.logit.dynamic_toll import Surcharge
from analytics.logit.forward_pass import UNFINISHED, forward_pass
from analytics.logit.grid import Grid
from analytics.logit.layout import Log, lay_out
from analytics.numerics.anderson import FixedPointSearch
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.solution import Logsums
from sim import Controls, Scenario, Toll
from sim.arrays import Floats
from sim.compiled import compiled
from sim.errors import require
from sim.model.place import MAIN
from sim.model.road import Road

# The search stops when a forward pass changes the logsums by this many scales, as a root mean
# square over all vehicles.
SETTLED = 1e-5
_EARLY_STAGE_SETTLED = 0.01  # the same for every stage but the last
_EARLY_STAGE_COARSENESS = 3  # the least for those stages
_FIRST_FLOOR = 16.0  # minutes
_MOST_PASSES = 2400  # in one stage; a road whose queues stand for hours settles slowly
_HIGHEST_LOGSUM = 550  # scales; not much further, exp overflows
_NO_LOG = Log(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)))


class Clocks(NamedTuple):
    """The times on the clocks of a forward pass, each by [interchange, step]."""

    mainline: Floats
    ramp: Floats


class Loading(NamedTuple):
    """The traffic of a whole peak on one facility, as a forward pass found it.

    Its `clocks` and `counts` have an entry for the start, and then one for the end of each step.
    """

    clocks: Clocks
    counts: Floats  # the vehicles that have departed so far, by [class, step]
    surcharge: Toll | None  # that of a dynamic toll, if it rose at all


class Outcome(NamedTuple):
    """Where a search ended: its last logsums, and the `loadings` of the facilities at them."""

    choice: Choice
    logsums: Logsums
    costs: Floats  # rho, by [route, group]
    loadings: tuple[Loading, ...]
    passes: int  # the iterations that the search took, each with a forward pass for each facility
    trouble: str | None  # why the logsums have not settled, if they have not


class _Stage(NamedTuple):
    floor: float  # the minutes under which neither the scale nor any threshold is taken to be
    coarseness: float
    within: float  # the change in the logsums at which it stops


class _Passes:
    """The forward passes of one facility, on one grid."""

    def __init__(self, road: Road, controls: Controls, grid: Grid, is_main: bool) -> None:
        self._grid = grid
        # Commuters must know what another facility costs even at times when none of them take it.
        self._layout = lay_out(road, controls, grid, long_steps_when_empty=is_main)
        self._surcharge = None
        if controls.dynamic:
            self._surcharge = Surcharge(road, controls, grid, self._layout.road)
        self._discounted_minutes = np.zeros((len(grid.times), len(grid.demand)))
        self._steps_of_last_pass = 0
        # Only the types of these arguments matter.
        weights = np.empty_like(self._discounted_minutes)
        arguments = *self._layout, weights, self._discounted_minutes, _NO_LOG
        self._compiled_pass = compiled(forward_pass, arguments)

    def run(
        self, logsums_above_empty: Floats, shares: Floats, vehicles: Floats, log: Log
    ) -> Floats:
        """Return the new logsums that follow from these, or NaN if the pass does not finish.

        `vehicles` are those of each class, of which `shares` take this facility.
        """
        choice_weights = self._grid.choice_weights(logsums_above_empty, shares)
        self._layout.classes.demand[:] = vehicles
        if self._surcharge:
            self._surcharge.post(choice_weights, vehicles)
        steps = self._compiled_pass(*self._layout, choice_weights, self._discounted_minutes, log)
        if steps == UNFINISHED:
            self._steps_of_last_pass = self._layout.settings.most_steps
            return np.full(logsums_above_empty.shape, np.nan)
        self._steps_of_last_pass = steps
        return self._grid.logsums_above_empty(self._discounted_minutes)

    def loading(self, log: Log) -> Loading:
        """Return the traffic of the last pass, which wrote `log`."""
        clocks = Clocks(mainline=log.mainline_clocks.T, ramp=log.ramp_clocks.T)
        surcharge = self._surcharge.toll if self._surcharge else None
        return Loading(clocks, log.vehicles.cumsum(axis=0).T, surcharge)

    def blank_log(self) -> Log:
        """Return a log with space for the steps of the last pass, and with its start filled in."""
        rows = self._steps_of_last_pass + 1
        clocks = np.zeros((rows, len(self._layout.road.interchanges)))
        clocks[0] = self._grid.times[0]
        return Log(clocks, clocks.copy(), np.zeros((rows, len(self._grid.demand))))


class Iteration:
    """The search on one grid. `best` holds the best logsums above empty that it has found."""

    def __init__(self, choice: Choice, controls: Controls, timer: Timer) -> None:
        self.best = choice.from_logsums(None)
        self.passes = 0
        self._choice = choice
        self._timer = timer
        self._facilities = [
            _Passes(facility.road, controls.on(facility.name), choice.grid, facility.name == MAIN)
            for facility in choice.scenario.facilities
        ]

    def settle(self, start: Floats, within: float, most_passes: int) -> bool:
        """Search from some logsums above empty, and return whether they settled."""
        grid = self._choice.grid
        # Every facility's logsums count for the whole class, since all of it weighs them.
        share_of_vehicles = np.outer(grid.shares, grid.demand / grid.demand.sum())
        weights = self._choice.is_open * np.sqrt(share_of_vehicles)
        fixed_point = FixedPointSearch(self._timed_iteration, start, weights)
        try:
            return fixed_point.settle(within, most_passes)
        finally:  # the time may have run out
            self.best = fixed_point.best

    def outcome(self, trouble: str | None) -> Outcome:
        """Return the traffic that `best` gives, by making its forward passes again with logs."""
        if trouble:  # the last passes were of other logsums, so they may have taken other steps
            self._iterate(self.best)
        logs = [facility.blank_log() for facility in self._facilities]
        new_logsums = self._iterate(self.best, logs)
        if not np.isfinite(new_logsums).all():
            new_logsums = self.best
        return Outcome(
            choice=self._choice,
            logsums=self._choice.to_logsums(new_logsums),
            costs=self._choice.at(new_logsums).costs,
            loadings=tuple(map(_Passes.loading, self._facilities, logs)),
            passes=self.passes,
            trouble=trouble,
        )

    def _timed_iteration(self, logsums_above_empty: Floats) -> Floats:
        self._timer.tick()
        return self._iterate(logsums_above_empty)

    def _iterate(self, logsums_above_empty: Floats, logs: list[Log] | None = None) -> Floats:
        """Let the commuters choose, load each facility, and return the logsums that follow."""
        chosen = self._choice.at(logsums_above_empty)
        new_logsums = np.empty_like(logsums_above_empty)
        for index, facility in enumerate(self._facilities):
            log = logs[index] if logs else _NO_LOG
            own_logsums, shares = logsums_above_empty[index], chosen.shares[index]
            new_logsums[index] = facility.run(own_logsums, shares, chosen.vehicles, log)
        self.passes += 1
        return new_logsums


def search(
    scenario: Scenario,
    controls: Controls,
    timer: Timer,
    start: Logsums | None = None,
    coarseness: float = 1,
    within: float = SETTLED,
    patience: int | None = None,
    steepest: float | None = None,
    curve: DemandCurve | None = None,
) -> Outcome:
    """Return the equilibrium's traffic, or else the nearest that was found, with its `trouble`.

    Given the logsums of a similar problem as a `start`, the search goes straight to the scenario's
    own scale. If there are none, or if that fails, it goes through the stages from an empty road.

    A caller that would rather fail than wait gives a `start` and a `patience`. The search then
    makes at most that many passes, and does not start again. `coarseness` and `steepest` are as in
    `Grid.of`, and `within` is the change in the logsums at which to stop. With a demand `curve`,
    each iteration takes its demand from that.
    """
    last_stage = _Stage(0, coarseness, within)
    attempts = []
    if start:
        attempts.append([last_stage])
    else:
        # This refuses a grid that is too large before any work is done.
        Grid.of(scenario, controls, scenario.logit_scale, coarseness, steepest=steepest)
    if not patience:
        attempts.append([*_early_stages(scenario, coarseness), last_stage])

    passes = 0
    for stages in attempts:
        for stage in stages:
            scale = max(stage.floor, scenario.logit_scale)
            grid = Grid.of(scenario, controls, scale, stage.coarseness, start, steepest)
            choice = Choice(scenario, grid, curve, least_threshold=stage.floor)
            iteration = Iteration(choice, controls, timer)
            try:
                has_settled = iteration.settle(
                    choice.from_logsums(start), stage.within, patience or _MOST_PASSES
                )
            except OutOfTimeError as error:
                return iteration.outcome(f"{error}; raise --time-limit")
            passes += iteration.passes
            start = choice.to_logsums(iteration.best)
            _check_size_of_logsums(scenario, start)
        if has_settled:
            return iteration.outcome(None)._replace(passes=passes)
        start = None
    return iteration.outcome("the logit method did not converge")._replace(passes=passes)


def _early_stages(scenario: Scenario, coarseness: float) -> list[_Stage]:
    """Return the stages that lead up to the last, with floors of 16, 8, 4 and so on.

    They end with the first in which the scale and every threshold have their true values.
    """
    floors = [_FIRST_FLOOR]
    while floors[-1] > min(scenario.logit_scale, scenario.thresholds.min()):
        floors.append(floors[-1] / 2)
    coarseness = max(coarseness, _EARLY_STAGE_COARSENESS)
    return [_Stage(floor, coarseness, _EARLY_STAGE_SETTLED) for floor in floors]


def _check_size_of_logsums(scenario: Scenario, logsums: Logsums) -> None:
    scale = scenario.logit_scale
    require(
        abs(logsums.by_facility).max() < _HIGHEST_LOGSUM * scale,
        f"{scenario.origin}: trips would cost over {_HIGHEST_LOGSUM} times logit_scale_min = "
        f"{scale:g}, which is beyond the method; raise it, or check the counts and tolls",
    )
