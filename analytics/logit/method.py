"""The logit method for one policy, from its tolls to a checked Solution.

`solve_by_logit` finds any optimal tolls, and then the equilibrium under them. The answer states an
accuracy, which is tested by replaying its departures through fluid queues. If it misses, the
equilibrium is found again with shorter steps. The package's docstring defines the words.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analytics.accuracy import Accuracy, Cause
from analytics.check import replay_flow
from analytics.exact.conditions import check_closed_form
from analytics.logit.iteration import Clocks, Loading, find_loading
from analytics.logit.layout import clock_after
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.defaults import GAP
from analytics.problem.options import Options
from analytics.problem.policy import Control, Policy
from analytics.solution import ROUND_OFF, Draft, Logsums, NoEquilibriumError, Solution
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
) -> Draft:
    """Return the equilibrium under a policy, as a draft that can then be checked.

    `controls` are the policy's meters and tariffs, and `start` is a similar problem's solution.
    """
    trouble = None
    if policy.has_tolls:
        near = start.tariffs if start and start.policy.has_tolls else {}
        try:
            controls = replace(controls, tolls=_optimal_tolls(scenario, policy, timer, near))
        except OutOfTimeError as error:
            trouble = f"{error}; raise --time-limit"
        except NoEquilibriumError as error:
            trouble = str(error)

    loading = _first_loading(scenario, controls, timer, start.logsums if start else None)
    trouble = trouble or loading.trouble
    accuracy = _stated_accuracy(loading, options.gap)
    solution = replace(solution_of(loading, policy, controls), accuracy=accuracy)

    def checked() -> Solution:
        return _with_any_second_equilibrium(_refined(solution, trouble, timer), timer)

    return Draft(solution, checked, failed=bool(trouble))


def _optimal_tolls(
    scenario: Scenario, policy: Policy, timer: Timer, near: Mapping[Place, Toll]
) -> dict[Place, Toll]:
    """Return the optimum's prices at those places where the policy charges them."""
    from analytics.logit.optimum import optimal_prices  # SciPy's optimisers are slow to load

    tolled_bottlenecks = policy.ramps_with(Control.BOTTLENECK_TOLL)

    def is_charged(place: Place) -> bool:
        if place.kind == "ramp":
            return policy.charges_ramp(place.ramp)
        return place.ramp in tolled_bottlenecks

    prices = optimal_prices(scenario, timer, near)
    return {place: toll for place, toll in prices.items() if is_charged(place)}


def _first_loading(
    scenario: Scenario, controls: Controls, timer: Timer, start: Logsums | None
) -> Loading:
    """Return the equilibrium at the usual step, with a better start where one is needed."""
    if controls.responsive and not start:
        # From an empty road, responsive meters often stall the search.
        start = _rough_loading(scenario, replace(controls, responsive=()), timer, None).logsums
    loading = find_loading(scenario, controls, timer, start, _COARSENESS[0])
    if loading.trouble and scenario.capacity_drop and not timer.ran_out:
        # The only equilibrium may be one that jams.
        start = _logsums_when_jammed(scenario, controls, timer, loading.logsums)
        jammed = find_loading(scenario, controls, timer, start)
        if not jammed.trouble:
            return jammed
    return loading


def _rough_loading(
    scenario: Scenario, controls: Controls, timer: Timer, start: Logsums | None
) -> Loading:
    return find_loading(scenario, controls, timer, start, _ROUGH_COARSENESS, _ROUGHLY_SETTLED)


def _logsums_when_jammed(
    scenario: Scenario, controls: Controls, timer: Timer, start: Logsums | None
) -> Logsums:
    """Return rough logsums for the road on which every bottleneck has its whole drop, all day."""
    factor = scenario.capacity_factor * (1 - scenario.capacity_drop)
    jammed = replace(scenario, capacity_factor=factor, capacity_drop=0)
    return _rough_loading(jammed, controls, timer, start).logsums


def _with_any_second_equilibrium(solution: Solution, timer: Timer) -> Solution:
    """Return the solution, with its `other` set if a search from a jammed road ends elsewhere.

    A road with a capacity drop may have a second equilibrium, which jams where the first does not.
    """
    scenario, controls, policy = solution.scenario, solution.controls, solution.policy
    if not scenario.capacity_drop or solution.accuracy.shortfall:
        return solution
    start = _logsums_when_jammed(scenario, controls, timer, solution.logsums)
    rough = _rough_loading(scenario, controls, timer, start)
    if not solution.differs_from(solution_of(rough, policy, controls), _ROUGH_DIFFERENCE):
        return solution
    loading = find_loading(scenario, controls, timer, rough.logsums)
    if loading.trouble:
        return solution
    other = solution_of(loading, policy, controls)
    if not solution.differs_from(other):
        return solution
    return replace(solution, other=replace(other, accuracy=solution.accuracy))


def _refined(solution: Solution, trouble: str | None, timer: Timer) -> Solution:
    """Halve the step until `replay_flow` bears out the stated accuracy, and return that solution.

    If no step does, or there is `trouble` already, the solution's accuracy says what fell short.
    """
    accuracy, controls = solution.accuracy, solution.controls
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
        coarseness = finer_coarsenesses.pop(0)
        try:
            loading = find_loading(solution.scenario, controls, timer, solution.logsums, coarseness)
            solution = replace(solution_of(loading, solution.policy, controls), accuracy=accuracy)
        except InputError:  # the finer grid is past a limit
            break
        trouble = loading.trouble
    cause: Cause = "time" if timer.ran_out else "stall"
    return replace(solution, accuracy=replace(accuracy, shortfall=trouble, cause=cause))


def _stated_accuracy(loading: Loading, gap: float) -> Accuracy:
    """Return the accuracy to promise. It owes nothing to the replays that will then test it."""
    grid = loading.grid
    tightening = min(gap / GAP, 1)
    scale = min(grid.scale, _LARGEST_ERROR_SCALE)
    vehicles = float(grid.commuters.weighted_demand.sum())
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
    costs = loading.logsums.excess @ loading.grid.shares + scenario.route_minutes[:, None]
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
        costs=np.where(scenario.demand > 0, costs, np.nan),
        accuracy=Accuracy(),
        tariffs=controls.tolls,
        ramp_prices=ramp_prices,
        logsums=loading.logsums,
        posted=controls,
    )


def _cumulative_vehicles(loading: Loading) -> Floats:
    """Return the counts by [route, group, step], scaled so that each ends exactly at its demand."""
    grid, counts = loading.grid, loading.counts
    sent = counts[:, -1].clip(1e-300)  # a search that failed may have sent nobody
    vehicles = np.zeros((*grid.commuters.demand.shape, counts.shape[1]))
    vehicles[grid.classes] = counts * (grid.demand / sent)[:, None]
    return vehicles


def _clock_on_reaching(clocks: Clocks, place: Place) -> Floats:
    side = clocks.ramp if place.kind == "ramp" else clocks.mainline
    return np.asarray(side[place.ramp + 1])


def _waits(road: Road, clocks: Clocks, place: Place) -> Floats:
    """Return the minutes of waiting at a place, at each step."""
    waits = clocks.mainline[clock_after(road, place)] - _clock_on_reaching(clocks, place)
    return np.where(waits > ROUND_OFF, waits, 0)
