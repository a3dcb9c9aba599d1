"""The three single runs: solve, verify and replay."""

from __future__ import annotations

import logging
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from analytics import NoEquilibriumError, Solution, find_equilibrium, make_schedule
from analytics.agents import agent_counts
from analytics.meters import meter_rates
from analytics.policy import Policy
from analytics.solver import check_options
from experiments.defaults import GAP, TIME_LIMIT
from experiments.files.scenario_file import ScenarioSource, load_scenario
from experiments.results import Prediction, Replay, Verification
from sim import Controls, Scenario, limits, simulate
from sim.errors import located
from sim.timetable import posted_tolls

if TYPE_CHECKING:
    from experiments.files.table_reader import TableSource


def solve(
    scenario: ScenarioSource,
    policy: str = "none",
    *,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    progress: bool = False,
) -> Prediction:
    """Predict the commute under `policy`. `agents` only sizes the result's schedule.

    Raises NoEquilibriumError if the method finds none. If the numerical method runs out of time,
    its best result comes back with `converged` false, and a warning is logged.
    """
    scenario = load_scenario(scenario)
    if agents is not None:
        agent_counts(scenario, agents)
    solution = find_equilibrium(
        scenario, policy, method=method, gap=gap, time_limit=time_limit, progress=progress
    )
    if solution.accuracy.shortfall:
        logging.getLogger("qrpsim").warning("not an equilibrium: %s", solution.accuracy.shortfall)
    return Prediction(solution, agents)


def verify(
    scenario: ScenarioSource,
    policy: str = "none",
    *,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "simpy",
    road: ScenarioSource | None = None,
    progress: bool = False,
) -> Verification:
    """Solve, replay the prediction with about `agents` agents, and compare the two.

    With `road`, the replay runs on that scenario instead, which shows what becomes of the
    prediction if the real road differs from the solved one.
    """
    scenario = load_scenario(scenario)
    agent_counts(scenario, agents, engine)
    replay_on = scenario if road is None else load_scenario(road)
    solution = find_equilibrium(
        scenario, policy, method=method, gap=gap, time_limit=time_limit, progress=progress
    )
    return verify_solution(solution, replay_on, agents, engine, progress)


def verify_solution(
    solution: Solution, road: Scenario, agents: int | None, engine: str, progress: bool
) -> Verification:
    schedule, predicted_arrival = make_schedule(solution, agents)
    with located(road.origin):
        trips = simulate(road, schedule, solution.controls, engine=engine, progress=progress)
    return Verification(solution, agents, Replay(trips, str(solution.policy)), predicted_arrival)


def replay(
    scenario: ScenarioSource,
    schedule: TableSource,
    policy: str = "none",
    *,
    tolls: TableSource | None = None,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    engine: str = "simpy",
    progress: bool = False,
) -> Replay:
    """Simulate your own departures, from a table in a file or a DataFrame.

    The meters and tolls are those that `policy` has for the scenario's own demand. A `tolls`
    table takes the place of the policy's tolls. Only a policy's tolls need anything solved.
    """
    from experiments.files.schedule_file import read_schedule
    from experiments.files.tolls_file import read_tariff

    scenario = load_scenario(scenario)
    parsed = Policy.parse(policy, len(scenario.ramps))
    check_options(method, gap, time_limit)
    limits.check_engine(engine)
    departures = read_schedule(schedule, scenario)
    if tolls is None and parsed.has_tolls:
        solution = find_equilibrium(
            scenario, policy, method=method, gap=gap, time_limit=time_limit, progress=progress
        )
        if solution.accuracy.shortfall:
            raise NoEquilibriumError(f"the tolls are not known: {solution.accuracy.shortfall}")
        controls = solution.controls
    else:
        span = departures.departure.min() - 720, departures.departure.max() + 720
        own = {} if tolls is None else posted_tolls(read_tariff(tolls, scenario), scenario, span)
        controls = Controls(meter_rates(scenario, parsed), own)
    trips = simulate(scenario, departures, controls, engine=engine, progress=progress)
    files = [
        Path(file).absolute() for file in (schedule, tolls) if isinstance(file, str | PathLike)
    ]
    return Replay(trips, str(parsed), tolls is not None, tuple(files))
