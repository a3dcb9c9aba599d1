"""How far a replay by agents can stray from a prediction that is right.

The prediction is a smooth flow, while an agent is a lump of vehicles, whose number is its *weight*.
That puts its times off in two ways:

- A *burst*. Each class's count is within one agent of its flow, so at worst one agent of every
  class reaches a queue at once, and the last of them waits for the rest.
- A *turn*. A queue lets a whole agent through at the start of its turn, where the flow would
  trickle through during it.

The bounds shrink with the weights. docs/methods/checks.md derives them.
"""

from typing import NamedTuple

import numpy as np

from analytics import Solution
from sim import Controls, Place, Scenario
from sim.arrays import Floats
from sim.model.controls import capacities
from sim.model.diversion import divert
from sim.model.place import passes
from sim.model.road import Road

_NEARLY_ALL = 0.99  # of a capacity


class Tolerances(NamedTuple):
    """The largest errors that the agents' weights and the solver's accuracy can explain.

    `times` is by facility and route, and `costs` by route and group, both in minutes. `moved_share`
    is for logit, where it bounds the share of vehicles that would choose another time or facility.
    """

    times: Floats
    costs: Floats
    moved_share: float


def agent_tolerances(
    solution: Solution, replayed_on: Scenario, controls: Controls, weights: Floats
) -> Tolerances:
    """Return the tolerances for a replay of `solution` that meets `replayed_on` and `controls`.

    `weights` are those of each class's agents, by facility, route and group.
    """
    scenario, accuracy = solution.scenario, solution.accuracy
    times = np.zeros(weights.shape[:2])
    cost_errors, lasting_errors = np.zeros(weights.shape), np.zeros(weights.shape)
    for index, facility in enumerate(replayed_on.facilities):
        predicted, own_controls = solution.by_facility[index], controls.on(facility.name)
        bursts, turns = _queueing_errors(predicted, facility.road, own_controls, weights[index])
        times[index] = _magnified_by_joining(predicted, bursts + turns)
        cost_errors[index] = _cost_errors(predicted, own_controls, times[index])
        if scenario.has_other_facilities:
            lasting_errors[index] = turns[:, None] + _toll_errors(predicted, own_controls, turns)
    costs, switching = cost_errors[0], 0.0
    if scenario.has_other_facilities:
        costs = _over_all_facilities(solution, cost_errors)
        # A facility is chosen by its logsum, which takes in all times. So only the errors that are
        # there at all times can change that choice: those of turns, and not those of bursts. They
        # add no schedule cost, since a delay that is always there can be met by leaving earlier.
        switching = _vehicles_that_switch(solution, lasting_errors)
    solver_error = accuracy.cost_error + accuracy.step
    moved = 0.0
    if scenario.logit_scale:
        # Costs that are off by x move a share of at most tanh(x / 2 eps) past any one time.
        retiming = solution.vehicles_by_facility * np.tanh(cost_errors / 2 / scenario.logit_scale)
        moved = (weights / 2 + retiming).sum() + switching
        moved = moved / scenario.demand.sum() + accuracy.moved_share
    return Tolerances(
        times=times + (accuracy.time_error or solver_error),
        costs=costs + 2 * solver_error,
        moved_share=float(moved),
    )


def _over_all_facilities(solution: Solution, errors: Floats) -> Floats:
    """Return how far each class's cost can be off, if that of each facility is off by `errors`.

    The class's cost follows each facility's, in proportion to the share that takes it.
    """
    assert solution.logsums
    highest_shares = _shares_if_favoured(solution, errors) @ solution.logsums.shares
    return np.asarray(np.minimum((errors * highest_shares).sum(axis=0), errors.max(axis=0)))


def _vehicles_that_switch(solution: Solution, errors: Floats) -> float:
    """Return the most vehicles that the facilities can gain or lose, at these errors in cost.

    An error of e minutes moves up to e / threshold of a class. It moves nobody to a facility that
    is still no better than the main road, so the shares are worked out for each preferred time.
    """
    logsums = solution.logsums
    assert logsums
    gained = _shares_if_favoured(solution, errors) - logsums.facility_shares
    lost = logsums.facility_shares - _shares_if_favoured(solution, -errors)
    return float((solution.scenario.demand * (np.maximum(gained, lost) @ logsums.shares)).sum())


def _shares_if_favoured(solution: Solution, errors: Floats) -> Floats:
    """Return each facility's share, if it is too cheap by its error and every other too dear."""
    scenario, logsums = solution.scenario, solution.logsums
    assert logsums
    too_dear = (scenario.empty_costs + errors)[..., None] + logsums.by_facility
    shares = np.empty(too_dear.shape)
    for facility, own_error in enumerate(errors):
        costs = too_dear.copy()
        costs[facility] -= 2 * own_error[..., None]
        shares[facility] = divert(costs, scenario.thresholds).shares[facility]
    return shares


def _queueing_errors(
    solution: Solution, road: Road, controls: Controls, weights: Floats
) -> tuple[Floats, Floats]:
    """Return two errors in an agent's times, for each route: that of bursts, and that of turns.

    Turns add up along the route, as does a burst at its ramp. Of the bursts at bottlenecks, only
    the longest counts.
    """
    scenario = solution.scenario
    routes = scenario.routes
    one_of_each = weights.sum(axis=1)
    heaviest = weights.max(axis=1)
    bursts = np.zeros(len(routes))
    turns = np.zeros(len(routes))
    full = _full_stretches(solution, one_of_each)
    last_bottlenecks = np.array([_last_bottleneck(scenario.road, exit, full) for _, exit in routes])
    for place, capacity in capacities(road, controls).items():
        served = scenario.waiting_at(place) | routes.passing(place)
        delayed = passes(routes.ramp, last_bottlenecks, place)
        # The slowest rate at which this queue is ever served, closures apart.
        rate = min(filter(None, capacity.every_rate)) * (1 - capacity.drop)
        if place.kind == "ramp" and place.ramp in controls.responsive:
            rate = min(rate, road.responsive_meter.lowest)
        is_blocked = place.kind == "bottleneck" and place.ramp in full
        if is_blocked:  # It serves no faster than the jam moves.
            rate = min(rate, solution.waves.slowest_admission(place.ramp))
        rates = rate * _shares_of_merge(solution, place, is_blocked)[delayed]
        turn = heaviest.max(where=served, initial=0) / rates
        burst = one_of_each[served].sum() / rates
        if is_blocked:  # Storage is freed a whole agent at a time.
            turns[delayed] += turn
        turns[delayed] += turn
        if place.kind == "ramp":
            turns[delayed] += burst
        else:
            bursts[delayed] = np.maximum(bursts[delayed], burst)
    return bursts, turns


def _shares_of_merge(solution: Solution, place: Place, is_blocked: bool) -> Floats:
    """Return, for each route, the share of a place's flow that the route's own line can count on.

    That is 1, except at a merge that is ever at capacity or blocked by a jam, if its ramp is used.
    """
    road, routes = solution.scenario.road, solution.scenario.routes
    from_ramp = routes.passing(Place("ramp", place.ramp))
    is_shared = road.is_merge(place) and solution.scenario.entering[place.ramp]
    if not (is_shared and (is_blocked or _reaches_capacity(solution, place))):
        return np.ones(len(routes))
    share = road.merge_share(place.ramp)
    return np.where(from_ramp, share, 1 - share)


def _reaches_capacity(solution: Solution, place: Place) -> bool:
    capacity = solution.scenario.road.capacity_at(place.ramp)
    could_pass = np.diff(capacity.count(solution.leaving(place.ramp)))
    return bool((np.diff(solution.passed(place)) > _NEARLY_ALL * could_pass).any())


def _magnified_by_joining(solution: Solution, errors: Floats) -> Floats:
    """Return each route's error in time, allowing for the traffic that joins it on the way.

    Where departures are bunched, an agent that is a little late where others join ends up behind a
    great many. It is timed at the middle of its vehicles, so it is late there by half its error.
    """
    scenario = solution.scenario
    routes = scenario.routes
    times = errors.copy()
    for exit in np.unique(routes.exit).tolist():
        arrival = solution.arrival(exit)
        for ramp in range(exit, len(scenario.ramps)):
            place = Place("bottleneck", ramp)
            # A bottleneck with no queue has the clock of the next one that has.
            if solution.queue(place).any():
                passing = scenario.queueing_to_pass(place) & (routes.exit == exit)
                swing = _swing(solution.forward_clock(place), arrival, errors[passing] / 2)
                times[passing] = np.maximum(times[passing], swing)
    return times


def _cost_errors(solution: Solution, controls: Controls, times: Floats) -> Floats:
    """Return how far each class's cost can be off, if each route's times are off by `times`.

    An error in time changes the travel time, the schedule cost, and the tolls at bottlenecks.
    """
    scenario = solution.scenario
    first = solution.common_clock[0] - times.max()
    last = solution.common_clock[-1] + times.max()
    slopes = [
        max(map(abs, cost.slope_range(first - preferred, last - preferred)))
        for cost, preferred in zip(scenario.costs, scenario.preferred, strict=True)
    ]
    # In the evening the schedule cost goes by the departure, which has no error.
    steepness = np.zeros(len(slopes)) if scenario.evening else scenario.beta * slopes
    return np.asarray(np.outer(times, 1 + steepness) + _toll_errors(solution, controls, times))


def _toll_errors(solution: Solution, controls: Controls, times: Floats) -> Floats:
    """Return how far each class's tolls can be off, in its own minutes, at these errors in time."""
    scenario = solution.scenario
    errors = np.zeros(scenario.demand.shape)
    for is_payer, tolls in controls.payers(scenario.group_of):
        for place, toll in tolls.items():
            if place.kind == "bottleneck":  # a ramp's toll goes by the departure, which is exact
                passing = scenario.queueing_to_pass(place)
                swings = _swing(toll.times, toll.amounts, times[passing])
                errors[passing] += np.outer(swings, is_payer)
    return errors / scenario.worth


def _full_stretches(solution: Solution, one_of_each: Floats) -> set[int]:
    """Return the sections whose stretch ever fills, so that a jam spills back into their queue.

    `one_of_each` is, for each route, the total weight of one agent of each of its classes.
    """
    scenario = solution.scenario
    full: set[int] = set()
    if not scenario.road.has_spillback:
        return full
    for section in range(1, len(scenario.ramps)):
        free_storage = solution.waves.free_storage(section, solution.leaving(section)).min()
        # A burst of agents can fill a stretch that the flow leaves just short of full.
        burst = one_of_each[scenario.routes.passing(Place("bottleneck", section))].sum()
        if free_storage <= solution.waves.grain + burst:
            full.add(section)
    return full


def _last_bottleneck(road: Road, exit: int, full: set[int]) -> int:
    """Return the section furthest downstream whose bottleneck can delay those who take an exit.

    That is the last queue in which they stand, or the active bottleneck of a jam that spills back
    into it.
    """
    section = int(road.last_queue[exit])
    while section in full:
        section -= 1
    return section


def _swing(times: Floats, values: Floats, spans: Floats) -> Floats:
    """Return, for each of `spans`, the most that a curve changes over so many minutes."""
    ahead = np.interp(times + spans[:, None], times, values)
    behind = np.interp(times - spans[:, None], times, values)
    return np.asarray(np.maximum(abs(ahead - values), abs(behind - values)).max(axis=1))
