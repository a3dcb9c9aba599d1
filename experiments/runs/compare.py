"""Running several policies, and variants of the scenario, side by side.

A `Question` holds the checked inputs, and its `answer` solves them and returns a Comparison.
`experiments.results.comparison` defines the words *variant*, *case*, *label* and *yardstick*.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from analytics import NoEquilibriumError, Solution
from analytics.numerics.threads import matrices_on_one_core
from analytics.problem.defaults import GAP, TIME_LIMIT
from analytics.problem.options import Options
from analytics.problem.policy import Policy
from analytics.problem.scope import require_solvable
from analytics.solver import baseline_of, with_more_traffic
from experiments.files.scenario.scenario_file import ScenarioSource
from experiments.results.comparison import (
    MORE_TRAFFIC,
    OPTIMUM,
    UNTOLLED,
    Case,
    FirstDay,
    Variant,
    sources_of,
)
from experiments.results.ranges import Ranges
from experiments.runs.cases import cases_of
from experiments.runs.documented import documented
from experiments.runs.first_day import first_days
from experiments.runs.inputs import scenario_and_policies
from experiments.runs.lowest_capacity import at_lowest_capacity
from experiments.runs.public import Comparison
from experiments.runs.ranges import find_ranges, require_observations
from experiments.runs.settings import Settings
from experiments.runs.variants import load_variants
from experiments.text import cautions
from sim import Scenario
from sim.errors import InputError, quoted, require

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
        Give each saving's range, over other scales, slopes, elasticities and values of time. It
        needs a scenario that `fit` made.
    first_day : bool, default False
        Also replay today's departures under each policy and variant: its first day, or an incident.
    days_a_year : float, optional
        Adds yearly savings and revenue.

    Returns
    -------
    Comparison
    """
    options = Options(method, gap, time_limit)
    settings = Settings(options, agents, engine, progress, replay=bool(replay))
    question = Question.of(
        scenario, policies, tolls, transition, variants, ranges, first_day, days_a_year
    )
    return question.answer(settings)


@dataclass(frozen=True)
class Question:
    """What a comparison is about, read and checked before any of it is solved.

    If the command line's --set changed the scenario, `today` is the scenario before that change.
    `compare` describes the other fields.
    """

    scenario: Scenario
    policies: tuple[str, ...]
    variants: Mapping[str, Variant] = field(default_factory=dict)
    ranges: bool = False
    first_day: bool = False
    days_a_year: float | None = None
    today: Scenario | None = None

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
        """The scenario and the policy of each case, by label: the policies, then the variants."""
        policies = {policy: Variant(self.scenario, policy) for policy in self.policies}
        return policies | dict(self.variants)

    @property
    def inputs(self) -> tuple[Path, ...]:
        return sources_of(self.jobs)

    def answer(self, settings: Settings) -> Comparison:
        """Solve every case, and add whatever else was asked for, with the cautions."""
        with matrices_on_one_core() if self.scenario.logit_scale else nullcontext():
            return self._answer(settings)

    def _answer(self, settings: Settings) -> Comparison:
        for scenario, policy, _ in self.jobs.values():
            require_solvable(scenario, Policy.of(policy, scenario), settings.options.method)
        baseline = self._baseline_for_demand(settings.options)
        yardstick_jobs = {policy: Variant(self.scenario, policy) for policy in (UNTOLLED, OPTIMUM)}
        found = cases_of(yardstick_jobs | self.jobs, baseline, settings, self.first_day)
        cases = {label: found[label] for label in self.jobs}
        if settings.options.method == "closed-form":
            # The yardsticks are needed even where the closed form does not apply.
            settings = replace(settings, options=replace(settings.options, method="auto"))
            unsolved = {
                label: job for label, job in yardstick_jobs.items() if isinstance(found[label], str)
            }
            if unsolved:
                found |= cases_of(unsolved, baseline, settings, self.first_day)
        yardsticks = {label: found[label] for label in yardstick_jobs}

        comparison = Comparison(
            self.scenario,
            cases,
            yardsticks,
            others=self.variants,
            ranges=self._ranges(cases, settings),
            first_days=self._first_days(yardsticks[UNTOLLED], settings.agents),
            days_a_year=self.days_a_year,
            before_growth=self._before_growth(settings.options),
            delay_with_more_traffic=self._with_more_traffic(yardsticks[UNTOLLED], settings.options),
            is_changed=(self.today or self.scenario).as_fitted != self.scenario,
        )
        lowest = at_lowest_capacity(comparison, settings)
        comparison = replace(comparison, at_lowest_capacity=lowest)
        return replace(comparison, all_cautions=cautions.of_comparison(comparison))

    def _baseline_for_demand(self, options: Options) -> Solution | None:
        """Return the solution to whose costs elastic demand responds; None if all demand is fixed.

        Variants use the scenario's baseline, and not their own. That is why a new lane draws more
        traffic.
        """
        if self.scenario.elasticity or any(job.road.elasticity for job in self.jobs.values()):
            return baseline_of(self.scenario, options)
        return None

    def _ranges(self, cases: Mapping[str, Case], settings: Settings) -> Ranges | None:
        """Return the range of each solved case's saving, if ranges were asked for."""
        if not self.ranges:
            return None
        jobs = {
            label: job
            for label, job in self.jobs.items()
            if label != UNTOLLED and not isinstance(cases[label], str)
        }
        return find_ranges(self.scenario, jobs, settings.options, settings.progress)

    def _first_days(self, untolled: Case, agents: int | None) -> dict[str, FirstDay] | None:
        """Return the first days, if they were asked for and today's departures are known."""
        if not self.first_day or isinstance(untolled, str) or not untolled.converged:
            return None
        return first_days(untolled.solution, self.jobs, agents)

    def _before_growth(self, options: Options) -> Solution | None:
        """Return today's solution, if the scenario has more traffic and none is held back."""
        today = (self.today or self.scenario).without_growth
        if today.demand.sum() < self.scenario.demand.sum() and not self.scenario.elasticity:
            with suppress(InputError, NoEquilibriumError):  # only a caution needs the figure
                return baseline_of(today, options)
        return None

    def _with_more_traffic(self, untolled: Case, options: Options) -> float | None:
        """Return the worst delay with a little more traffic, if demand is fixed."""
        scenario = self.scenario
        if not scenario.logit_scale or scenario.elasticity:
            return None
        if isinstance(untolled, str) or not untolled.converged:
            return None
        busier = with_more_traffic(untolled.solution, MORE_TRAFFIC, options)
        return busier.worst_delay if busier else None
