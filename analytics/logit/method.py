"""The logit method for one policy: its tolls, its peak, and the check that holds it to its word."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from analytics.accuracy import Accuracy, Cause
from analytics.check import replay_flow
from analytics.exact.conditions import check_closed_form
from analytics.logit.iteration import Loading, find_loading
from analytics.numerics.timer import OutOfTimeError, Timer
from analytics.problem.defaults import GAP
from analytics.problem.options import Options
from analytics.problem.policy import Control, Policy
from analytics.solution import ROUND_OFF, Draft, Logsums, NoEquilibriumError, Solution
from sim import Controls, InputError, Place, Scenario, Toll
from sim.arrays import Floats
from sim.model.controls import queue_places

# The stated accuracy at the default gap. The step is halved until the answer has it.
_COST = 0.004  # scales, for each class
_TOTAL = 0.001  # scales, for the mean over all vehicles
_TIME = 0.2  # of the usual step
_MOVED = 0.002
_COARSENESS = (1, 1 / 2, 1 / 4, 1 / 8)


def solve_by_logit(
    scenario: Scenario,
    policy: Policy,
    controls: Controls,
    options: Options,
    timer: Timer,
    start: Solution | None,
) -> Draft:
    """`controls` are the policy's meters and tariffs, and `start` a neighbouring solution."""
    logsums, trouble = start.logsums if start else None, None
    if policy.has_tolls:
        try:
            near = start.tariffs if start and start.policy.has_tolls else {}
            controls = replace(controls, tolls=_prices(scenario, policy, timer, near))
        except OutOfTimeError as error:
            trouble = f"{error}; raise --time-limit"
        except NoEquilibriumError as error:
            trouble = str(error)
    if controls.responsive and not logsums:  # from cold, such meters often stall the search
        logsums = _rough(scenario, replace(controls, responsive=()), timer, None).logsums
    loading = find_loading(scenario, controls, timer, logsums, _COARSENESS[0])
    if loading.trouble and scenario.capacity_drop and not timer.ran_out:
        jammed = find_loading(
            scenario, controls, timer, _jammed(loading.logsums, scenario, controls, timer)
        )
        loading = loading if jammed.trouble else jammed
    trouble = trouble or loading.trouble
    accuracy = _stated_accuracy(loading, options.gap)
    solution = replace(solution_of(loading, policy, controls), accuracy=accuracy)
    return Draft(
        solution, lambda: _with_any_other(_checked(solution, trouble, timer), timer), bool(trouble)
    )


def _rough(scenario: Scenario, controls: Controls, timer: Timer, start: Logsums | None) -> Loading:
    return find_loading(scenario, controls, timer, start, 3, 1e-3)


def _jammed(start: Logsums | None, scenario: Scenario, controls: Controls, timer: Timer) -> Logsums:
    """The costs on the road that has lost all of its drop, and has none left to lose."""
    factor = scenario.capacity_factor * (1 - scenario.capacity_drop)
    return _rough(
        replace(scenario, capacity_factor=factor, capacity_drop=0), controls, timer, start
    ).logsums


def _with_any_other(solution: Solution, timer: Timer) -> Solution:
    """A road with a drop may have a second equilibrium, which jams where the first does not."""
    scenario, controls, policy = solution.scenario, solution.controls, solution.policy
    if not scenario.capacity_drop or solution.accuracy.shortfall:
        return solution
    loading = _rough(
        scenario, controls, timer, _jammed(solution.logsums, scenario, controls, timer)
    )
    if solution.differs_from(solution_of(loading, policy, controls), 0.5):
        loading = find_loading(scenario, controls, timer, loading.logsums)
        if not loading.trouble and solution.differs_from(
            other := solution_of(loading, policy, controls)
        ):
            return replace(solution, other=replace(other, accuracy=solution.accuracy))
    return solution


def _checked(solution: Solution, trouble: str | None, timer: Timer) -> Solution:
    """Halve the step until fluid queues, and a second choice, bear out the stated accuracy."""
    accuracy, controls, finer = solution.accuracy, solution.controls, list(_COARSENESS[1:])
    is_sharpened = accuracy.moved_share < _MOVED
    while not trouble:
        flow = replay_flow(solution)
        if not (misses := flow.beyond(solution)):
            return replace(solution, accuracy=replace(accuracy, gap=flow.gap))
        trouble = (
            f"the logit method did not converge: at its finest step, {misses[0]}; a larger "
            f"{'--gap' if is_sharpened else 'logit_scale_min'} asks less of it"
        )
        if finer:
            with suppress(InputError):  # the finer grid is past a limit
                loading = find_loading(
                    solution.scenario, controls, timer, solution.logsums, finer.pop(0)
                )
                solution = replace(
                    solution_of(loading, solution.policy, controls), accuracy=accuracy
                )
                trouble = loading.trouble
    cause: Cause = "time" if timer.ran_out else "stall"
    return replace(solution, accuracy=replace(accuracy, shortfall=trouble, cause=cause))


def solution_of(loading: Loading, policy: Policy, controls: Controls) -> Solution:
    """With no accuracy stated, as nothing has checked it."""
    grid, scenario, (merges, entries) = loading.grid, loading.grid.scenario, loading.clocks
    arrived = np.zeros((*scenario.demand.shape, merges.shape[1]))
    arrived[grid.classes] = (
        loading.counts * (grid.demand / loading.counts[:, -1].clip(1e-300))[:, None]
    )

    def clock(place: Place) -> Floats:
        return np.asarray((entries if place.kind == "ramp" else merges)[place.ramp + 1])

    queues = {}
    for place in queue_places(scenario.road, controls):
        wait = merges[place.ramp + (place.kind == "ramp")] - clock(place)
        queues[place] = np.where(wait > ROUND_OFF, wait, 0)
    tolls = {
        at: toll(clock(at) - scenario.free_flow[at.ramp]) for at, toll in controls.tolls.items()
    }
    costs = loading.logsums.excess @ grid.shares + scenario.route_minutes[:, None]
    return Solution(
        scenario=scenario,
        policy=policy,
        method="logit",
        closed_form=check_closed_form(scenario, policy, controls.meters),
        meters=controls.meters,
        times=merges[0],
        arrived=arrived,
        queues=queues,
        tolls=tolls,
        costs=np.where(scenario.demand > 0, costs, np.nan),
        accuracy=Accuracy(),
        tariffs=controls.tolls,
        ramp_prices={
            at.ramp: toll for at, toll in tolls.items() if at.kind == "ramp" and policy.has_tolls
        },
        logsums=loading.logsums,
        posted=controls,
    )


def _prices(
    scenario: Scenario, policy: Policy, timer: Timer, near: Mapping[Place, Toll]
) -> dict[Place, Toll]:
    from analytics.logit.optimum import optimal_prices  # SciPy's optimisers are slow to load

    tolled = policy.ramps_with(Control.BOTTLENECK_TOLL)
    return {
        place: toll
        for place, toll in optimal_prices(scenario, timer, near).items()
        if (policy.charges_ramp(place.ramp) if place.kind == "ramp" else place.ramp in tolled)
    }


def _stated_accuracy(loading: Loading, gap: float) -> Accuracy:
    """It depends on the scenario alone, and owes nothing to the replays that then test it."""
    grid, sharper = loading.grid, min(gap / GAP, 1)
    scale, total = min(grid.scale, 10), float(grid.scenario.weighted_demand.sum())
    return Accuracy(
        cost_error=sharper * _COST * scale,
        social_cost_error=sharper * _TOTAL * scale * total,
        time_error=sharper * _TIME * grid.step / grid.coarseness,
        moved_share=sharper * _MOVED,
    )
