"""From a continuous solution to a schedule of agents."""

from numbers import Real

import numpy as np

from analytics.solution import Solution
from sim import limits
from sim.arrays import Floats, Ints
from sim.errors import located, quoted, require
from sim.place import Place
from sim.scenario import Scenario
from sim.schedule import Schedule


def agent_shares(scenario: Scenario, agents: int | None) -> Floats:
    """How many agents stand for each class: about `agents` in all, or else one a vehicle."""
    demand = scenario.demand
    scale = 1 if agents is None else agents / demand.sum()
    return np.where(demand > 0, np.maximum(np.rint(demand * scale), 1), 0)


def agent_counts(scenario: Scenario, agents: int | None, engine: str = "vector") -> Ints:
    """`agent_shares`, unless they are too many for `engine`."""
    require(
        agents is None or (isinstance(agents, Real) and 1 <= agents < 1e300),
        f"agents = {quoted(agents)}; give a whole number, 1 or more",
    )
    demand, counts = scenario.demand, agent_shares(scenario, agents)
    passages = counts.sum(axis=1) @ np.arange(1, len(demand) + 1)
    remedy = "ask for fewer with --agents, such as --agents 100000"
    with located(f"{scenario.origin}: demand = {demand.sum():g} in all"):
        limits.check_agents(agents or counts.sum(), passages, engine, remedy)
    return counts.astype(np.int64)


def make_schedule(solution: Solution, agents: int | None = None) -> tuple[Schedule, Floats]:
    """A departure schedule, class by class, and beside it each agent's predicted arrival.

    A class of Q vehicles becomes n agents of weight Q / n, so none of it is lost to rounding.
    Agent m arrives when the class's cumulative count reaches (m + 1/2) Q / n.
    """
    scenario = solution.scenario
    counts = agent_counts(scenario, agents)
    arrivals, departures = [], []
    for ramp, group in scenario.classes:
        arrived, count = solution.arrived[ramp, group], counts[ramp, group]
        # A hair under the half, so that an agent on the edge of a pause stays with its flow.
        ranks = (np.arange(count) + 0.5 - 1e-7) * (arrived[-1] / count)
        arrivals.append(np.interp(ranks, arrived, solution.times))
        departures.append(np.interp(ranks, arrived, solution.clock(Place("ramp", ramp))))

    ramps, groups = np.array(scenario.classes).T
    sizes = counts[ramps, groups]
    schedule = Schedule(
        ramp=ramps.repeat(sizes),
        group=groups.repeat(sizes),
        departure=np.concatenate(departures),
        weight=(scenario.demand[ramps, groups] / sizes).repeat(sizes),
    )
    return schedule, np.concatenate(arrivals)
