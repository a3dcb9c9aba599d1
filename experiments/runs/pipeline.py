"""The pipeline from a scenario to a verdict, and the single runs: solve, verify and replay.

To *solve* is to predict the equilibrium from theory. To *replay* is to simulate a schedule of
departures, in which each *agent* stands for some number of vehicles, its *weight*. To *verify* is
to solve, replay the predicted departures, and judge whether the prediction came true.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from analytics import NoEquilibriumError, Solution
from analytics.agents import agent_counts, cut
from analytics.problem.defaults import GAP, TIME_LIMIT
from analytics.problem.meters import meters_of
from analytics.problem.options import Options
from analytics.problem.policy import Control, Policy
from analytics.problem.tariffs import with_tolls
from analytics.solver import equilibrium, evened
from experiments.files.scenario.scenario_file import ScenarioSource, load_scenario
from experiments.results.verdict import judge
from experiments.runs.documented import documented
from experiments.runs.inputs import check_transition, scenario_and_policy, tariff_of, with_tariff
from experiments.runs.public import Prediction, Replay, Verification
from experiments.runs.settings import Settings
from sim import Controls, Place, Scenario, Schedule, Toll, simulate
from sim.engines.controllers import Controller
from sim.engines.trips import alike
from sim.errors import located, notice, quoted, require, require_known
from sim.model.charges import tariffs_by_facility, with_lanes_tolls, with_surcharges
from sim.model.commuters import Commuters
from sim.model.tariff import Tariff
from sim.model.timetable import HALF_DAY, charged_tolls, posted_tolls, spread

if TYPE_CHECKING:
    from experiments.files.tables.table_reader import TableSource


def pipeline(
    scenario: Scenario,
    policy: Policy,
    settings: Settings,
    *,
    solution: Solution | None = None,
    replayed_on: Scenario | None = None,
    controls: Controls | None = None,
) -> Verification:
    """Solve a scenario, cut the solution into agents, simulate them, and judge the prediction.

    The simulator is given the departures and the controls, and never the predicted queues or
    arrivals. A `solution` that is given is not solved again. To see what becomes of a wrong
    prediction, give `replayed_on` or `controls`: the agents then meet those in place of the
    scenario, or of the solution's meters and tolls.
    """
    # Refuse a replay that is too large before any time is spent on solving.
    agent_counts(scenario, settings.agents, settings.engine)
    solution = solution or equilibrium(scenario, policy, settings.options, settings.progress)
    solution = evened(solution)
    agents = cut(solution, settings.agents)
    replayed_on = replayed_on or scenario
    controls = controls or _controls_on(replayed_on, solution)
    with located(replayed_on.origin):
        trips = simulate(
            replayed_on,
            agents.schedule,
            controls,
            engine=settings.engine,
            progress=settings.progress,
        )
    curve = solution.response.curve if solution.response else None
    replayed = Replay(trips, str(policy), _curve=curve, _is_check=True)
    verdict = judge(solution, agents, replayed.assessment)
    return Verification(solution, settings.agents, replayed, agents.arrival, verdict)


def _controls_on(replayed_on: Scenario, solution: Solution) -> Controls:
    """Return the solution's controls, with the meter rates and fixed tolls of `replayed_on`."""
    solved, policy = solution.given, solution.policy
    if replayed_on == solved:
        return solution.controls
    meters = dict(solution.meters)
    for ramp, (real, assumed) in enumerate(zip(replayed_on.ramps, solved.ramps, strict=False)):
        if ramp in meters and real.meter_rate and real.meter_rate != assumed.meter_rate:
            meters[ramp] = real.meter_rate
    controls = replace(solution.controls, meters=meters)
    tariff_names = {tariff.name for tariff in replayed_on.tariffs}
    if policy.has_tolls or not tariff_names.issuperset(policy.tariffs):
        return controls
    controls = with_tolls(replayed_on, policy, controls)
    return with_surcharges(controls, replayed_on, [road.surcharge for road in solution.by_facility])


@documented
def solve(
    scenario: ScenarioSource,
    policy: str = "none",
    *,
    tolls: TableSource | None = None,
    transition: float | None = None,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    progress: bool = False,
) -> Prediction:
    """Predict the commute under a policy.

    Parameters
    ----------
    agents : int, optional
        The rough number of rows in the result's `agents`. By default it has one for each vehicle.

    Returns
    -------
    Prediction
        If the method runs out of time or does not converge, its best result, with `converged`
        false. A warning is then logged.

    Raises
    ------
    NoEquilibriumError
        If there is none.

    Examples
    --------
    >>> round(solve("single-bottleneck").social_cost)
    122400
    """
    scenario, parsed = scenario_and_policy(scenario, policy, tolls, transition)
    options = Options(method, gap, time_limit)
    if agents is not None:
        agent_counts(scenario, agents)
    solution = equilibrium(scenario, parsed, options, progress)
    if solution.accuracy.shortfall:
        notice(f"not an equilibrium: {solution.accuracy.shortfall}")
    return Prediction(solution, agents)


@documented
def verify(
    scenario: ScenarioSource,
    policy: str = "none",
    *,
    tolls: TableSource | None = None,
    transition: float | None = None,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "simpy",
    road: ScenarioSource | None = None,
    controls: Controls | None = None,
    progress: bool = False,
) -> Verification:
    """Solve, replay the prediction as agents and as a fluid, and compare.

    Parameters
    ----------
    road : str, path, dict or Scenario, optional
        What the replays meet in place of the scenario, to see what becomes of a wrong prediction.
    controls : Controls, optional
        Likewise, in place of the policy's meters and tolls.

    Returns
    -------
    Verification

    Examples
    --------
    >>> verify("three-ramps", "ramp-toll:2,3", agents=500).passed
    True
    """
    scenario, parsed = scenario_and_policy(scenario, policy, tolls, transition)
    settings = Settings(Options(method, gap, time_limit), agents, engine, progress)
    replayed_on = None if road is None else load_scenario(road)
    if replayed_on:
        with located("road"):
            _require_same_commuters(replayed_on.commuters, scenario.commuters)
            require(
                replayed_on.facility_names == scenario.facility_names,
                "its facilities differ from the scenario's, but each vehicle keeps to the one that "
                "was predicted for it; give both the same ones, or compare it with --first-day",
            )
    return pipeline(scenario, parsed, settings, replayed_on=replayed_on, controls=controls)


def _require_same_commuters(replayed: Commuters, solved: Commuters) -> None:
    require(
        replayed.has_demand_of(solved) and replayed.elasticity == solved.elasticity,
        "its demand differs from the scenario's, but the replays move the prediction's own "
        "vehicles and would never see that; solve it as a scenario of its own, or as a variant",
    )
    require(
        bool(replayed.logit_scale) == bool(solved.logit_scale),
        "only one of it and the scenario has a logit scale, so the checks of the one mean nothing "
        "on the other; give both a logit_scale_min, or neither",
    )


@documented
def replay(
    scenario: ScenarioSource,
    schedule: TableSource | Schedule,
    policy: str = "none",
    *,
    tolls: TableSource | Controls | Mapping[Place, Toll] | None = None,
    transition: float | None = None,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    engine: str = "simpy",
    controllers: Iterable[Controller] = (),
    progress: bool = False,
) -> Replay:
    """Simulate your own departures, and see how far they are from an equilibrium.

    Parameters
    ----------
    schedule : path, DataFrame or Schedule
        Who leaves when. A result's `agents` will do.
    policy : str, default "none"
        Its meters and tolls are those that it has for the scenario's own demand.
    tolls : path, DataFrame, Controls or dict, optional
        Tolls to charge in place of the policy's.
    transition : float, optional
        The minutes over which each of their steps is spread. By default they are sudden, as
        written; a schedule from `solve` or `design` met them spread over 1.
    method : str, default "auto"
        For the optimum's tolls and a dynamic toll, which alone need solving.
    controllers : list of generator functions, optional
        Each is run as a SimPy process, and may read the queues and set meters and tolls.

    Returns
    -------
    Replay
    """
    from experiments.files.readers.schedule_file import read_schedule

    scenario = load_scenario(scenario)
    parsed = Policy.of(policy, scenario)
    settings = Settings(Options(method, gap, time_limit), None, engine, progress)
    departures = schedule if isinstance(schedule, Schedule) else read_schedule(schedule, scenario)
    departures = _with_preferred_times(departures, scenario)
    span = departures.departure.min() - HALF_DAY, departures.departure.max() + HALF_DAY
    controls = meters_of(scenario, parsed)
    check_transition(transition, tolls is not None)
    if isinstance(tolls, Controls):
        controls = _with_policys_meters(tolls, controls)
        tolls = Controls().with_tolls_of(tolls)
    if tolls is None and parsed.has_tolls:
        controls = _solved_for_tolls(scenario, parsed, settings).controls
    else:
        charged = partial(charged_tolls, scenario=scenario, span=span)
        problem = scenario, parsed
        if tolls is None:
            tariffs = [scenario.tariff(name) for name in parsed.tariffs]
            posted = tariffs_by_facility(tariffs, scenario, charged)
        else:
            tariffs = [tariff_of(tolls, scenario)]
            posted = _as_written(tariffs[0], scenario, span, transition)
            problem = _under_own_tolls(scenario, parsed, tariffs[0], transition)
        posted = with_lanes_tolls(posted, scenario, charged, tariffs)
        controls = controls.with_tolls_of(_with_dynamic_tolls(posted, *problem, settings))
    trips = simulate(
        scenario, departures, controls, engine=engine, controllers=controllers, progress=progress
    )
    files = [
        Path(file).absolute() for file in (schedule, tolls) if isinstance(file, str | PathLike)
    ]
    return Replay(trips, str(parsed), own_tolls=tolls is not None, _files=tuple(files))


def _under_own_tolls(
    scenario: Scenario, policy: Policy, tariff: Tariff, transition: float | None
) -> tuple[Scenario, Policy]:
    """Return the scenario and the policy in which `tariff` replaces all the policy's tolls."""
    if not any(lanes.dynamic for lanes in scenario.lanes):  # nothing will be solved
        return scenario, policy
    tariff = replace(tariff, transition=float(transition or tariff.transition))
    scenario, name = with_tariff(scenario, tariff)
    meters = tuple(Control.NONE if control.is_toll else control for control in policy.controls)
    return scenario, replace(policy, controls=meters, tariffs=(name,))


def _solved_for_tolls(scenario: Scenario, policy: Policy, settings: Settings) -> Solution:
    solution = equilibrium(scenario, policy, settings.options, settings.progress)
    if solution.accuracy.shortfall:
        raise NoEquilibriumError(f"the tolls are not known: {solution.accuracy.shortfall}")
    return solution


def _with_dynamic_tolls(
    tolls: Controls, scenario: Scenario, policy: Policy, settings: Settings
) -> Controls:
    """Give each dynamic toll the surcharge that it has in the equilibrium under a policy."""
    surcharges: list[Toll | None] = [None] * len(scenario.facilities)
    if any(own.dynamic for own in tolls.beside.values()):
        if scenario.logit_scale:
            roads = _solved_for_tolls(scenario, policy, settings).by_facility
            surcharges = [road.surcharge for road in roads]
        else:
            notice(
                "a dynamic toll needs a logit_scale_min to be solved for, so it stays at its lowest"
            )
    return with_surcharges(tolls, scenario, surcharges)


def _as_written(
    tariff: Tariff, scenario: Scenario, span: tuple[float, float], transition: float | None
) -> Controls:
    """Return the user's own tolls. Their steps are sudden, unless there is a `transition`."""

    def tolls_of(on_facility: list[Tariff]) -> dict[Place, Toll]:
        posted = posted_tolls(on_facility[0], scenario, span)
        if transition is None:
            return posted
        return {place: spread(toll, transition) for place, toll in posted.items()}

    for name in tariff.facilities:
        require_known(name, scenario.facility_names, f"there is no facility {quoted(name)}")
    return tariffs_by_facility([tariff], scenario, tolls_of)


def _with_policys_meters(own: Controls, of_policy: Controls) -> Controls:
    """Add a policy's meters to the user's own controls. Where both set a rate, the user's holds."""
    return replace(
        own,
        meters={**of_policy.meters, **own.meters},
        responsive=tuple(sorted({*of_policy.responsive, *own.responsive})),
        timetables={**of_policy.timetables, **own.timetables},
    )


def _with_preferred_times(schedule: Schedule, scenario: Scenario) -> Schedule:
    """Give each agent a preferred time, if the scenario has a profile and the schedule has none.

    Within a class, those who leave first get the profile's earliest times.
    """
    if schedule.preferred is not None or not scenario.profile:
        return schedule
    notice(
        "the schedule has no preferred_min, so each class takes the profile's times in its order "
        "of departure"
    )
    preferred = scenario.preferred.take(schedule.group, mode="clip")
    for agents in alike(schedule.ramp, schedule.exit, schedule.group).values():
        agents = agents[np.argsort(schedule.departure[agents], kind="stable")]
        weight = schedule.weight[agents]
        shares = (weight.cumsum() - weight / 2) / (weight.sum() or 1)
        preferred[agents] += scenario.profile.quantiles(shares)
    return replace(schedule, preferred=preferred)
