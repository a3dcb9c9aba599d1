"""Running several policies, and variants of the road, on one corridor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from analytics import NoEquilibriumError, Solution
from analytics.options import Options
from analytics.policy import Policy
from analytics.scope import require_solvable
from analytics.solver import baseline_of, equilibrium
from experiments.files.scenario_file import ScenarioSource
from experiments.runs.comparison import OPTIMUM, UNTOLLED, Case, Comparison
from experiments.runs.defaults import GAP, TIME_LIMIT
from experiments.runs.inputs import scenario_and_policies
from experiments.runs.pipeline import pipeline
from experiments.runs.ranges import find_ranges, require_observations
from experiments.runs.results import Prediction
from experiments.runs.settings import Settings
from experiments.runs.variants import Variant, load_variants
from sim import Scenario
from sim.progress import progress_bar

if TYPE_CHECKING:
    from experiments.files.table_reader import TableSource


def compare(
    scenario: ScenarioSource,
    policies: Iterable[str] | None = None,
    *,
    tolls: TableSource | Iterable[TableSource] | None = None,
    transition: float | None = None,
    variants: ScenarioSource | Iterable[ScenarioSource] | None = None,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "simpy",
    replay: bool = True,
    ranges: bool = False,
    progress: bool = False,
) -> Comparison:
    """Verify several policies and variants, and measure each against no policy.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        Whatever `load_scenario` takes.
    policies : list of str, optional
        By default: none, the full policies that exist on this road, each of them at the tightest
        bottleneck alone, and the scenario's tariffs.
    tolls : path, DataFrame or a list of them, optional
        Tables of tolls, each as one more policy.
    transition : float, optional
        The minutes over which each step of those tables is spread; by default 1.
    variants : list, optional
        Other roads: each a scenario, or changes to this one as a dict or as text such as
        "ramp.King St.lanes=4". One has no policy, unless its changes include "policy".
    method : str, default "auto"
        Or "closed-form", "numerical" or "logit".
    gap : float, default 0.005
        The relative gap to reach. With logit, a smaller one sharpens the stated accuracy.
    time_limit : float, default 120
        Seconds for each solution.
    agents : int, optional
        About how many in all; by default one a vehicle.
    engine : str, default "simpy"
        Or "vector", for the same trips much faster.
    replay : bool, default True
        False solves only.
    ranges : bool, default False
        Fit again at other scales and slopes, and give each saving's range. It needs a scenario
        that `fit` made.
    progress : bool, default False
        Whether to show bars at a terminal.

    Returns
    -------
    Comparison
    """
    settings = Settings(Options(method, gap, time_limit), agents, engine, progress, bool(replay))
    scenario, names = scenario_and_policies(scenario, policies, tolls, transition)
    return run_comparison(scenario, names, settings, load_variants(scenario, variants), ranges)


def run_comparison(
    scenario: Scenario,
    policies: Iterable[str],
    settings: Settings,
    variants: Mapping[str, Variant] | None = None,
    ranges: bool = False,
) -> Comparison:
    if ranges:
        require_observations(scenario)
    variants = dict(variants or {})
    jobs = {policy: Variant(scenario, policy) for policy in policies} | variants
    for road, policy in jobs.values():
        require_solvable(road, Policy.of(policy, road), settings.options.method)
    is_elastic = scenario.elasticity or any(road.elasticity for road, _ in variants.values())
    # A variant's demand answers the costs of today's road, which is what makes a lane fill.
    case_of = partial(_case, baseline_of(scenario, settings.options) if is_elastic else None)
    cases = {}
    with progress_bar(settings.progress, "comparing", "policies", len(jobs)) as bar:
        for label, (road, policy) in jobs.items():
            cases[label] = case_of(road, policy, settings)
            bar.update()

    def yardstick(policy: str) -> Case:
        """It is needed even where the closed form was asked for and does not apply."""
        if settings.options.method != "closed-form":
            return cases.get(policy) or case_of(scenario, policy, settings)
        if not isinstance(case := cases.get(policy, ""), str):
            return case
        return case_of(
            scenario, policy, replace(settings, options=replace(settings.options, method="auto"))
        )

    yardsticks = {policy: yardstick(policy) for policy in (UNTOLLED, OPTIMUM)}
    others = {label: job for label, job in jobs.items() if label != UNTOLLED}
    found = find_ranges(scenario, others, settings.options, settings.progress) if ranges else None
    return Comparison(scenario, cases, yardsticks, variants, found)


def _case(baseline: Solution | None, scenario: Scenario, name: str, settings: Settings) -> Case:
    policy = Policy.of(name, scenario)
    try:
        if baseline is None and settings.replay:
            return pipeline(scenario, policy, settings)
        solution = equilibrium(scenario, policy, settings.options, settings.progress, baseline)
        if not settings.replay:
            return Prediction(solution, settings.agents)
        return pipeline(scenario, policy, settings, solution=solution)
    except NoEquilibriumError as error:
        return str(error)
