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
from experiments.runs.inputs import load_variants, scenario_and_policies
from experiments.runs.pipeline import pipeline
from experiments.runs.settings import Settings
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
    progress: bool = False,
) -> Comparison:
    """Verify several policies, each table of `tolls`, and each of `variants` with no policy.

    By default: none, the three full policies, each of them at the tightest bottleneck alone, and
    the scenario's tariffs. `time_limit` is for each.
    """
    settings = Settings(Options(method, gap, time_limit), agents, engine, progress)
    scenario, names = scenario_and_policies(scenario, policies, tolls, transition)
    return run_comparison(scenario, names, settings, load_variants(scenario, variants))


def run_comparison(
    scenario: Scenario,
    policies: Iterable[str],
    settings: Settings,
    variants: Mapping[str, Scenario] | None = None,
) -> Comparison:
    jobs = {policy: (scenario, policy) for policy in policies}
    jobs |= {label: (variant, UNTOLLED) for label, variant in (variants or {}).items()}
    for road, policy in jobs.values():
        require_solvable(road, Policy.of(policy, road), settings.options.method)
    is_elastic = any(road.elasticity for road in (scenario, *(variants or {}).values()))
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
    return Comparison(scenario, cases, yardsticks, dict(variants or {}))


def _case(baseline: Solution | None, scenario: Scenario, name: str, settings: Settings) -> Case:
    policy = Policy.of(name, scenario)
    try:
        if baseline is None:
            return pipeline(scenario, policy, settings)
        solution = equilibrium(scenario, policy, settings.options, settings.progress, baseline)
        return pipeline(scenario, policy, settings, solution=solution)
    except NoEquilibriumError as error:
        return str(error)
