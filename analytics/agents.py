"""Cutting a solution, whose traffic is a continuous flow, into agents that an engine can replay.

An *agent* stands for some vehicles of one class, which is one group on one route. The number of
those vehicles is its *weight*, and need not be whole.
"""

from numbers import Real
from typing import NamedTuple

import numpy as np

from analytics.solution import Solution
from sim import InputError, Place, Scenario, Schedule, limits
from sim.arrays import Floats, Ints
from sim.errors import located, quoted, require

_GOLDEN = (5**0.5 - 1) / 2
_HAIR = 1e-7  # of an agent's weight
_BATCH = 2**20  # pairs of an agent and a cell of preferred time that are held in memory at once


def agent_shares(scenario: Scenario, agents: int | None) -> Floats:
    """Return how many agents stand for each class, by [route, group].

    There are about `agents` in all, or by default one a vehicle. Every class has at least one.
    """
    demand = scenario.demand
    agents_a_vehicle = 1 if agents is None else agents / demand.sum()
    return np.where(demand > 0, np.maximum(np.rint(demand * agents_a_vehicle), 1), 0)


def check_count(agents: int | None) -> None:
    require(
        agents is None or (isinstance(agents, Real) and 1 <= agents < 1e300),
        f"agents = {quoted(agents)}; give a whole number, 1 or more",
    )


def agent_counts(scenario: Scenario, agents: int | None, engine: str = "vector") -> Ints:
    """Return `agent_shares` as integers, or raise InputError if they are too many for `engine`."""
    check_count(agents)
    counts = agent_shares(scenario, agents)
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

    `knot` is an agent's position among the solution's times: 2.5 is halfway from the one at index 2
    to the next. Any curve of the solution can be read there for that agent.
    """

    schedule: Schedule
    arrival: Floats
    knot: Floats


def make_schedule(solution: Solution, agents: int | None = None) -> tuple[Schedule, Floats]:
    """Cut a solution into agents, class by class.

    A class of Q vehicles becomes n agents of weight Q / n, so none of it is lost to rounding.
    Agent m travels when the class's cumulative count reaches (m + 1/2) Q / n.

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
    counts = agent_counts(scenario, agents)
    knot_indices = np.arange(len(solution.times))
    # Each of these gets an array for each class.
    departures, arrivals, knots, preferred = [], [], [], []
    for route, group in scenario.classes:
        ramp, exit = scenario.routes[route]
        cumulative, count = solution.arrived[route, group], counts[route, group]
        # An agent travels with the middle one of its vehicles. It goes a hair earlier, so that one
        # who falls on a pause in its class's flow goes before the pause.
        ranks = (np.arange(count) + 0.5 - _HAIR) * (cumulative[-1] / count)
        departure = np.interp(ranks, cumulative, solution.clock(Place("ramp", ramp)))
        arrival = np.interp(ranks, cumulative, solution.arrival(exit))
        departures.append(departure)
        arrivals.append(arrival)
        knots.append(np.interp(ranks, cumulative, knot_indices))
        if scenario.profile:
            timed = scenario.timed(departure, arrival)
            preferred.append(_preferred_times(solution, route, group, timed))

    routes, groups = np.array(scenario.classes).T
    sizes = counts[routes, groups]
    exits = np.zeros(0, np.int64)  # to a Schedule, this means that all go to the road's end
    if scenario.has_exits:
        exits = scenario.routes.exit[routes].repeat(sizes)
    schedule = Schedule(
        ramp=scenario.routes.ramp[routes].repeat(sizes),
        group=groups.repeat(sizes),
        departure=np.concatenate(departures),
        weight=(scenario.demand[routes, groups] / sizes).repeat(sizes),
        exit=exits,
        preferred=np.concatenate(preferred) if preferred else None,
    )
    return Agents(schedule, np.concatenate(arrivals), np.concatenate(knots))


def _preferred_times(solution: Solution, route: int, group: int, timed: Floats) -> Floats:
    """Return a preferred time for each agent of a class, drawn from those who travel when it does.

    `timed` has the agents' arrivals, or in the evening their departures. The logit method works
    with short spans of preferred time, called *cells*. An agent's draw picks a cell, by the chance
    that one who travels then is from it, and also a point within that cell.
    """
    scenario, logsums = solution.scenario, solution.logsums
    assert logsums is not None
    cell_times = scenario.preferred[group] + logsums.offsets
    # Multiples of the golden ratio fill the unit interval evenly, and the same on every run.
    draws = _GOLDEN * (np.arange(len(timed)) + 1 + route) % 1

    positions = np.empty(len(timed))  # 2.5 is the middle of the cell at index 2
    for batch in np.array_split(np.arange(len(timed)), len(timed) * len(cell_times) // _BATCH + 1):
        # These arrays have a row for each agent, and a column for each cell.
        schedule_costs = scenario.schedule_cost(group, timed[batch, None], cell_times)
        gains = logsums.excess[route, group] - schedule_costs
        gains -= gains.max(axis=1, keepdims=True)  # so that exp cannot overflow
        chances = logsums.shares * np.exp(gains / scenario.logit_scale)
        chances /= chances.sum(axis=1, keepdims=True)
        # With the chances laid end to end, this is the part of each that lies below the draw.
        parts_below = (draws[batch, None] - chances.cumsum(axis=1)) / chances.clip(1e-300) + 1
        positions[batch] = parts_below.clip(0, 1).sum(axis=1)
    cells = np.minimum(positions.astype(np.int64), len(cell_times) - 1)
    return np.asarray(cell_times[cells] + (positions - cells - 0.5) * logsums.width)
