"""Running several policies, and variants of the road, on one corridor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from analytics import NoEquilibriumError, Solution
from analytics.agents import agent_counts
from analytics.problem.defaults import GAP, TIME_LIMIT
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.problem.scope import require_solvable
from analytics.solution import ClosedRoadError
from analytics.solver import baseline_of, equilibrium
from experiments.files.scenario.scenario_file import ScenarioSource
from experiments.results.comparison import OPTIMUM, UNTOLLED, Case, Closure, Variant, sources_of
from experiments.runs.documented import documented
from experiments.runs.first_day import first_days
from experiments.runs.inputs import scenario_and_policies
from experiments.runs.lowest_capacity import at_lowest_capacity
from experiments.runs.pipeline import pipeline
from experiments.runs.public import Comparison, Prediction
from experiments.runs.ranges import find_ranges, require_observations
from experiments.runs.settings import Settings
from experiments.runs.variants import load_variants
from experiments.text import cautions
from sim import Scenario
from sim.errors import InputError, quoted, require
from sim.progress import progress_bar

if TYPE_CHECKING:
    from experiments.files.tables.table_reader import TableSource


@documented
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
    first_day: bool = False,
    days_a_year: float | None = None,
    progress: bool = False,
) -> Comparison:
    """Verify several policies and variants, and measure each against no policy.

    Parameters
    ----------
    policies : list of str, optional
        By default: none, the full policies that exist on this road, each of them at the tightest
        bottleneck alone, and the scenario's tariffs.
    tolls : path, DataFrame or a list of them, optional
        Tables of tolls, each as one more policy.
    variants : list, optional
        Other roads: each a scenario, or changes to this one as a dict or as text such as
        "ramp.King St.lanes=4". One has no policy, unless its changes include "policy", and
        "name" gives it a label.
    ranges : bool, default False
        Fit again at other scales and slopes, and give each saving's range. It needs a scenario
        that `fit` made.
    first_day : bool, default False
        Also replay today's departures under each policy and variant: its first day, or an incident.
    days_a_year : float, optional
        Adds yearly savings and revenue.

    Returns
    -------
    Comparison
    """
    settings = Settings(Options(method, gap, time_limit), agents, engine, progress, bool(replay))
    question = Question.of(
        scenario, policies, tolls, transition, variants, ranges, first_day, days_a_year
    )
    return question.answer(settings)


@dataclass(frozen=True)
class Question:
    """What a comparison is about, read and checked before any of it is solved."""

    scenario: Scenario
    policies: tuple[str, ...]
    variants: Mapping[str, Variant] = field(default_factory=dict)
    ranges: bool = False
    first_day: bool = False
    days_a_year: float | None = None
    today: Scenario | None = None  # before the changes that made the baseline

    @classmethod
    def of(
        cls,
        source: ScenarioSource,
        policies: Iterable[str] | None,
        tolls: TableSource | Iterable[TableSource] | None,
        transition: float | None,
        variants: ScenarioSource | Iterable[ScenarioSource] | None,
        ranges: bool,
        first_day: bool,
        days_a_year: float | None,
        today: Scenario | None = None,
    ) -> Question:
        scenario, names = scenario_and_policies(source, policies, tolls, transition)
        if ranges:
            require_observations(scenario)
        require(
            days_a_year is None or (isinstance(days_a_year, Real) and 0 < days_a_year <= 366),
            f"days_a_year = {quoted(days_a_year)}; give a number of days up to 366, such as 250",
        )
        return cls(
            scenario,
            names,
            load_variants(scenario, variants),
            ranges,
            first_day,
            days_a_year,
            today,
        )

    @property
    def jobs(self) -> dict[str, Variant]:
        return {policy: Variant(self.scenario, policy) for policy in self.policies} | {
            **self.variants
        }

    @property
    def inputs(self) -> tuple[Path, ...]:
        return sources_of(self.jobs)

    def answer(self, settings: Settings) -> Comparison:
        scenario, jobs, options = self.scenario, self.jobs, settings.options
        for road, policy, _ in jobs.values():
            require_solvable(road, Policy.of(policy, road), options.method)
        is_elastic = scenario.elasticity or any(job.road.elasticity for job in jobs.values())
        # A variant's demand answers the costs of today's road, which is what makes a lane fill.
        case_of = partial(self._case, baseline_of(scenario, options) if is_elastic else None)
        cases = {}
        with progress_bar(settings.progress, "comparing", "policies", len(jobs)) as bar:
            for label, (road, policy, _) in jobs.items():
                cases[label] = case_of(road, policy, settings)
                bar.update()
        yardsticks = {policy: cases[policy] for policy in (UNTOLLED, OPTIMUM) if policy in cases}
        if options.method == "closed-form":  # they are needed even where it does not apply
            settings = replace(settings, options=replace(options, method="auto"))
            yardsticks = {
                key: case for key, case in yardsticks.items() if not isinstance(case, str)
            }
        for policy in (UNTOLLED, OPTIMUM):
            yardsticks[policy] = yardsticks.get(policy) or case_of(scenario, policy, settings)
        others = {
            label: job
            for label, job in jobs.items()
            if label != UNTOLLED and not isinstance(cases[label], str)
        }
        ranges = find_ranges(scenario, others, options, settings.progress) if self.ranges else None
        days, delay, untolled = None, None, yardsticks[UNTOLLED]
        if self.first_day and not isinstance(untolled, str) and untolled.converged:
            days = first_days(untolled.solution, jobs, settings.agents)
        if self.today and self.today.demand.sum() < scenario.demand.sum():
            with suppress(InputError, NoEquilibriumError):  # it is only for a caution
                delay = baseline_of(self.today, options).worst_delay
        found = Comparison(
            scenario, cases, yardsticks, self.variants, ranges, days, self.days_a_year, delay
        )
        found = replace(found, at_lowest_capacity=at_lowest_capacity(found, settings))
        return replace(found, all_cautions=cautions.of_comparison(found))

    def _case(
        self, baseline: Solution | None, road: Scenario, name: str, settings: Settings
    ) -> Case:
        policy = Policy.of(name, road)
        try:
            if settings.replay:
                agent_counts(road, settings.agents, settings.engine)
            solution = equilibrium(road, policy, settings.options, settings.progress, baseline)
            if not settings.replay:
                return Prediction(solution, settings.agents)
            return pipeline(road, policy, settings, solution=solution)
        except ClosedRoadError as error:
            return Closure.of(error, self.first_day)
        except NoEquilibriumError as error:
            return str(error)
