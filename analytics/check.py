"""The check of a solution against fluid queues, which are given its departures and nothing else.

*Fluid queues* carry a continuous flow, so they have none of the error that comes from cutting
traffic into agents. If a solution is right, they give back its arrivals, its queues and its costs,
and nobody would rather leave at another time. `replay_flow` measures how far each of those is off.

A solution's curves are straight between its *knots*, and a fluid queue's between its own corners.
Where no fluid queue can model the road, a replay with fractional vehicles takes its place. Only
the main road can need that.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from analytics.closures import without_idle_closures
from analytics.solution import MOVED, Solution
from sim import Controls, Place, Scenario
from sim.arrays import Bools, Floats, Ints
from sim.choice.assessment import Class
from sim.choice.logit import Entry, choose_again
from sim.choice.regret import relative_gap
from sim.loading.fluid import Curve, Flow, Onward, is_fluid, simulate_flow
from sim.loading.fractional_vehicles import lighter_and_lighter
from sim.loading.traffic import Traffic
from sim.model.place import MAIN

_SOCIAL_COST = "social cost"
# The fields of a Solution that may be set after its check. The replay is not given them.
_SET_AFTERWARDS = {"accuracy", "flow_check", "other", "response"}
_STILL_FALLING = 0.6  # a miss under this share of the last replay's is put down to agents' weight


class Miss(NamedTuple):
    """An error in minutes, simulated less predicted, met by one who reached `place` at `time`."""

    error: float
    place: Place
    time: float
    group: int | None = None
    facility: int = 0


@dataclass(frozen=True)
class FlowErrors:
    """How far the fluid queues are from a solution.

    `misses` has the worst of each check: "arrival", "queue", "cost" and "regret". The `gap` is
    total regret as a share of the cost above free flow. With logit choice, the moved share takes
    the place of both regret and that gap, and the error in social cost is checked as well.
    """

    misses: dict[str, Miss]
    gap: float
    costs: Floats  # each class's simulated cost, by [route, group]
    social_cost: float = 0.0  # the error in it
    # By check, the error that is allowed to a replay with fractional vehicles for its own part.
    own_errors: Mapping[str, float] = field(default_factory=dict)

    def tolerance(self, solution: Solution, name: str) -> float:
        """Return the largest error that one check allows."""
        if name == _SOCIAL_COST:
            stated = solution.accuracy.social_cost_error
        else:
            stated = solution.tolerance_of(name)
        return stated + self.own_errors.get(name, 0)

    @property
    def sizes(self) -> dict[str, float]:
        """The size of each check's worst error."""
        sizes = {name: abs(miss.error) for name, miss in self.misses.items()}
        return sizes | {_SOCIAL_COST: abs(self.social_cost)}

    def missed(self, solution: Solution) -> list[str]:
        """Return the checks that miss the solution's stated accuracy. An error of NaN misses it."""
        return [
            name for name, size in self.sizes.items() if not size <= self.tolerance(solution, name)
        ]

    def beyond(self, solution: Solution) -> list[str]:
        """Return a phrase for each check that is missed, saying by how much."""
        phrases = []
        for name in self.missed(solution):
            unit = "" if name == MOVED else " min"
            phrases.append(
                f"{name.replace('_', ' ')} is off by {self.sizes[name]:.3g}{unit}, where "
                f"{self.tolerance(solution, name):.3g} is allowed"
            )
        return phrases

    @property
    def worst(self) -> float:
        """The size of the largest of the `misses`."""
        return float(np.max([abs(miss.error) for miss in self.misses.values()]))


class FlowCheck(NamedTuple):
    """The `errors` that `replay_flow` found in a `solution`."""

    solution: Solution
    errors: FlowErrors

    def holds_for(self, copy: Solution) -> bool:
        """Return whether a copy of the solution still has the very curves that were checked.

        It must also state the same accuracy, which decides how fine the replay is.
        """
        stated = replace(copy.accuracy, gap=self.solution.accuracy.gap)
        names = {each.name for each in fields(copy)} - _SET_AFTERWARDS
        return stated == self.solution.accuracy and all(
            getattr(copy, name) is getattr(self.solution, name) for name in names
        )


def replay_flow(
    solution: Solution, road: Scenario | None = None, controls: Controls | None = None
) -> FlowErrors:
    """Send a solution's departures through fluid queues, and return how far off the solution is.

    The queues are those of its own scenario and its own controls, unless others are given. If the
    solution has a `flow_check` that was made in just that way, that is the result.
    """
    has_own_road = road is None or road in (solution.scenario, solution.given)
    has_own_controls = controls is None or controls is solution.controls
    earlier = solution.flow_check
    if earlier and has_own_road and has_own_controls and earlier.holds_for(solution):
        return earlier.errors

    scenario, controls = without_idle_closures(
        road or solution.scenario, controls or solution.controls, solution
    )
    if not solution.logsums:
        departures = solution.departures()
        flow = simulate_flow(scenario, departures, controls)
        return _errors_with_regret(solution, scenario, departures, flow)

    def as_fluid(facility: int) -> _Replay:
        predicted = solution.by_facility[facility]
        own_controls = controls.on(scenario.facility_names[facility])
        flow = simulate_flow(scenario.by_facility[facility], predicted.departures(), own_controls)
        return _Replay(flow.traffic, _queue_misses(predicted, flow))

    beside = [as_fluid(facility) for facility in range(1, len(scenario.facilities))]
    if is_fluid(scenario, controls):
        return _errors_with_logit(solution, scenario, [as_fluid(0), *beside])
    return _errors_by_fractional_vehicles(solution, scenario, controls, beside)


def by_class(scenario: Scenario, values: Mapping[Class, float]) -> Floats:
    """Return values by (ramp, exit, group) as an array by [route, group], with NaN elsewhere."""
    array = np.full(scenario.demand.shape, np.nan)
    for (ramp, exit, group), value in values.items():
        array[scenario.routes.index[ramp, exit], group] = value
    return array


def _worst(misses: Iterable[Miss]) -> Miss:
    return max(misses, key=lambda miss: abs(miss.error))


def _worst_at(place: Place, times: Floats, errors: Floats) -> Miss:
    """Return the largest of the errors of those who reach a place at `times`."""
    index = abs(errors).argmax()
    return Miss(float(errors[index]), place, times[index])


# Commuters who always take the best time


class _RouteErrors(NamedTuple):
    """One route's worst misses, and its parts of the totals."""

    arrival: Miss
    cost: Miss
    regret: Miss
    total_regret: float
    total_avoidable: float
    least_costs: Floats  # the least that each of its classes could pay


def _errors_with_regret(
    solution: Solution, scenario: Scenario, departures: Mapping[tuple[int, int], Curve], flow: Flow
) -> FlowErrors:
    trips_to = {exit: flow.trips_to(exit) for exit in {exit for _, exit in departures}}
    routes = [
        _route_errors(solution, scenario, ramp, exit, curve.times, trips_to[exit][ramp - exit])
        for (ramp, exit), curve in departures.items()
    ]
    misses = {
        "arrival": _worst(route.arrival for route in routes),
        "queue": _worst(_queue_misses(solution, flow)),
        "cost": _worst(route.cost for route in routes),
        "regret": _worst(route.regret for route in routes),
    }
    total_regret = sum(route.total_regret for route in routes)
    total_avoidable = sum(route.total_avoidable for route in routes)
    costs = np.full(solution.costs.shape, np.nan)
    costs[solution.scenario.demand > 0] = np.concatenate([route.least_costs for route in routes])
    return FlowErrors(misses, relative_gap(total_regret, total_avoidable), costs)


def _route_errors(
    solution: Solution, scenario: Scenario, ramp: int, exit: int, clock: Floats, trip: Onward
) -> _RouteErrors:
    """Compare one route's predicted trips with the `trip` that the fluid queues give.

    `clock` has the time of departure at each of the solution's knots.
    """
    route = solution.scenario.routes.index[ramp, exit]
    groups = np.flatnonzero(solution.scenario.demand[route])
    positions, intervals = _positions_to_compare(solution, clock, trip.times)
    departures = _at_positions(clock, positions)
    arrivals, tolls = trip(departures)
    lateness = arrivals - _at_positions(solution.arrival(exit), positions)

    # These arrays have a row for each group.
    costs = scenario.trip_cost(groups[:, None], departures, arrivals, tolls)
    costs_at_corners = scenario.trip_cost(groups[:, None], trip.times, *trip(trip.times))
    least_costs = np.minimum(costs.min(axis=1), costs_at_corners.min(axis=1))
    regrets = costs - least_costs[:, None]
    is_travelling = _ends_of(solution.travelling[route, groups][:, intervals])
    vehicles = np.diff(solution.arrived[route, groups])[:, intervals] * np.diff(positions)

    def worst_of_travellers(errors: Floats) -> Miss:
        errors = np.where(is_travelling, errors, 0)
        row, column = divmod(int(abs(errors).argmax()), len(positions))
        error = float(errors[row, column])
        return Miss(error, Place("ramp", ramp), departures[column], int(groups[row]))

    def total_over_vehicles(values: Floats) -> float:
        """By the trapezoid rule, and at the reference value of time."""
        twice_by_group = (vehicles * (values[:, :-1] + values[:, 1:])).sum(axis=1)
        return float(scenario.worth[groups] @ twice_by_group / 2)

    avoidable = scenario.avoidable(ramp, groups[:, None], costs, tolls, exit)
    return _RouteErrors(
        arrival=worst_of_travellers(lateness),
        cost=worst_of_travellers(costs - solution.costs[route, groups, None]),
        regret=worst_of_travellers(regrets),
        total_regret=total_over_vehicles(regrets),
        total_avoidable=total_over_vehicles(avoidable),
        least_costs=least_costs,
    )


# Commuters who choose by logit


class _Replay(NamedTuple):
    """One facility's traffic in a replay, and the worst miss at each of its queues."""

    traffic: Traffic
    queue_misses: list[Miss]


def _errors_with_logit(
    solution: Solution, replayed_on: Scenario, replays: Sequence[_Replay]
) -> FlowErrors:
    """Check the arrivals against each facility's replay, and let every class choose again."""
    assert solution.logsums
    scenario, routes = solution.scenario, solution.scenario.routes
    departed: dict[Entry, Callable[[Floats], Floats]] = {}
    arrival_misses, queue_misses = [], []
    longest_wait = 0.0
    for facility, (predicted, replay) in enumerate(zip(solution.by_facility, replays, strict=True)):
        queue_misses.append(_worst(replay.queue_misses)._replace(facility=facility))
        for ramp in np.flatnonzero(scenario.entering).tolist():
            place = Place("ramp", ramp)
            count = Curve(predicted.forward_clock(place), predicted.passed(place))
            departed[facility, ramp] = count.__call__
            miss, wait = _arrival_miss(predicted, replay.traffic, ramp)
            arrival_misses.append(miss._replace(facility=facility))
            longest_wait = max(longest_wait, wait)

    demand: dict[Class, float] = {
        (*routes[route], group): scenario.demand[route, group] for route, group in scenario.classes
    }
    traffic = [replay.traffic for replay in replays]
    step = solution.logsums.step
    choice = choose_again(replayed_on, traffic, demand, departed, longest_wait, step)
    cost_misses = []
    social_cost_error = 0.0
    for (ramp, exit, group), cost in choice.costs.items():
        error = cost - solution.costs[routes.index[ramp, exit], group]
        cost_misses.append(Miss(float(error), Place("ramp", ramp), np.nan, group))
        social_cost_error += error * demand[ramp, exit, group] * scenario.worth[group]
    most_moved = Place("ramp", choice.ramp)
    misses = {
        "arrival": _worst(arrival_misses),
        "queue": _worst(queue_misses),
        "cost": _worst(cost_misses),
        MOVED: Miss(choice.moved_share, most_moved, choice.time, facility=choice.facility),
    }
    costs = by_class(scenario, choice.costs)
    return FlowErrors(misses, choice.moved_share, costs, float(social_cost_error))


def _arrival_miss(predicted: Solution, traffic: Traffic, ramp: int) -> tuple[Miss, float]:
    """Return the worst miss in the arrivals from one ramp, and the longest wait on the way."""
    scenario, place = predicted.scenario, Place("ramp", ramp)
    exits = scenario.routes.exit[(scenario.routes.ramp == ramp) & scenario.demand.any(axis=1)]
    # A queue may clear in the middle of a step, so the largest error may well be there.
    departures = _with_midpoints(predicted.forward_clock(place))
    arrivals, _ = traffic.trips(ramp, departures, exits)
    expected = np.array([predicted.arrival(exit) for exit in exits.tolist()])
    lateness = arrivals - _with_midpoints(expected)
    row, column = np.unravel_index(abs(lateness).argmax(), lateness.shape)
    longest_wait = float(np.ptp(arrivals - departures, axis=1).max())
    return Miss(float(lateness[row, column]), place, departures[column]), longest_wait


def _errors_by_fractional_vehicles(
    solution: Solution, scenario: Scenario, controls: Controls, beside: Sequence[_Replay]
) -> FlowErrors:
    """Replay ever lighter agents, until they bear the solution out or its misses stop falling.

    They are those of the main road. `beside` are the replays of the other facilities.

    The agents' own error is in proportion to their weight, which each replay divides by four. So
    the error that they still have is a third of the last fall. That much is allowed to them if
    the lightest that fit in memory still miss.
    """
    # A probe can lose one agent's turn at each bottleneck, where a fluid would not hold it up.
    minutes_of_service = (scenario.through_demand / scenario.capacity).sum()
    lost_turns_per_weight = float(scenario.worth.max() * minutes_of_service)

    last_sizes: dict[str, float] = {}
    main_road = scenario.by_facility[0]
    for probe, weight in lighter_and_lighter(main_road, solution.departures(), controls.on(MAIN)):
        lost_turns = {_SOCIAL_COST: weight * lost_turns_per_weight}
        main = _Replay(probe, _queue_misses_by_probes(solution, probe))
        errors = _errors_with_logit(solution, scenario, [main, *beside])
        del main, probe  # The next replay needs their memory.
        errors = replace(errors, own_errors=lost_turns)
        sizes = errors.sizes
        is_still_falling = any(
            sizes[name] < _STILL_FALLING * last_sizes.get(name, np.inf)
            for name in errors.missed(solution)
        )
        if not is_still_falling:
            return errors
        still_to_fall = {name: max(last_sizes[name] - sizes[name], 0) / 3 for name in last_sizes}
        last_sizes = sizes
    return replace(errors, own_errors=still_to_fall | lost_turns)


# The queues


def _queue_misses(solution: Solution, flow: Flow) -> list[Miss]:
    """Return each fluid queue's worst miss, among the times at which anyone passes it."""
    misses = []
    for place, wait in flow.waits.items():
        if place.ramp >= len(solution.scenario.ramps):  # the replay was on a longer road
            continue
        if not (wait.values.any() or solution.queue(place).any()):
            misses.append(Miss(0.0, place, solution.clock(place)[0]))
            continue
        clock = solution.forward_clock(place)
        positions, intervals = _positions_to_compare(solution, clock, wait.times)
        times = _at_positions(clock, positions)
        errors = wait(times) - _at_positions(solution.queue(place), positions)
        is_in_use = _ends_of((np.diff(solution.passed(place)) > 0)[intervals])
        misses.append(_worst_at(place, times, np.where(is_in_use, errors, 0)))
    return misses


def _queue_misses_by_probes(solution: Solution, traffic: Traffic) -> list[Miss]:
    """Return each queue's worst miss in a replay of agents, at the knots and halfway between."""
    misses = []
    for place in traffic.queues:
        times = _with_midpoints(solution.forward_clock(place))
        errors = traffic.leave(place, times) - times - _with_midpoints(solution.queue(place))
        misses.append(_worst_at(place, times, errors))
    return misses


# Where to compare


def _positions_to_compare(
    solution: Solution, clock: Floats, corners: Floats
) -> tuple[Floats, Ints]:
    """Return the positions at which an error can be largest, and the intervals between them.

    A *position* counts the solution's knots, so 2.5 is halfway from knot 2 to knot 3. The positions
    are the knots themselves, and those at which `clock` reaches the fluid queues' `corners`. For
    each span from one position to the next, the second array has the knot that starts its interval.
    """
    knots = np.arange(len(clock), dtype=float)
    parts = [knots, np.interp(corners, clock, knots)]
    if solution.accuracy.step:  # its straight pieces stand for curves, and are worst in the middle
        parts.append(knots[1:] - 0.5)
    positions = np.unique(np.concatenate(parts))
    return positions, positions[:-1].astype(int)


def _at_positions(curve: Floats, positions: Floats) -> Floats:
    """Return a curve's values at some positions, given its value at each knot."""
    return np.asarray(np.interp(positions, np.arange(len(curve)), curve))


def _with_midpoints(values: Floats) -> Floats:
    """Return the values with the mean of each two neighbours between them, along the last axis."""
    result = np.empty((*values.shape[:-1], 2 * values.shape[-1] - 1))
    result[..., ::2] = values
    result[..., 1::2] = (values[..., :-1] + values[..., 1:]) / 2
    return result


def _ends_of(spans: Bools) -> Bools:
    """Return whether each point is at either end of a chosen span, along the last axis."""
    ends = np.zeros((*spans.shape[:-1], spans.shape[-1] + 1), bool)
    ends[..., :-1] = spans
    ends[..., 1:] |= spans
    return ends
