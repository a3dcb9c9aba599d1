"""A solution against fluid queues, which are given its departures and nothing else of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from analytics.closures import without_idle_closures
from analytics.solution import MOVED, Solution
from sim import Controls, Place, Scenario
from sim.arrays import Bools, Floats, Ints
from sim.choice.assessment import Class
from sim.choice.logit import choose_again
from sim.choice.regret import relative_gap
from sim.loading.fluid import Curve, Flow, Onward, is_fluid, simulate_flow
from sim.loading.light_agents import lighter_and_lighter
from sim.loading.traffic import Traffic

_TOTAL = "social cost"
_FALLS = 0.6  # of the last miss, at the most, for the agents' weight to be what caused it


class Miss(NamedTuple):
    """An error in minutes, simulated less predicted, met by one who reached `place` at `time`."""

    error: float
    place: Place
    time: float
    group: int | None = None


@dataclass(frozen=True)
class FlowErrors:
    """The worst "arrival", "queue", "cost" and "regret"; and total regret over avoidable cost.

    With logit, the moved share stands for both of the last two, and the mean error in cost counts.
    """

    misses: dict[str, Miss]
    gap: float
    costs: Floats  # each class's own, by [route, group]
    social_cost: float = 0.0
    own_errors: Mapping[str, float] = field(default_factory=dict)  # of agents that stand in

    def tolerance(self, solution: Solution, name: str) -> float:
        stated = (
            solution.accuracy.social_cost_error if name == _TOTAL else solution.tolerance_of(name)
        )
        return stated + self.own_errors.get(name, 0)

    @property
    def sizes(self) -> dict[str, float]:
        errors = {name: abs(miss.error) for name, miss in self.misses.items()}
        return errors | {_TOTAL: abs(self.social_cost)}

    def missed(self, solution: Solution) -> list[str]:
        """The checks that miss the solution's stated accuracy."""
        return [
            name for name, size in self.sizes.items() if not size <= self.tolerance(solution, name)
        ]

    def beyond(self, solution: Solution) -> list[str]:
        """The same, in words."""
        return [
            f"{name.replace('_', ' ')} is off by "
            f"{self.sizes[name]:.3g}{'' if name == MOVED else ' min'}, where "
            f"{self.tolerance(solution, name):.3g} is allowed"
            for name in self.missed(solution)
        ]

    @property
    def worst(self) -> float:
        return float(np.max([abs(miss.error) for miss in self.misses.values()]))


def replay_flow(
    solution: Solution, road: Scenario | None = None, controls: Controls | None = None
) -> FlowErrors:
    """On the solution's own road and under its own controls, unless others are given."""
    road, controls = road or solution.scenario, controls or solution.controls
    road, controls = without_idle_closures(road, controls, solution)
    departures = solution.departures()
    if solution.logsums and not is_fluid(road, controls):
        return _by_light_agents(solution, road, controls)
    flow = simulate_flow(road, departures, controls)
    if solution.logsums:
        return _with_logit(solution, flow.traffic, _queues(solution, flow))
    onward = {exit: flow.trips_to(exit) for exit in {exit for _, exit in departures}}
    trips = [
        _trips(solution, road, (ramp, exit), curve.times, onward[exit][ramp - exit])
        for (ramp, exit), curve in departures.items()
    ]
    arrival, cost, regret, regrets, avoidable, least = zip(*trips, strict=True)
    costs = np.full(solution.costs.shape, np.nan)
    costs[solution.scenario.demand > 0] = np.concatenate(least)
    misses = {"arrival": arrival, "queue": _queues(solution, flow), "cost": cost, "regret": regret}
    return FlowErrors(
        {name: max(some, key=lambda miss: abs(miss.error)) for name, some in misses.items()},
        relative_gap(sum(regrets), sum(avoidable)),
        costs,
    )


def _by_light_agents(solution: Solution, road: Scenario, controls: Controls) -> FlowErrors:
    """Lighter and lighter ones, until they bear the solution out or their miss stops falling.

    Their own error is in proportion to their weight. So if the lightest that fit in memory still
    miss, a third of the last fall is put down to it.
    """
    last: dict[str, float] = {}
    for probe, weight in lighter_and_lighter(road, solution.departures(), controls):
        errors = _with_logit(solution, probe, _queues_by_probes(solution, probe))
        # A probe can lose one agent's turn at each bottleneck, where a fluid would not hold it.
        turns = {
            _TOTAL: weight * float(road.worth.max() * (road.through_demand / road.capacity).sum())
        }
        errors = replace(errors, own_errors=turns)
        missed, sizes = errors.missed(solution), errors.sizes
        if not any(sizes[name] < _FALLS * last.get(name, np.inf) for name in missed):
            return errors
        falls = {name: max(last[name] - sizes[name], 0) / 3 for name in last}
        last = sizes
    return replace(errors, own_errors=falls | turns)


def _queues_by_probes(solution: Solution, traffic: Traffic) -> list[Miss]:
    """Each queue's worst miss, where there are no curves whose corners could be visited."""
    misses = []
    for place in traffic.queues:
        reach = _halved(solution.forward_clock(place))
        errors = traffic.leave(place, reach) - reach - _halved(solution.queue(place))
        misses.append(Miss(float(errors[at := abs(errors).argmax()]), place, reach[at]))
    return misses


def _with_logit(solution: Solution, traffic: Traffic, queues: list[Miss]) -> FlowErrors:
    scenario = solution.scenario
    routes = solution.scenario.routes
    departures = solution.departures()
    demand: dict[Class, float] = {
        (*routes[route], group): scenario.demand[route, group] for route, group in scenario.classes
    }
    departed: dict[int, Callable[[Floats], Floats]] = {}
    arrivals, longest = [], 0.0
    for ramp in np.flatnonzero(scenario.entering).tolist():
        place, exits = Place("ramp", ramp), [exit for at, exit in departures if at == ramp]
        clock = solution.forward_clock(place)
        departed[ramp] = Curve(clock, solution.passed(place)).__call__
        # Between the knots, where a queue may clear, is where an error would be.
        departure = _halved(clock)
        arrival, _ = traffic.trips(ramp, departure, np.array(exits))
        late = arrival - _halved(np.array([solution.arrival(exit) for exit in exits]))
        worst = np.unravel_index(abs(late).argmax(), late.shape)
        arrivals.append(Miss(float(late[worst]), place, departure[worst[1]]))
        longest = max(longest, np.ptp(arrival - departure, axis=1).max())
    assert solution.logsums
    choice = choose_again(traffic, demand, departed, longest, solution.logsums.step)
    dearer = {
        key: cost - solution.costs[routes.index[key[0], key[1]], key[2]]
        for key, cost in choice.costs.items()
    }
    ramp, _, group = dearest = max(dearer, key=lambda key: abs(dearer[key]))
    misses = {
        "arrival": max(arrivals, key=lambda miss: abs(miss.error)),
        "queue": max(queues, key=lambda miss: abs(miss.error)),
        "cost": Miss(float(dearer[dearest]), Place("ramp", ramp), np.nan, group),
        MOVED: Miss(choice.moved_share, Place("ramp", choice.ramp), choice.time),
    }
    total = sum(error * demand[key] * scenario.worth[key[2]] for key, error in dearer.items())
    return FlowErrors(misses, choice.moved_share, by_class(scenario, choice.costs), float(total))


def by_class(scenario: Scenario, values: Mapping[Class, float]) -> Floats:
    """Values by (ramp, exit, group), as an array by [route, group]."""
    array = np.full(scenario.demand.shape, np.nan)
    for (ramp, exit, group), value in values.items():
        array[scenario.routes.index[ramp, exit], group] = value
    return array


def _halved(values: Floats) -> Floats:
    """With a point between each two."""
    halved = np.empty((*values.shape[:-1], 2 * values.shape[-1] - 1))
    halved[..., ::2], halved[..., 1::2] = values, (values[..., :-1] + values[..., 1:]) / 2
    return halved


def _trips(
    solution: Solution, road: Scenario, ends: tuple[int, int], clock: Floats, onward: Onward
) -> tuple[Miss, Miss, Miss, float, float, Floats]:
    """One route's worst arrival, cost and regret; its total regret and avoidable cost; and the
    least that each of its classes could pay."""
    route, (ramp, exit) = solution.scenario.routes.index[ends], ends
    marks, interval = _marks(solution, clock, onward.times)
    departure = np.interp(marks, np.arange(len(clock)), clock)
    arrival, tolls = onward(departure)
    groups = np.flatnonzero(solution.scenario.demand[route])
    costs = road.trip_cost(groups[:, None], departure, arrival, tolls)
    corners = road.trip_cost(groups[:, None], onward.times, *onward(onward.times))
    least = np.minimum(costs.min(axis=1), corners.min(axis=1))
    regrets = costs - least[:, None]
    travels = _ends(solution.travelling[route, groups][:, interval])
    vehicles = np.diff(solution.arrived[route, groups])[:, interval] * np.diff(marks)

    def worst(errors: Floats) -> Miss:
        errors = np.where(travels, errors, 0)
        group, at = divmod(int(abs(errors).argmax()), len(marks))
        return Miss(
            float(errors[group, at]), Place("ramp", ramp), departure[at], int(groups[group])
        )

    def total(values: Floats) -> float:
        return float(
            road.worth[groups] @ (vehicles * (values[:, :-1] + values[:, 1:])).sum(axis=1) / 2
        )

    late = arrival - np.interp(marks, np.arange(len(clock)), solution.arrival(exit))
    dearer = costs - solution.costs[route, groups, None]
    return (
        worst(late),
        worst(dearer),
        worst(regrets),
        total(regrets),
        total(road.avoidable(ramp, groups[:, None], costs, tolls, exit)),
        least,
    )


def _queues(solution: Solution, flow: Flow) -> list[Miss]:
    misses = []
    for place, wait in flow.waits.items():
        if place.ramp < len(solution.scenario.ramps):
            if not (wait.values.any() or solution.queue(place).any()):
                misses.append(Miss(0.0, place, solution.clock(place)[0]))
                continue
            clock = solution.forward_clock(place)
            marks, interval = _marks(solution, clock, wait.times)
            reach, predicted = (
                np.interp(marks, np.arange(len(clock)), curve)
                for curve in (clock, solution.queue(place))
            )
            passes = _ends((np.diff(solution.passed(place)) > 0)[interval])
            errors = np.where(passes, wait(reach) - predicted, 0)
            misses.append(Miss(float(errors[at := abs(errors).argmax()]), place, reach[at]))
    return misses


def _marks(solution: Solution, clock: Floats, corners: Floats) -> tuple[Floats, Ints]:
    """Every corner of prediction and flow, as a fractional index of the solution's times; and the
    solution's interval for each stretch between them. An error is largest at one of these."""
    indices = np.arange(len(clock), dtype=float)
    middles = (
        indices[1:] - 0.5 if solution.accuracy.step else indices
    )  # where a chord is furthest off
    marks = np.unique(np.concatenate([indices, middles, np.interp(corners, clock, indices)]))
    return marks, marks[:-1].astype(int)


def _ends(intervals: Bools) -> Bools:
    ends = np.zeros((*intervals.shape[:-1], intervals.shape[-1] + 1), bool)
    ends[..., :-1] = intervals
    ends[..., 1:] |= intervals
    return ends
