"""The logit method for one policy, from its tolls to a checked Solution.

`solve_by_logit` finds any optimal tolls, and then the equilibrium under them. The answer states an
accuracy, which is tested by replaying its departures through fluid queues. If it misses, the
equilibrium is found again with shorter steps. The package's docstring defines the words.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analytics.accuracy import Accuracy, Cause
from analytics.check import replay_flow
from analytics.demand import DemandCurve
from analytics.exact.conditions import check_closed_form
from analytics.logit.iteration import SETTLED, Clocks, Loading, find_loading
from analytics.logit.layout import clock_after
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.defaults import GAP
from analytics.problem.options import Options
from analytics.problem.policy import Control, Policy
from analytics.solution import ROUND_OFF, Draft, Logsums, NoEquilibriumError, Response, Solution
from sim import Controls, InputError, Place, Scenario, Toll
from sim.arrays import Floats
from sim.model.controls import queue_places
from sim.model.road import Road

# The stated accuracy at the default gap.
_COST_ERROR = 0.004  # scales, for each class
_MEAN_COST_ERROR = 0.001  # scales, for the mean over all vehicles
_LARGEST_ERROR_SCALE = 10  # minutes; a larger scale allows no larger errors
_TIME_ERROR = 0.2  # of the usual step
_MOVED_SHARE = 0.002

_COARSENESS = (1, 1 / 2, 1 / 4, 1 / 8)  # these are tried in turn, until the answer is accurate

# A rough loading serves only as a start, or as a first look.
_ROUGH_COARSENESS = 3
_ROUGHLY_SETTLED = 1e-3
_ROUGH_DIFFERENCE = 0.5  # per cent of what congestion costs, from which it is worth a closer look


def solve_by_logit(
    scenario: Scenario,
    policy: Policy,
    controls: Controls,
    options: Options,
    timer: Timer,
    start: Solution | None,
    curve: DemandCurve | None,
) -> Draft:
    """Return the equilibrium under a policy, as a draft that can then be checked.

    `controls` are the policy's meters and tariffs, and `start` is a similar problem's solution.
    Without a demand `curve`, the scenario's demand is fixed.
    """
    problem = _Problem(scenario, policy, controls, curve, timer)
    trouble = None
    if policy.has_tolls:
        near = start.tariffs if start and start.policy.has_tolls else {}
        try:
            problem = replace(problem, controls=_with_optimal_tolls(problem, near))
        except OutOfTimeError as error:
            trouble = f"{error}; raise --time-limit"
        except NoEquilibriumError as error:
            trouble = str(error)

    loading = _first_loading(problem, start.logsums if start else None)
    trouble = trouble or loading.trouble
    solution = problem.solution(loading, _stated_accuracy(loading, options.gap))

    def checked() -> Solution:
        return _with_any_second_equilibrium(problem, _refined(problem, solution, trouble))

    return Draft(solution, checked, failed=bool(trouble))


@dataclass(frozen=True, eq=False)
class _Problem:
    """What is to be solved, and the timer that limits the search."""

    scenario: Scenario
    policy: Policy
    controls: Controls
    curve: DemandCurve | None
    timer: Timer

    def loading(
        self, start: Logsums | None, coarseness: float = 1, within: float = SETTLED
    ) -> Loading:
        return find_loading(
            self.scenario, self.controls, self.timer, start, coarseness, within, curve=self.curve
        )

    def rough_loading(self, start: Logsums | None) -> Loading:
        return self.loading(start, _ROUGH_COARSENESS, _ROUGHLY_SETTLED)

    def solution(self, loading: Loading, accuracy: Accuracy) -> Solution:
        return replace(solution_of(loading, self.policy, self.controls), accuracy=accuracy)


def _with_optimal_tolls(problem: _Problem, near: Mapping[Place, Toll]) -> Controls:
    """Return the controls, with the optimum's prices wherever the policy charges them."""
    from analytics.logit.optimum import optimal_prices  # SciPy's optimisers are slow to load

    policy = problem.policy
    tolled_bottlenecks = policy.ramps_with(Control.BOTTLENECK_TOLL)

    def is_charged(place: Place) -> bool:
        if place.kind == "ramp":
            return policy.charges_ramp(place.ramp)
        return place.ramp in tolled_bottlenecks

    prices = optimal_prices(problem.scenario, problem.timer, near, problem.curve)
    tolls = {place: toll for place, toll in prices.items() if is_charged(place)}
    return replace(problem.controls, tolls=tolls)


def _first_loading(problem: _Problem, start: Logsums | None) -> Loading:
    """Return the equilibrium at the usual step, with a better start where one is needed."""
    if problem.controls.responsive and not start:
        # From an empty road, responsive meters often stall the search.
        unmetered = replace(problem, controls=replace(problem.controls, responsive=()))
        start = unmetered.rough_loading(None).logsums
    loading = problem.loading(start, _COARSENESS[0])
    if loading.trouble and problem.scenario.capacity_drop and not problem.timer.ran_out:
        # The only equilibrium may be one that jams.
        jammed = problem.loading(_logsums_when_jammed(problem, loading.logsums))
        if not jammed.trouble:
            return jammed
    return loading


def _logsums_when_jammed(problem: _Problem, start: Logsums | None) -> Logsums:
    """Return rough logsums for the road on which every bottleneck has its whole drop, all day."""
    scenario = problem.scenario
    factor = scenario.capacity_factor * (1 - scenario.capacity_drop)
    jammed = replace(scenario, capacity_factor=factor, capacity_drop=0)
    return replace(problem, scenario=jammed).rough_loading(start).logsums


def _with_any_second_equilibrium(problem: _Problem, solution: Solution) -> Solution:
    """Return the solution, with its `other` set if a search from a jammed road ends elsewhere.

    A road with a capacity drop may have a second equilibrium, which jams where the first does not.
    """
    if not problem.scenario.capacity_drop or solution.accuracy.shortfall:
        return solution
    rough = problem.rough_loading(_logsums_when_jammed(problem, solution.logsums))
    if not solution.differs_from(problem.solution(rough, Accuracy()), _ROUGH_DIFFERENCE):
        return solution
    loading = problem.loading(rough.logsums)
    if loading.trouble:
        return solution
    other = problem.solution(loading, solution.accuracy)
    return replace(solution, other=other) if solution.differs_from(other) else solution


def _refined(problem: _Problem, solution: Solution, trouble: str | None) -> Solution:
    """Halve the step until `replay_flow` bears out the stated accuracy, and return that solution.

    If no step does, or there is `trouble` already, the solution's accuracy says what fell short.
    """
    accuracy = solution.accuracy
    finer_coarsenesses = list(_COARSENESS[1:])
    setting_to_raise = "--gap" if accuracy.moved_share < _MOVED_SHARE else "logit_scale_min"
    while not trouble:
        errors = replay_flow(solution)
        misses = errors.beyond(solution)
        if not misses:
            return replace(solution, accuracy=replace(accuracy, gap=errors.gap))
        trouble = (
            f"the logit method did not converge: at its finest step, {misses[0]}; a larger "
            f"{setting_to_raise} asks less of it"
        )
        if not finer_coarsenesses:
            break
        try:
            loading = problem.loading(solution.logsums, finer_coarsenesses.pop(0))
            solution = problem.solution(loading, accuracy)
        except InputError:  # the finer grid is past a limit
            break
        trouble = loading.trouble
    cause: Cause = "time" if problem.timer.ran_out else "stall"
    return replace(solution, accuracy=replace(accuracy, shortfall=trouble, cause=cause))


def _stated_accuracy(loading: Loading, gap: float) -> Accuracy:
    """Return the accuracy to promise. It owes nothing to the replays that will then test it."""
    grid = loading.grid
    tightening = min(gap / GAP, 1)
    scale = min(grid.scale, _LARGEST_ERROR_SCALE)
    vehicles = float(loading.scenario.weighted_demand.sum())
    return Accuracy(
        cost_error=tightening * _COST_ERROR * scale,
        social_cost_error=tightening * _MEAN_COST_ERROR * scale * vehicles,
        time_error=tightening * _TIME_ERROR * grid.step / grid.coarseness,
        moved_share=tightening * _MOVED_SHARE,
    )


def solution_of(loading: Loading, policy: Policy, controls: Controls) -> Solution:
    """Return a loading as a Solution. It states no accuracy, since nothing has checked it."""
    scenario, clocks = loading.scenario, loading.clocks
    road = scenario.road
    queues = {place: _waits(road, clocks, place) for place in queue_places(road, controls)}
    tolls = {
        place: toll(_clock_on_reaching(clocks, place) - scenario.free_flow[place.ramp])
        for place, toll in controls.tolls.items()
    }
    ramp_prices = {}
    if policy.has_tolls:
        ramp_prices = {place.ramp: toll for place, toll in tolls.items() if place.kind == "ramp"}
    response = None
    if loading.curve:  # `analytics.elastic` adds what it takes a baseline to know
        response = Response(loading.curve, scenario.demand, fixed_social_cost=None)
    return Solution(
        scenario=scenario,
        policy=policy,
        method="logit",
        closed_form=check_closed_form(scenario, policy, controls.meters),
        meters=controls.meters,
        times=clocks.mainline[0],
        arrived=_cumulative_vehicles(loading),
        queues=queues,
        tolls=tolls,
        costs=loading.costs,
        accuracy=Accuracy(),
        tariffs=controls.tolls,
        ramp_prices=ramp_prices,
        logsums=loading.logsums,
        response=response,
        posted=controls,
    )


def _cumulative_vehicles(loading: Loading) -> Floats:
    """Return the counts by [route, group, step], scaled so that each ends exactly at its demand."""
    grid, counts = loading.grid, loading.counts
    sent = counts[:, -1].clip(1e-300)  # a search that failed may have sent nobody
    vehicles = np.zeros((*grid.commuters.demand.shape, counts.shape[1]))
    vehicles[grid.classes] = counts * (loading.scenario.demand[grid.classes] / sent)[:, None]
    return vehicles


def _clock_on_reaching(clocks: Clocks, place: Place) -> Floats:
    side = clocks.ramp if place.kind == "ramp" else clocks.mainline
    return np.asarray(side[place.ramp + 1])


def _waits(road: Road, clocks: Clocks, place: Place) -> Floats:
    """Return the minutes of waiting at a place, at each step."""
    waits = clocks.mainline[clock_after(road, place)] - _clock_on_reaching(clocks, place)
    return np.where(waits > ROUND_OFF, waits, 0)
