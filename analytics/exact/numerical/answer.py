"""From the last forward pass to a Solution: its curves, its accuracy, and the check of that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analytics.accuracy import Accuracy, Applicability, Cause
from analytics.check import replay_flow
from analytics.exact.conditions import when
from analytics.exact.numerical.newton import Path, Stage
from analytics.exact.numerical.phase import STANDING
from analytics.exact.numerical.tree import Tree
from analytics.problem.policy import Policy
from analytics.solution import ROUND_OFF, MassDepartureError, Solution
from sim import Controls, Place
from sim.arrays import Floats
from sim.model.controls import capacities
from sim.model.place import route

_SERVED = 1e-4  # the share of all traffic that round-off may leave to be scaled away
_DEEP_SLACK = 1e-4  # the share of the costs by which a slack below 0 rules an equilibrium out
_STANDSTILL = 100 * STANDING  # the rate of a clock in a mass departure, with room for round-off


@dataclass(frozen=True, eq=False)
class Found:
    """The path at the last stage, and `rho` with the perturbation taken out, unless there was
    `trouble`.

    `sag` is how far a chord can be from c(t).
    """

    tree: Tree
    path: Path
    stage: Stage
    rho: Floats
    trouble: str | None
    sag: float = 0.0


def curves_of(found: Found) -> tuple[Floats, dict[Place, Floats], Floats]:
    """Through the peak: arrival times, each node's wait or price, and each class's count."""
    problem, classes = found.tree.problem, found.tree.classes
    times, waits, mass = found.path
    busy = np.diff(mass.sum(axis=0)) > 0
    for level in (
        waits.sum(axis=0),
        *(np.interp(times, problem.knots, toll) for toll in problem.tolls.values()),
    ):
        busy |= level[:-1] + level[1:] > 1e-12
    first, last = np.flatnonzero(busy)[[0, -1]] if busy.any() else (0, len(busy) - 1)
    moves = np.diff(times) + abs(np.diff(waits)).sum(axis=0) > 1e-13
    keep = np.r_[first, first + 1 + np.flatnonzero(moves[first : last + 1])]
    times, waits, mass = times[keep], waits[:, keep], mass[:, keep] - mass[:, [first]]
    # Arrivals stand still in a pause. A hair between them keeps every curve a function of time.
    hairs = 4 * np.spacing(abs(times).max()) * np.arange(len(times))
    times = np.maximum.accumulate(times - hairs) + hairs

    mass[mass[:, -1] == 0] = (
        times - times[0]
    )  # only a forward pass that is no answer leaves a class out
    arrived = np.zeros((*problem.scenario.demand.shape, len(times)))
    arrived[classes["ramp"], classes["group"]] = mass * (found.tree.demand / mass[:, -1])[:, None]
    if problem.priced:  # a price no higher than the perturbation is the perturbation's own doing
        waits[waits.max(axis=1) <= found.stage.perturbation * found.rho.max()] = 0
    return times, dict(zip(found.tree.places, waits, strict=True)), arrived


def divided(
    policy: Policy, prices: Mapping[Place, Floats]
) -> tuple[dict[Place, Floats], dict[Place, Floats]]:
    """The optimum's prices, as the paper's rule has them paid, and any ramps' own as tolls."""
    mainline = [price for place, price in prices.items() if place.kind == "bottleneck"]
    queues, tolls = policy.divide(np.cumsum(mainline, axis=0))
    for place, price in prices.items():
        if place.kind == "ramp" and policy.charges_ramp(place.ramp):
            tolls[place] = tolls.get(place, 0) + price
    return queues, tolls


def solution_of(found: Found, policy: Policy, applicability: Applicability) -> Solution:
    problem, classes = found.tree.problem, found.tree.classes
    scenario = problem.scenario
    times, queues, arrived = curves_of(found)
    tolls = {at: np.interp(times, problem.knots, toll) for at, toll in problem.by_root.items()}
    ramp_prices = {}
    if problem.priced:
        ramp_prices = {place.ramp: price for place, price in queues.items() if place.kind == "ramp"}
        queues, tolls = divided(policy, queues)
    own_minutes = classes["exchange"] if problem.priced else 1
    costs = np.full(scenario.demand.shape, np.nan)
    costs[classes["ramp"], classes["group"]] = found.rho * own_minutes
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
    charged = {at: toll(solution.clock(at)) for at, toll in problem.tariffs.items()}
    solution = replace(solution, tolls=tolls | charged)
    return replace(solution, accuracy=_stated_accuracy(found, solution))


@np.errstate(all="ignore")  # an answer that is none may overflow
def checked(solution: Solution, found: Found, gap: float, ran_out: bool) -> Solution:
    """`solution`, marked as no equilibrium unless real traffic and fluid queues bear it out."""
    accuracy, trouble = solution.accuracy, found.trouble
    flow = replay_flow(solution)
    if solution.scenario.evening:
        _refuse_a_standing_toll(solution)
    elif not trouble or found.stage.perturbation < 0.01:
        rejected = not trouble and flow.worst > solution.tolerance
        share, perturbed = _DEEP_SLACK, 3 * found.stage.perturbation
        if trouble:  # the costs still have the perturbation in them
            share += perturbed
        elif rejected:  # even a shallow mass departure is then beyond the stated error
            share = min(share, perturbed)
        _refuse_a_mass_departure(solution, share * _scale(found) + 2 * accuracy.step, rejected)
    cause: Cause = "time" if ran_out else "stall"
    if not trouble:
        served = _unserved(found).sum() <= _SERVED * solution.scenario.demand.sum()
        if not (served and flow.worst <= solution.tolerance):
            trouble = f"the numerical method did not converge, and is {flow.worst:.2g} min off"
        elif flow.gap > gap:
            trouble = f"the relative gap is {flow.gap:.2g}, not the {gap:g} asked for; raise --gap"
            cause = "gap"
    if trouble:
        error = max(accuracy.cost_error, flow.worst)
        total = error * float(solution.scenario.weighted_demand.sum())
        accuracy = Accuracy(accuracy.step, flow.gap, error, total, trouble, cause)
        return replace(solution, accuracy=accuracy)
    return replace(solution, accuracy=replace(accuracy, gap=flow.gap))


def _stated_accuracy(found: Found, solution: Solution) -> Accuracy:
    """A bound from how the answer was made. It owes nothing to the replays that then test it."""
    problem = found.tree.problem
    classes = found.tree.classes
    perturbation = found.stage.perturbation
    scenario = problem.scenario
    own_minutes = classes["exchange"] if problem.priced else 1
    used = solution.travelling.any(axis=0)
    costs = scenario.schedule_costs(solution.times)
    highest = np.maximum(costs[:, :-1], costs[:, 1:]).max(where=used, initial=0)
    if problem.priced:
        highest = found.rho.max() * classes["exchange"].max()
    tolls = np.sum([*problem.tolls.values(), np.zeros(len(problem.knots))], axis=0).max()
    # The perturbation moved each cost, and may have left or hidden a queue or a price of that size.
    perturbed = perturbation * (3 * highest + 2 * tolls * classes["exchange"].max())
    extended = (abs(found.rho - found.stage.rho) * own_minutes).max()
    chords = found.sag * scenario.beta.max()
    slowest = min(each.rate for each in capacities(scenario, Controls(problem.meters)).values())
    scaled = (
        2 * _unserved(found).sum() / slowest * (1 + scenario.steepest(*solution.times[[0, -1]]))
    )
    # Where departures are bunched, a small error in a queue lets many of them get ahead.
    advance = np.diff([solution.clock(Place("ramp", ramp)) for ramp in range(len(scenario.ramps))])
    bunching = np.diff(solution.times) / np.maximum(advance, 1e-6)
    scaled *= 1 if scenario.evening else np.clip(bunching.max(), 1, 1e4)
    error = float(perturbed + extended + 2 * chords + scaled)
    return Accuracy(float(chords), 0.0, error, error * float(scenario.weighted_demand.sum()))


def _scale(found: Found) -> float:
    """The most that any class pays, in its own minutes and before any reward."""
    classes = found.tree.classes
    own_minutes = classes["exchange"] if found.tree.problem.priced else 1
    return float((found.rho * own_minutes + classes["reward"]).max())


def _unserved(found: Found) -> Floats:
    """The vehicles by which each class's real traffic missed its demand."""
    return np.asarray(abs(found.path.mass[:, -1] - found.tree.demand))


def _refuse_a_mass_departure(solution: Solution, depth: float, rejected: bool) -> None:
    """In a mass departure, a ramp's departure time stands still while a class's slack goes
    negative.

    It must be `depth` deep; or that many minutes long, if fluid queues have `rejected` the answer.
    """
    scenario, minutes = solution.scenario, np.diff(solution.times)
    if not solution.tolls:
        return
    for ramp in np.flatnonzero(scenario.demand.any(axis=1)).tolist():
        slack = np.fmin.reduce(solution.trip_costs(ramp) - solution.costs[ramp, :, None])
        stands = np.diff(solution.clock(Place("ramp", ramp))) < _STANDSTILL * minutes
        fall = np.where(stands & (minutes > ROUND_OFF), -np.diff(np.minimum(slack, depth)), 0)
        deep, long = slack.min() < -depth, minutes[stands].sum() > depth
        if fall.max() > 0 and (deep or (long and rejected)):
            at = int(fall.argmax())
            place = min(route(ramp), key=lambda place: np.diff(solution.toll(place))[at])
            raise MassDepartureError(
                f"the toll at {place} falls too fast at {when(scenario, solution.clock(place)[at])}"
                f": those from ramp {ramp + 1} would all rather pass just after the fall, and no "
                "queue can grow quickly enough to stop them, so condition 4 (departures in order) "
                "fails"
            )


def _refuse_a_standing_toll(solution: Solution) -> None:
    """Behind a queue that nobody joins, all reach a toll point at once, and must pay the same."""
    scenario, minutes = solution.scenario, np.diff(solution.common_clock)
    for place, toll in solution.tolls.items():
        stands = np.diff(solution.clock(place)) < _STANDSTILL * minutes
        change = np.where(stands & (minutes > ROUND_OFF), abs(np.diff(toll)), 0)
        if change.sum() > solution.accuracy.cost_error:
            time = when(scenario, solution.clock(place)[change.argmax()])
            raise MassDepartureError(
                f"the toll at {place} falls too fast at {time}: it would have to change while its "
                "clock stands still, behind a queue that nobody joins, as being late costs more "
                "than queueing"
            )
