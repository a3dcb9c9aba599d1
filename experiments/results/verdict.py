"""The verdict: did the prediction come true, and would anyone rather have left at another time?

It needs two replays. The agents test the simulator against the theory, to within what their weight
explains: see `tolerances`. The *fluid replay* sends the predicted flows through the queues without
cutting them into agents. It tests the theory alone, to the solver's stated accuracy, however few
the agents are.

Each replay has a `Check` for each kind of error: arrivals, queues, costs, and regret or, with
logit, the moved share. Elastic demand adds one more.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from analytics import Solution
from analytics.agents import Agents, agent_shares, can_replay
from analytics.check import FlowErrors, by_class, replay_flow
from analytics.closures import without_idle_closures
from analytics.exact.conditions import when
from analytics.solution import DEMAND, MOVED
from experiments.results.tolerances import Tolerances, agent_tolerances
from sim import Place, Scenario, Schedule, Trips, limits
from sim.arrays import Floats, Ints, batches
from sim.choice.assessment import Assessment, Samples
from sim.engines.split_trips import agents_on
from sim.errors import quoted
from sim.loading.fluid import is_fluid
from sim.model.values_of_time import LEVELS

# The agents' check is telling if its tolerance is within this share of the cost above free flow.
_TELLING = 0.1
_MOST_ESTIMATES = 5  # of the number of agents that a telling check needs


class Measured(NamedTuple):
    """One error, with its sign, and the tolerance that applies to that very error."""

    error: float
    tolerance: float
    where: str


class _Errors(NamedTuple):
    """A batch of errors and their tolerances. `where` describes one of them, by its index."""

    errors: Floats
    tolerances: Floats
    where: Callable[[int], str]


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
    """The checks of both replays by name, and the solver's own `shortfall` if it has one.

    `flow` holds the checks of the fluid replay, and `flow_gap` its distance from an equilibrium.
    `agents_needed` is set if the agents were too few to show much, and `is_within_limits` says
    whether that many could be replayed. With `stands_in`, a replay with fractional vehicles took
    the place of the fluid.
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
        failures = [self.shortfall] if self.shortfall else []
        failures += [str(check) for check in self.agents.values() if not check.passed]
        for check in self.flow.values():
            if not check.passed:
                failures.append(f"the fluid replay's {check}")
        return failures

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def caution(self) -> str | None:
        if not (self.passed and self.agents_needed):
            return None
        finer = "replay with fractional vehicles" if self.stands_in else "fluid replay"
        text = f"The verdict rests on the {finer}, which is the sharper of the two checks here."
        if not self.is_within_limits:
            return text
        engine = " and --engine vector" if self.agents_needed > limits.AGENTS["simpy"] else ""
        return f"{text} To sharpen the agents' too, use --agents {self.agents_needed}{engine}."


def judge(solution: Solution, predicted: Agents, assessment: Assessment) -> Verdict:
    """Check the agents' replay in `assessment` against a solution, then run the fluid replay.

    `predicted` holds the agents as they were cut from the solution, with their predicted arrivals.
    """
    trips = assessment.trips
    agents = len(trips.schedule)

    def tolerances(counts: Floats) -> Tolerances:
        weights = solution.vehicles_by_facility / np.maximum(counts, 1)
        return agent_tolerances(solution, trips.scenario, trips.controls, weights)

    allowed = tolerances(_agent_counts(solution, trips))
    as_checked = without_idle_closures(trips.scenario, trips.controls, solution)
    stands_in = bool(solution.logsums) and not is_fluid(*as_checked)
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


def _agent_counts(solution: Solution, trips: Trips) -> Floats:
    """Return the number of agents in a replay, by facility, route and group."""
    counts = np.zeros(solution.vehicles_by_facility.shape)
    for facility, on_facility in trips.by_facility.items():
        sizes = {key: len(members) for key, members in on_facility.classes.items()}
        counts[facility] = np.nan_to_num(by_class(solution.scenario, sizes))
    return counts


def _of_demand(solution: Solution, costs: Floats, tolerance: Floats) -> Check:
    """Check each class's simulated cost against the cost at which so many would travel."""
    assert solution.response
    scenario = solution.scenario
    used = scenario.demand > 0
    dearer = costs - solution.response.curve.cost_of(scenario.demand)
    return _check(
        DEMAND,
        dearer[used],
        tolerance[used],
        lambda index: _whose(scenario, *scenario.classes[index]),
    )


def _of_flow(solution: Solution, name: str, flow: FlowErrors) -> Check:
    """Return the fluid replay's check of one kind."""
    miss, tolerance = flow.misses[name], flow.tolerance(solution, name)
    where = _where(solution.scenario, miss.place, miss.group, miss.time, miss.facility)
    return _check(name, miss.error, tolerance, lambda _: where)


def _of_agents(
    solution: Solution, predicted: Agents, assessment: Assessment, allowed: Tolerances
) -> dict[str, Check]:
    """Return the agents' checks, by name."""
    scenario, trips = solution.scenario, assessment.trips
    schedule = trips.schedule

    def arrival_errors() -> Iterator[_Errors]:
        for batch in batches(len(schedule)):
            agents = np.arange(*batch.indices(len(schedule)))
            late = trips.arrival[batch] - predicted.arrival[batch]
            yield _of_times(scenario, schedule, agents, late, allowed)

    def cost_errors(samples: Samples, is_regret: bool) -> Iterator[_Errors]:
        for batch in batches(len(samples.value)):
            part = samples.only(batch)
            classes = scenario.routes.find(part.ramp, part.exit), part.group
            errors = part.value if is_regret else part.value - solution.costs[classes]
            yield _Errors(errors, allowed.costs[classes], partial(_sampled, scenario, part))

    checks = [
        _check_in_batches("arrival", arrival_errors()),
        _check_in_batches("queue", _queue_errors(solution, predicted, trips, allowed)),
        _check_in_batches("cost", cost_errors(assessment.costs, is_regret=False)),
    ]
    strays = assessment.strays  # the regrets, or with logit the moved share
    if assessment.check == MOVED:
        where = partial(_sampled, scenario, strays)
        checks.append(_check(MOVED, strays.value, allowed.moved_share, where))
    else:
        checks.append(_check_in_batches(assessment.check, cost_errors(strays, is_regret=True)))
    return {check.name: check for check in checks}


def _queue_errors(
    solution: Solution, predicted: Agents, trips: Trips, allowed: Tolerances
) -> Iterator[_Errors]:
    """Yield the error in each agent's wait at each queue."""
    scenario, schedule = solution.scenario, trips.schedule
    knots = predicted.knots()
    # If there is no queue at all, the first agent stands for everyone.
    yield _of_times(scenario, schedule, np.zeros(1, np.int64), np.zeros(1), allowed)
    for facility, on_facility in trips.by_facility.items():
        road = solution.by_facility[facility]
        steps = np.arange(len(road.times))
        own_agents = agents_on(schedule, facility) if trips.scenario.has_other_facilities else None
        for place in on_facility.queues:
            queue = road.queue(place)
            for log in on_facility.line(place).in_parts():
                wait = log.wait
                if wait.any() or queue.any():  # most places have no queue
                    agents = log.agents if own_agents is None else own_agents[log.agents]
                    errors = wait - np.interp(knots[agents], steps, queue)
                    yield _of_times(scenario, schedule, agents, errors, allowed, f"at {place} ")


def _of_times(
    scenario: Scenario,
    schedule: Schedule,
    agents: Ints,
    errors: Floats,
    allowed: Tolerances,
    prefix: str = "",
) -> _Errors:
    """Return some agents' errors in time, each with the tolerance of its route."""

    def who(index: int) -> str:
        agent = agents[index]
        place = Place("ramp", int(schedule.ramp[agent]))
        group, facility = int(schedule.group[agent]), int(schedule.facility[agent])
        return prefix + _where(scenario, place, group, schedule.departure[agent], facility)

    routes = scenario.routes.find(schedule.ramp[agents], schedule.exit[agents])
    return _Errors(errors, allowed.times[schedule.facility[agents], routes], who)


def _sampled(scenario: Scenario, samples: Samples, index: int) -> str:
    """Return the words for whose one of the samples is, and when they left if that is known."""
    columns = samples.ramp, samples.exit, samples.group, samples.time
    ramp, exit, group, time = (column[index].item() for column in columns)
    if np.isnan(time):
        return _whose(scenario, scenario.routes.index[ramp, exit], group)
    return _where(
        scenario, Place("ramp", ramp), group if group >= 0 else None, time, samples.facility
    )


def _check(
    name: str, error: Floats | float, tolerance: Floats | float, where: Callable[[int], str]
) -> Check:
    """Make a Check of some errors and their tolerances. `where` describes an error by its index."""
    errors, tolerances = np.atleast_1d(error, tolerance)
    largest = int(abs(errors).argmax())
    furthest = int((abs(errors) / tolerances).argmax())
    deciding = Measured(float(errors[furthest]), float(tolerances[furthest]), where(furthest))
    return Check(name, float(errors[largest]), float(tolerances.max()), where(largest), deciding)


def _check_in_batches(name: str, batches_of_errors: Iterable[_Errors]) -> Check:
    """Make one Check of errors that come a batch at a time."""
    checks = [_check(name, *batch) for batch in batches_of_errors]
    # Unlike Python's `max`, `argmax` never passes over an error of NaN.
    largest = checks[np.argmax([abs(check.error) for check in checks])]
    shares = [abs(check.deciding.error) / check.deciding.tolerance for check in checks]
    widest = max(check.tolerance for check in checks)
    return replace(largest, tolerance=widest, deciding=checks[np.argmax(shares)].deciding)


def _agents_needed(
    solution: Solution,
    agents: int,
    allowed: Tolerances,
    tolerances_with: Callable[[Floats], Tolerances],
) -> int | None:
    """Return a round number of agents that would make their check telling; None if it already is.

    Tolerances shrink about in proportion to the agents' weight. So each estimate multiplies the
    agents by the factor by which the tolerance is too wide, and is then tried in its turn.
    `tolerances_with` takes the number of agents of each class on each facility.
    """
    scenario = solution.scenario
    needed = None
    avoidable = np.nansum(scenario.demand * abs(solution.costs - scenario.route_minutes[:, None]))
    for _ in range(_MOST_ESTIMATES):
        too_wide = (scenario.demand * allowed.costs).sum() / max(_TELLING * avoidable, 1e-300)
        if not 1 < too_wide < 1e9:
            break
        # Add 5%, and round up to about two significant digits.
        unit = 10 ** max(int(math.log10(agents * too_wide)) - 1, 0)
        agents = needed = unit * math.ceil(1.05 * agents * too_wide / unit)
        allowed = tolerances_with(agent_shares(solution.vehicles_by_facility, agents))
    return needed


def _group(scenario: Scenario, group: int) -> str:
    level = scenario.level_of[group]
    of_subgroup = f" (value of time {level} of {LEVELS})" if level else ""
    return f"group {scenario.group_of[group] + 1}{of_subgroup}"


def _whose(scenario: Scenario, route: int, group: int) -> str:
    ramp, exit = scenario.routes[route]
    return f"for ramp {ramp + 1}{f' to exit {exit}' if exit else ''}, {_group(scenario, group)}"


def _where(scenario: Scenario, place: Place, group: int | None, time: float, facility: int) -> str:
    where = f"{place} of {quoted(scenario.facility_names[facility])}" if facility else str(place)
    if np.isnan(time):
        return f"for {where}, {_group(scenario, group or 0)}"
    if group is None:
        return f"at {where}, reached at {when(scenario, time)}"
    return f"for {where}, {_group(scenario, group)}, leaving at {when(scenario, time)}"


def _in_words(name: str, error: float, tolerance: float, where: str) -> str:
    if name == MOVED:
        return f"moved share {error:.2%}, most of it {where}; the tolerance is {tolerance:.2%}"
    if name == DEMAND:
        return (
            f"demand is that of a cost {seconds(error)} s {'below' if error > 0 else 'above'} the "
            f"simulated one {where}; the tolerance is {seconds(tolerance)} s"
        )
    words = {"arrival": ("late", "early"), "regret": ("", "")}
    if_positive, if_negative = words.get(name, ("above the prediction", "below the prediction"))
    size = f"{seconds(error)} s {if_negative if error < 0 else if_positive}".strip()
    return f"{name} {size} {where}; the tolerance is {seconds(tolerance)} s"


def seconds(minutes: float) -> str:
    """Return the size of some minutes as text in seconds, with at least three digits' precision."""
    size = 60 * abs(minutes)
    return f"{size:,.0f}" if size >= 999.5 else f"{size:.3g}"
