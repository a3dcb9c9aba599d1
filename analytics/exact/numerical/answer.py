"""Turning the outcome of Newton's method into a Solution, and checking it.

`solution_of` builds the curves, and states their accuracy from how they were made. `checked` then
sends the departures through fluid queues, which know nothing of the method, and holds the result to
that accuracy. It also refuses an answer with a mass departure (see `phase`).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analytics.accuracy import Accuracy, Applicability, Cause
from analytics.check import FlowCheck, replay_flow
from analytics.exact.conditions import when
from analytics.exact.numerical.newton import History, Stage
from analytics.exact.numerical.phase import MASS_DEPARTURE_RATE
from analytics.exact.numerical.tree import Problem, Tree
from analytics.problem.policy import Policy
from analytics.solution import ROUND_OFF, MassDepartureError, Solution
from sim import Controls, Place
from sim.arrays import Floats, Ints
from sim.model.controls import capacities
from sim.model.place import route

_MOST_UNSERVED = 1e-4  # the share of all demand by which the forward pass's traffic may miss it
_DEEP_SLACK = 1e-4  # the share of the costs by which a slack below 0 rules an equilibrium out
_STANDSTILL = 100 * MASS_DEPARTURE_RATE  # a clock that runs more slowly than this stands still
_NEARLY_SOLVED = 0.01  # under this perturbation, even a failed run can show a mass departure
_NO_CHARGE = 1e-12  # minutes of queue or toll
_NO_MOVE = 1e-13  # minutes from one event to the next
_MOST_BUNCHING = 1e4


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one run of Newton's method found.

    `stage` is the one with the smallest perturbation, and `history` is the forward pass at it.
    `trouble` says why the run fell short, if it did. `rho` has the costs with the perturbation
    taken out, or after trouble those of `stage`. `chord_error` is how far a chord can be from c(t).
    """

    tree: Tree
    history: History
    stage: Stage
    rho: Floats
    trouble: str | None
    chord_error: float = 0.0


def curves_of(outcome: Outcome) -> tuple[Floats, dict[Place, Floats], Floats]:
    """Return the times of the peak's events, the wait at each place, and the cumulative vehicles.

    In the optimum the waits are prices. The vehicles go by [ramp, group, time], and are scaled so
    that each class ends at exactly its demand.
    """
    tree = outcome.tree
    history = outcome.history
    events = _events_of_the_peak(history, tree.problem)
    times = _strictly_increasing(history.times[events])
    waits = history.waits[:, events]
    vehicles = history.vehicles[:, events] - history.vehicles[:, [events[0]]]

    # Only a failed run leaves a class with no vehicles. Spread that class evenly over the peak.
    vehicles[vehicles[:, -1] == 0] = times - times[0]
    scale = tree.demand / vehicles[:, -1]
    arrived = np.zeros((*tree.problem.scenario.demand.shape, len(times)))
    arrived[tree.classes["ramp"], tree.classes["group"]] = vehicles * scale[:, None]
    if tree.problem.is_optimum:  # drop the tiny prices that only the perturbation brought about
        waits[waits.max(axis=1) <= outcome.stage.perturbation * outcome.rho.max()] = 0
    return times, dict(zip(tree.places, waits, strict=True)), arrived


def _events_of_the_peak(history: History, problem: Problem) -> Ints:
    """Return the indices of the events from the first traffic, queue or toll to the last.

    Of several simultaneous events, only the first is kept.
    """
    times, waits, vehicles = history
    tolls = [np.interp(times, problem.breakpoints, toll) for toll in problem.tolls.values()]
    busy = np.diff(vehicles.sum(axis=0)) > 0
    for charge in (waits.sum(axis=0), *tolls):
        busy |= charge[:-1] + charge[1:] > _NO_CHARGE
    first, last = np.flatnonzero(busy)[[0, -1]] if busy.any() else (0, len(busy) - 1)
    moves = np.diff(times) + abs(np.diff(waits)).sum(axis=0) > _NO_MOVE
    return np.asarray(np.r_[first, first + 1 + np.flatnonzero(moves[first : last + 1])])


def _strictly_increasing(times: Floats) -> Floats:
    """Return `times` with equal ones moved apart by a few units of round-off.

    The time of arrival stands still in a pause, but every curve must be a function of it.
    """
    nudges = 4 * np.spacing(abs(times).max()) * np.arange(len(times))
    return np.asarray(np.maximum.accumulate(times - nudges) + nudges)


def divide_prices(
    policy: Policy, prices: Mapping[Place, Floats]
) -> tuple[dict[Place, Floats], dict[Place, Floats]]:
    """Return the queues and the tolls in which a policy has the optimum's prices paid.

    The bottlenecks' prices are divided by the paper's rule, in `Policy.divide`. The price of a
    ramp's own capacity is added to that ramp's toll, if the policy charges it.
    """
    mainline = [price for place, price in prices.items() if place.kind == "bottleneck"]
    queues, tolls = policy.divide(np.cumsum(mainline, axis=0))
    for place, price in prices.items():
        if place.kind == "ramp" and policy.charges_ramp(place.ramp):
            tolls[place] = tolls.get(place, 0) + price
    return queues, tolls


def solution_of(outcome: Outcome, policy: Policy, applicability: Applicability) -> Solution:
    """Return the outcome as a Solution on its corridor, with a stated accuracy but no check."""
    problem = outcome.tree.problem
    classes = outcome.tree.classes
    scenario = problem.scenario
    times, waits, arrived = curves_of(outcome)
    if problem.is_optimum:
        queues, tolls = divide_prices(policy, waits)
        ramp_prices = {place.ramp: price for place, price in waits.items() if place.kind == "ramp"}
    else:
        queues = waits
        tolls = {
            place: np.interp(times, problem.breakpoints, toll)
            for place, toll in problem.root_tolls.items()
        }
        ramp_prices = {}
    costs = np.full(scenario.demand.shape, np.nan)
    costs[classes["ramp"], classes["group"]] = _in_own_minutes(outcome.rho, outcome.tree)
    solution = Solution(
        scenario=scenario,
        policy=policy,
        method="numerical",
        closed_form=applicability,
        meters=problem.meters,
        times=times,
        arrived=arrived,
        queues=queues,
        tolls=tolls,
        costs=costs + scenario.free_flow[:, None],
        accuracy=Accuracy(),
        tariffs=problem.tariffs,
        ramp_prices=ramp_prices,
    )
    charged = {place: toll(solution.clock(place)) for place, toll in problem.tariffs.items()}
    solution = replace(solution, tolls=tolls | charged)
    return replace(solution, accuracy=_stated_accuracy(outcome, solution))


def _in_own_minutes(costs: Floats, tree: Tree) -> Floats:
    """Return each class's cost in its own minutes. The optimum is solved in reference minutes."""
    if tree.problem.is_optimum:
        return np.asarray(costs * tree.classes["toll_weight"])
    return costs


def _unserved(outcome: Outcome) -> float:
    """Return the vehicles by which the forward pass missed each class's demand, summed."""
    return float(abs(outcome.history.vehicles[:, -1] - outcome.tree.demand).sum())


def _stated_accuracy(outcome: Outcome, solution: Solution) -> Accuracy:
    """Return a bound on the errors, from how the answer was made.

    It uses nothing from the replays, so that they remain an independent test of it.
    """
    scenario = solution.scenario
    perturbation_error = _perturbation_error(outcome, solution)
    extrapolation = _in_own_minutes(abs(outcome.rho - outcome.stage.rho), outcome.tree).max()
    chord_error = outcome.chord_error * scenario.beta.max()
    scaling_error = _scaling_error(outcome, solution)
    error = float(perturbation_error + extrapolation + 2 * chord_error + scaling_error)
    return Accuracy(
        step=float(chord_error),
        cost_error=error,
        social_cost_error=error * float(scenario.weighted_demand.sum()),
    )


def _perturbation_error(outcome: Outcome, solution: Solution) -> float:
    """Return the minutes by which the last perturbation can have moved a cost.

    It shrank the schedule costs and the paper's tolls, and may also have left or hidden a queue or
    a price of that size.
    """
    problem = outcome.tree.problem
    toll_weight = outcome.tree.classes["toll_weight"].max()
    if problem.is_optimum:
        highest_cost = outcome.rho.max() * toll_weight
    else:
        costs = problem.scenario.schedule_costs(solution.times)
        travelling = solution.travelling.any(axis=0)
        highest_cost = np.maximum(costs[:, :-1], costs[:, 1:]).max(where=travelling, initial=0)
    no_toll = np.zeros(len(problem.breakpoints))
    highest_toll = np.sum([*problem.tolls.values(), no_toll], axis=0).max()
    return float(outcome.stage.perturbation * (3 * highest_cost + 2 * highest_toll * toll_weight))


def _scaling_error(outcome: Outcome, solution: Solution) -> float:
    """Return the minutes by which scaling each class to its exact demand can have moved a cost."""
    scenario = solution.scenario
    queues = capacities(scenario.road, Controls(solution.meters))
    least_capacity = min(capacity.rate for capacity in queues.values())
    steepest = scenario.steepest(*solution.times[[0, -1]])
    error = 2 * _unserved(outcome) / least_capacity * (1 + steepest)
    if scenario.evening:
        return float(error)
    # Where departures are bunched, a small error in a queue lets many of them get ahead.
    departures = [solution.clock(Place("ramp", ramp)) for ramp in range(len(scenario.ramps))]
    bunching = np.diff(solution.times) / np.maximum(np.diff(departures), 1e-6)
    return float(error * np.clip(bunching.max(), 1, _MOST_BUNCHING))


@np.errstate(all="ignore")  # the curves of a failed run may overflow
def checked(solution: Solution, outcome: Outcome, gap: float, ran_out: bool) -> Solution:
    """Return `solution` with its measured gap, and with a shortfall if it is no equilibrium.

    To pass, its run must have converged and served the demand, and fluid queues must bear it out to
    within its tolerance and `gap`. `ran_out` says whether the time limit did. Raises
    MassDepartureError if a toll falls too fast for there to be an equilibrium.
    """
    accuracy = solution.accuracy
    trouble = outcome.trouble
    flow = replay_flow(solution)
    if solution.scenario.evening:
        _refuse_a_toll_on_a_stopped_clock(solution)
    elif not trouble or outcome.stage.perturbation < _NEARLY_SOLVED:
        failed_replay = not trouble and flow.worst > solution.tolerance
        depth = _allowed_depth(outcome, failed_replay) + 2 * accuracy.step
        _refuse_a_mass_departure(solution, depth, failed_replay)

    cause: Cause = "time" if ran_out else "stall"
    if not trouble:
        is_served = _unserved(outcome) <= _MOST_UNSERVED * solution.scenario.demand.sum()
        if not (is_served and flow.worst <= solution.tolerance):
            trouble = f"the numerical method did not converge, and is {flow.worst:.2g} min off"
        elif flow.gap > gap:
            trouble = f"the relative gap is {flow.gap:.2g}, not the {gap:g} asked for; raise --gap"
            cause = "gap"
    accuracy = replace(accuracy, gap=flow.gap)
    if trouble:
        error = max(accuracy.cost_error, flow.worst)
        accuracy = replace(
            accuracy,
            cost_error=error,
            social_cost_error=error * float(solution.scenario.weighted_demand.sum()),
            shortfall=trouble,
            cause=cause,
        )
    return replace(solution, accuracy=accuracy, flow_check=FlowCheck(solution, flow))


def _allowed_depth(outcome: Outcome, failed_replay: bool) -> float:
    """Return the minutes by which a slack may fall below 0 before it counts as a mass departure."""
    perturbation_share = 3 * outcome.stage.perturbation
    if outcome.trouble:  # the costs still have the perturbation in them
        share = _DEEP_SLACK + perturbation_share
    elif failed_replay:  # even a shallow mass departure is then beyond the stated error
        share = min(_DEEP_SLACK, perturbation_share)
    else:
        share = _DEEP_SLACK
    rewards = outcome.tree.classes["greatest_reward"]
    return share * float((_in_own_minutes(outcome.rho, outcome.tree) + rewards).max())


def _refuse_a_mass_departure(solution: Solution, depth: float, failed_replay: bool) -> None:
    """Raise MassDepartureError if a slack falls below 0 while a ramp's departure time stands still.

    The slack must fall more than `depth` minutes below 0. If the solution has failed its fluid
    replay, it is enough that the standstill lasts that long.
    """
    if not solution.tolls:
        return
    scenario = solution.scenario
    minutes = np.diff(solution.times)
    for ramp in np.flatnonzero(scenario.demand.any(axis=1)).tolist():
        # The least over the groups; fmin skips the NaN of a group with no demand.
        slack = np.fmin.reduce(solution.trip_costs(ramp) - solution.costs[ramp, :, None])
        stands_still = np.diff(solution.clock(Place("ramp", ramp))) < _STANDSTILL * minutes
        fall = np.where(stands_still & (minutes > ROUND_OFF), -np.diff(np.minimum(slack, depth)), 0)
        is_deep = slack.min() < -depth
        is_long = minutes[stands_still].sum() > depth
        if fall.max() > 0 and (is_deep or (is_long and failed_replay)):
            worst = int(fall.argmax())
            place = min(route(ramp), key=lambda place: np.diff(solution.toll(place))[worst])
            time = when(scenario, solution.clock(place)[worst])
            raise MassDepartureError(
                f"the toll at {place} falls too fast at {time}"
                f": those from ramp {ramp + 1} would all rather pass just after the fall, and no "
                "queue can grow quickly enough to stop them, so condition 4 (departures in order) "
                "fails"
            )


def _refuse_a_toll_on_a_stopped_clock(solution: Solution) -> None:
    """Raise MassDepartureError if an evening's toll changes while its own clock stands still.

    While nobody joins a queue, any departure would leave it at the same moment. All of them would
    reach the next toll point together, so it cannot charge them different amounts.
    """
    minutes = np.diff(solution.common_clock)
    for place, toll in solution.tolls.items():
        stands_still = np.diff(solution.clock(place)) < _STANDSTILL * minutes
        change = np.where(stands_still & (minutes > ROUND_OFF), abs(np.diff(toll)), 0)
        if change.sum() > solution.accuracy.cost_error:
            time = when(solution.scenario, solution.clock(place)[change.argmax()])
            raise MassDepartureError(
                f"the toll at {place} falls too fast at {time}: it would have to change while its "
                "clock stands still, behind a queue that nobody joins, as being late costs more "
                "than queueing"
            )
