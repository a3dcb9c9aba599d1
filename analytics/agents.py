"""Cutting a solution, whose traffic is a continuous flow, into agents that an engine can replay.

An *agent* stands for some vehicles of one class, which is one group on one route. The number of
those vehicles is its *weight*, and need not be whole.
"""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from analytics.solution import Solution
from sim import InputError, Place, Scenario, Schedule, limits
from sim.arrays import BATCH, Floats, Ints, batches
from sim.errors import located, quoted, require

_GOLDEN = (5**0.5 - 1) / 2
_HAIR = 1e-7  # of an agent's weight


def agent_shares(vehicles: Floats, agents: int | None) -> Floats:
    """Return how many agents stand for each entry of `vehicles`, such as a class's on a facility.

    There are about `agents` in all, or by default one a vehicle. An entry above 0 has at least one.
    """
    agents_a_vehicle = 1 if agents is None else agents / vehicles.sum()
    return np.where(vehicles > 0, np.maximum(np.rint(vehicles * agents_a_vehicle), 1), 0)


def check_count(agents: int | None) -> None:
    require(
        agents is None or (isinstance(agents, Real) and 1 <= agents < 1e300),
        f"agents = {quoted(agents)}; give a whole number, 1 or more",
    )


def agent_counts(scenario: Scenario, agents: int | None, engine: str = "vector") -> Ints:
    """Return the agents of each class, or raise InputError if they are too many for `engine`."""
    check_count(agents)
    counts = agent_shares(scenario.demand, agents)
    bottlenecks_by_route = scenario.routes.ramp - scenario.routes.exit + 1
    passages = counts.sum(axis=1) @ bottlenecks_by_route
    remedy = "ask for fewer with --agents, such as --agents 100000"
    with located(f"{scenario.origin}: demand = {scenario.demand.sum():g} in all"):
        limits.check_agents(agents or counts.sum(), passages, engine, remedy)
    return counts.astype(np.int64)


def can_replay(scenario: Scenario, agents: int | None) -> bool:
    """Return whether the vector engine can take this many agents."""
    try:
        return bool(agent_counts(scenario, agents).any())
    except InputError:
        return False


class Agents(NamedTuple):
    """A schedule, and what the solution predicts for each of its agents.

    Calling `knots` gives each agent's position among the times of its facility's solution: 2.5 is
    halfway from the one at index 2 to the next. Any curve of that solution can be read there for
    that agent. The positions are not kept, since only one check needs them.
    """

    schedule: Schedule
    arrival: Floats
    knots: Callable[[], Floats]


def make_schedule(solution: Solution, agents: int | None = None) -> tuple[Schedule, Floats]:
    """Cut a solution into agents, class by class.

    A class of Q vehicles becomes n agents of weight Q / n, so none of it is lost to rounding.
    Agent m travels when the class's cumulative count reaches (m + 1/2) Q / n. If there are other
    facilities, the class's vehicles on each are cut by themselves.

    Parameters
    ----------
    solution : Solution
        As `find_equilibrium` gives it.
    agents : int, optional
        About how many in all; by default one a vehicle.

    Returns
    -------
    schedule : Schedule
        The departures.
    arrival : array
        Each agent's predicted arrival, in minutes from the preferred time.
    """
    made = cut(solution, agents)
    return made.schedule, made.arrival


def cut(solution: Solution, agents: int | None) -> Agents:
    """Do the work of `make_schedule`, and also say where in the solution each agent is."""
    scenario = solution.scenario
    agent_counts(scenario, agents)  # this refuses too many
    vehicles = solution.vehicles_by_facility
    counts = agent_shares(vehicles, agents).astype(np.int64)

    def read(curve_of: Callable[[Solution, int], Floats]) -> Floats:
        return _at_each_agent(solution, counts, curve_of)

    departure = read(lambda road, route: road.clock(Place("ramp", scenario.routes[route][0])))
    arrival = read(lambda road, route: road.arrival(scenario.routes[route][1]))
    knots = partial(read, lambda road, _: np.arange(len(road.times), dtype=float))
    preferred = None
    if scenario.profile:
        timed, preferred = scenario.timed(departure, arrival), np.empty(len(departure))
        for facility, route, group, own in _classes(counts):
            preferred[own] = _preferred_times(solution, facility, route, group, timed[own])

    facilities, routes, groups = np.nonzero(counts)
    sizes = counts[facilities, routes, groups]
    all_zero = np.zeros(0, np.int64)  # as a Schedule takes it, which saves the memory
    schedule = Schedule(
        ramp=scenario.routes.ramp[routes].repeat(sizes),
        group=groups.repeat(sizes),
        departure=departure,
        weight=(vehicles[facilities, routes, groups] / sizes).repeat(sizes),
        exit=scenario.routes.exit[routes].repeat(sizes) if scenario.has_exits else all_zero,
        preferred=preferred,
        facility=facilities.repeat(sizes) if facilities.any() else all_zero,
    )
    return Agents(schedule, arrival, knots)


def _classes(counts: Ints) -> Iterator[tuple[int, int, int, slice]]:
    """Yield the facility, the route and the group of each class that has agents, and its agents."""
    first = 0
    for facility, route, group in np.argwhere(counts).tolist():
        last = first + int(counts[facility, route, group])
        yield facility, route, group, slice(first, last)
        first = last


def _at_each_agent(
    solution: Solution, counts: Ints, curve_of: Callable[[Solution, int], Floats]
) -> Floats:
    """Return each agent's value of the curve that `curve_of` gives for its facility and route."""
    values = np.empty(counts.sum())
    for facility, route, group, own in _classes(counts):
        road, count = solution.by_facility[facility], own.stop - own.start
        cumulative, curve = road.arrived[route, group], curve_of(road, route)
        for batch in batches(count):
            # An agent travels with the middle one of its vehicles. It goes a hair earlier, so that
            # one who falls on a pause in its class's flow goes before the pause.
            ranks = (np.arange(*batch.indices(count)) + 0.5 - _HAIR) * (cumulative[-1] / count)
            values[own][batch] = np.interp(ranks, cumulative, curve)
    return values


def _preferred_times(
    solution: Solution, facility: int, route: int, group: int, timed: Floats
) -> Floats:
    """Return a preferred time for each agent of a class, drawn from those who travel when it does.

    `timed` has the agents' arrivals, or in the evening their departures. The logit method works
    with short spans of preferred time, called *cells*. An agent's draw picks a cell, by the chance
    that one who travels then, on this facility, is from it, and also a point within that cell.
    """
    scenario, logsums = solution.scenario, solution.logsums
    assert logsums is not None
    cell_times = scenario.preferred[group] + logsums.offsets
    shares = logsums.shares * logsums.facility_shares[facility, route, group]
    # Multiples of the golden ratio fill the unit interval evenly, and the same on every run.
    draws = _GOLDEN * (np.arange(len(timed)) + 1 + route) % 1

    with np.errstate(divide="ignore"):  # a cell that nobody is in
        log_shares = np.log(shares)
    # The log of each cell's chance, times the scale, before its schedule cost is taken off.
    leanings = logsums.by_facility[facility, route, group] + scenario.logit_scale * log_shares

    preferred = np.empty(len(timed))
    for batch in batches(len(timed), BATCH // len(cell_times) + 1):
        # These arrays have a row for each agent, and a column for each cell.
        gains = leanings - scenario.schedule_cost(group, timed[batch, None], cell_times)
        gains -= gains.max(axis=1, keepdims=True)  # so that exp cannot overflow
        chances = np.exp(gains / scenario.logit_scale)
        # The chances are laid end to end, and each agent's draw falls within one of them.
        ends = chances.cumsum(axis=1)
        drawn = draws[batch] * ends[:, -1]
        cells = (ends > drawn[:, None]).argmax(axis=1)
        agents = np.arange(len(cells))
        part_above = (ends[agents, cells] - drawn) / chances[agents, cells]
        preferred[batch] = cell_times[cells] + (0.5 - part_above) * logsums.width
    return preferred
