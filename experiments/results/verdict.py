"""The verdict: did the prediction come true, and would anyone rather have left at another time?

It needs two replays. The agents test the simulator against the theory, to within their weight.
The fluid replay tests the theory alone, to the solver's stated accuracy, however few the agents
are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from analytics import Solution
from analytics.agents import Agents, agent_shares, can_replay
from analytics.check import FlowErrors, by_class, replay_flow
from analytics.exact.conditions import when
from analytics.solution import DEMAND, MOVED
from experiments.results.tolerances import Tolerances, agent_tolerances
from sim import Place, Scenario, limits
from sim.arrays import Floats
from sim.choice.assessment import Assessment, Samples
from sim.loading.fluid import is_fluid

_TELLING = 0.1  # the share of the cost net of free flow within which the agents' tolerance tells


class Measured(NamedTuple):
    """One error, with its sign, and the tolerance that applies to that very error."""

    error: float
    tolerance: float
    where: str


@dataclass(frozen=True)
class Check:
    """The largest error of one kind, with its sign, and the widest tolerance: minutes, or a share.

    Each route has a tolerance of its own, so those two do not settle the check. The `deciding`
    error does, which is the one that is largest in proportion to its own tolerance.
    """

    name: str
    error: float
    tolerance: float
    where: str
    deciding: Measured

    @property
    def passed(self) -> bool:
        return abs(self.deciding.error) <= self.deciding.tolerance

    @property
    def failure(self) -> str | None:
        return None if self.passed else str(self)

    def __str__(self) -> str:
        return _in_words(self.name, *self.deciding)


@dataclass(frozen=True)
class Verdict:
    """The checks of both replays, and the solver's own `shortfall` if it has one.

    `agents_needed` is set if the agents were too few to show much. With `stands_in`, much
    lighter agents took the place of the fluid.
    """

    agents: dict[str, Check]
    flow: dict[str, Check]
    flow_gap: float
    shortfall: str | None
    agents_needed: int | None
    is_within_limits: bool = True
    stands_in: bool = False

    @property
    def failures(self) -> list[str]:
        of_agents = [check.failure for check in self.agents.values()]
        of_flow = [
            check.failure and f"the fluid replay's {check.failure}" for check in self.flow.values()
        ]
        return [*filter(None, [self.shortfall, *of_agents, *of_flow])]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def caution(self) -> str | None:
        if not (self.passed and self.agents_needed):
            return None
        text = "The verdict rests on the fluid replay, which is the sharper of the two checks here."
        if not self.is_within_limits:
            return text
        engine = " and --engine vector" if self.agents_needed > limits.AGENTS["simpy"] else ""
        return f"{text} To sharpen the agents' too, use --agents {self.agents_needed}{engine}."


def judge(solution: Solution, predicted: Agents, assessment: Assessment) -> Verdict:
    trips = assessment.trips
    agents = len(trips.schedule)

    def tolerances(counts: Floats) -> Tolerances:
        weights = solution.scenario.demand / np.maximum(counts, 1)
        return agent_tolerances(solution, trips.scenario, trips.controls, weights)

    sizes = {key: len(members) for key, members in trips.classes.items()}
    allowed = tolerances(np.nan_to_num(by_class(solution.scenario, sizes)))
    stands_in = bool(solution.logsums) and not is_fluid(trips.scenario, trips.controls)
    flow = replay_flow(solution, trips.scenario, trips.controls)
    of_agents = _of_agents(solution, predicted, assessment, allowed)
    of_flow = {name: _of_flow(solution, name, flow) for name in flow.misses}
    if solution.response:
        costs = by_class(solution.scenario, assessment.class_costs)
        of_agents[DEMAND] = _of_demand(solution, costs, allowed.costs + solution.tolerance)
        tolerance = np.full(costs.shape, solution.tolerance_of(DEMAND))
        of_flow[DEMAND] = _of_demand(solution, flow.costs, tolerance)
    needed = _agents_needed(solution, agents, allowed, tolerances)
    return Verdict(
        agents=of_agents,
        flow=of_flow,
        flow_gap=flow.gap,
        shortfall=solution.accuracy.shortfall,
        agents_needed=needed,
        stands_in=stands_in,
        is_within_limits=can_replay(solution.scenario, needed),
    )


def _of_demand(solution: Solution, costs: Floats, tolerance: Floats) -> Check:
    """Each class's simulated cost, against that at which its vehicles are on its demand curve."""
    assert solution.response
    scenario, used = solution.scenario, solution.scenario.demand > 0
    dearer = costs - solution.response.curve.cost_of(scenario.demand)
    return _check(
        DEMAND, dearer[used], tolerance[used], lambda at: _whose(scenario, *scenario.classes[at])
    )


def _of_flow(solution: Solution, name: str, flow: FlowErrors) -> Check:
    miss, tolerance = flow.misses[name], flow.tolerance(solution, name)
    where = _where(solution.scenario, miss.place, miss.group, miss.time)
    return _check(name, miss.error, tolerance, lambda _: where)


def _of_agents(
    solution: Solution, predicted: Agents, assessment: Assessment, allowed: Tolerances
) -> dict[str, Check]:
    scenario, trips, schedule = solution.scenario, assessment.trips, assessment.trips.schedule
    for_times = allowed.times[scenario.routes.find(schedule.ramp, schedule.exit)]

    def who(agent: int) -> str:
        place = Place("ramp", int(schedule.ramp[agent]))
        return _where(scenario, place, int(schedule.group[agent]), schedule.departure[agent])

    # Each agent's worst queue.
    places = list(trips.queues)
    queue_errors, worst_place = np.zeros(len(schedule)), np.zeros(len(schedule), np.int16)
    for index, (place, log) in enumerate(trips.queues.items()):
        if not (log.wait.any() or solution.queue(place).any()):
            continue
        knots = np.arange(len(solution.times))
        errors = log.wait - np.interp(predicted.knot[log.agents], knots, solution.queue(place))
        worse = abs(errors) > abs(queue_errors[log.agents])
        queue_errors[log.agents[worse]], worst_place[log.agents[worse]] = errors[worse], index

    checks = [
        _check("arrival", trips.arrival - predicted.arrival, for_times, who),
        _check(
            "queue",
            queue_errors,
            for_times,
            lambda index: f"at {places[worst_place[index]]} {who(index)}",
        ),
    ]
    costs, strays = assessment.costs, assessment.strays
    classes = scenario.routes.find(costs.ramp, costs.exit), costs.group
    dearer, for_costs = costs.value - solution.costs[classes], allowed.costs[classes]
    for_strays = allowed.moved_share if assessment.check == MOVED else for_costs
    checks += [
        _check("cost", dearer, for_costs, partial(_sampled, scenario, costs)),
        _check(assessment.check, strays.value, for_strays, partial(_sampled, scenario, strays)),
    ]
    return {check.name: check for check in checks}


def _sampled(scenario: Scenario, samples: Samples, index: int) -> str:
    ramp, exit, group, time, _ = (column[index].item() for column in samples)
    if np.isnan(time):
        return _whose(scenario, scenario.routes.index[ramp, exit], group)
    return _where(scenario, Place("ramp", ramp), group if group >= 0 else None, time)


def _check(
    name: str, error: Floats | float, tolerance: Floats | float, where: Callable[[int], str]
) -> Check:
    errors, tolerances = np.atleast_1d(error, tolerance)
    largest, furthest = int(abs(errors).argmax()), int((abs(errors) / tolerances).argmax())
    deciding = Measured(float(errors[furthest]), float(tolerances[furthest]), where(furthest))
    return Check(name, float(errors[largest]), float(tolerances.max()), where(largest), deciding)


def _agents_needed(
    solution: Solution, agents: int, allowed: Tolerances, at: Callable[[Floats], Tolerances]
) -> int | None:
    """A round number at which the average vehicle's tolerance tells; None if it already does."""
    scenario, needed = solution.scenario, None
    avoidable = np.nansum(scenario.demand * abs(solution.costs - scenario.route_minutes[:, None]))
    for _ in range(5):
        excess = (scenario.demand * allowed.costs).sum() / max(_TELLING * avoidable, 1e-300)
        if not 1 < excess < 1e9:
            break
        unit = 10 ** max(int(math.log10(agents * excess)) - 1, 0)
        agents = needed = unit * math.ceil(1.05 * agents * excess / unit)
        allowed = at(agent_shares(scenario, agents))
    return needed


def _whose(scenario: Scenario, route: int, group: int) -> str:
    ramp, exit = scenario.routes[route]
    return f"for ramp {ramp + 1}{f' to exit {exit}' if exit else ''}, group {group + 1}"


def _where(scenario: Scenario, place: Place, group: int | None, time: float) -> str:
    if np.isnan(time):
        return f"for {place}, group {(group or 0) + 1}"
    if group is None:
        return f"at {place}, reached at {when(scenario, time)}"
    return f"for {place}, group {group + 1}, leaving at {when(scenario, time)}"


def _in_words(name: str, error: float, tolerance: float, where: str) -> str:
    if name == MOVED:
        return f"moved share {error:.2%}, most of it {where}; the tolerance is {tolerance:.2%}"
    if name == DEMAND:
        return (
            f"demand is that of a cost {seconds(error)} s {'below' if error > 0 else 'above'} the "
            f"simulated one {where}; the tolerance is {seconds(tolerance)} s"
        )
    words = {"arrival": ("late", "early"), "regret": ("", "")}
    sense = words.get(name, ("above the prediction", "below the prediction"))
    size = f"{seconds(error)} s {sense[bool(error < 0)]}".strip()
    return f"{name} {size} {where}; the tolerance is {seconds(tolerance)} s"


def seconds(minutes: float) -> str:
    size = 60 * abs(minutes)
    return f"{size:,.0f}" if size >= 999.5 else f"{size:.3g}"
