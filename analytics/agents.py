"""From a continuous solution to a schedule of agents."""

from contextlib import suppress
from numbers import Real
from typing import NamedTuple

import numpy as np

from analytics.solution import Solution
from sim import InputError, Place, Scenario, Schedule, limits
from sim.arrays import Floats, Ints
from sim.errors import located, quoted, require

_GOLDEN = (5**0.5 - 1) / 2


def agent_shares(scenario: Scenario, agents: int | None) -> Floats:
    """How many agents stand for each class: about `agents` in all, or else one a vehicle."""
    demand = scenario.demand
    scale = 1 if agents is None else agents / demand.sum()
    return np.where(demand > 0, np.maximum(np.rint(demand * scale), 1), 0)


def check_count(agents: int | None) -> None:
    require(
        agents is None or (isinstance(agents, Real) and 1 <= agents < 1e300),
        f"agents = {quoted(agents)}; give a whole number, 1 or more",
    )


def agent_counts(scenario: Scenario, agents: int | None, engine: str = "vector") -> Ints:
    """`agent_shares`, unless they are too many for `engine`."""
    check_count(agents)
    demand, counts = scenario.demand, agent_shares(scenario, agents)
    passages = counts.sum(axis=1) @ (scenario.routes.ramp - scenario.routes.exit + 1)
    remedy = "ask for fewer with --agents, such as --agents 100000"
    with located(f"{scenario.origin}: demand = {demand.sum():g} in all"):
        limits.check_agents(agents or counts.sum(), passages, engine, remedy)
    return counts.astype(np.int64)


def can_replay(scenario: Scenario, agents: int | None) -> bool:
    with suppress(InputError):
        return bool(agent_counts(scenario, agents).any())
    return False


class Agents(NamedTuple):
    """A schedule; and for each agent, its predicted arrival and its place among the knots."""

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
    return cut(solution, agents)[:2]


def cut(solution: Solution, agents: int | None) -> Agents:
    scenario, knots = solution.scenario, np.arange(len(solution.times))
    counts = agent_counts(scenario, agents)
    parts = []
    for route, group in scenario.classes:
        ramp, exit = scenario.routes[route]
        arrived, count = solution.arrived[route, group], counts[route, group]
        # A hair under the half, so that an agent on the edge of a pause stays with its flow.
        ranks = (np.arange(count) + 0.5 - 1e-7) * (arrived[-1] / count)
        clocks = solution.clock(Place("ramp", ramp)), solution.arrival(exit), knots
        parts.append([np.interp(ranks, arrived, clock) for clock in clocks])
        if scenario.profile:
            parts[-1].append(
                _preferred_times(solution, route, group, scenario.timed(*parts[-1][:2]))
            )
    departure, arrival, knot, *preferred = map(np.concatenate, zip(*parts, strict=True))

    routes, groups = np.array(scenario.classes).T
    sizes = counts[routes, groups]
    schedule = Schedule(
        ramp=scenario.routes.ramp[routes].repeat(sizes),
        group=groups.repeat(sizes),
        departure=departure,
        weight=(scenario.demand[routes, groups] / sizes).repeat(sizes),
        exit=scenario.routes.exit[routes].repeat(sizes if scenario.has_exits else 0),
        preferred=preferred[0] if preferred else None,
    )
    return Agents(schedule, arrival, knot)


def _preferred_times(solution: Solution, route: int, group: int, timed: Floats) -> Floats:
    """For each agent of a class, one from among those who travel when it does."""
    scenario, logsums = solution.scenario, solution.logsums
    assert logsums is not None
    wishes = scenario.preferred[group] + logsums.offsets
    # Multiples of the golden ratio fill the unit interval evenly, and the same on every run.
    draws = (_GOLDEN * (np.arange(len(timed)) + 1 + route) % 1)[:, None]
    cells = []
    for batch in np.array_split(np.arange(len(timed)), len(timed) * len(wishes) // 2**20 + 1):
        gain = logsums.excess[route, group] - scenario.schedule_cost(
            group, timed[batch, None], wishes
        )
        odds = logsums.shares * np.exp(
            (gain - gain.max(axis=1, keepdims=True)) / scenario.logit_scale
        )
        odds /= odds.sum(axis=1, keepdims=True)
        passed = (draws[batch] - odds.cumsum(axis=1)) / odds.clip(1e-300) + 1
        cells.append(passed.clip(0, 1).sum(axis=1))
    cell = np.minimum((position := np.concatenate(cells)).astype(np.int64), len(wishes) - 1)
    return np.asarray(wishes[cell] + (position - cell - 0.5) * logsums.width)
