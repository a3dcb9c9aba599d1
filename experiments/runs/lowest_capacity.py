"""A variant's saving again, with the lowest capacities that the observations allow.

A fit to speeds measures a section's capacity only at an active bottleneck. Elsewhere the scenario
keeps the capacity that was assumed. A variant that narrows such a section, or sends it more
traffic, may look harmless only because of that assumption. So it is solved a second time, with
those sections cut to what they were seen to carry.
"""

from functools import cache

from analytics import NoEquilibriumError, Solution, welfare
from analytics.fit import evidence
from analytics.problem.policy import Policy
from analytics.solver import baseline_of, solve_as_given
from experiments.results.comparison import UNTOLLED, Comparison, LowestCapacity, Variant
from experiments.results.gains import known
from experiments.runs.first_day import first_days
from experiments.runs.settings import Settings
from sim import Scenario


def at_lowest_capacity(comparison: Comparison, settings: Settings) -> dict[str, LowestCapacity]:
    """Return a second result for each variant that depends on a capacity that was not measured."""
    scenario = comparison.scenario
    untolled = comparison.known(UNTOLLED)
    if not (untolled and comparison.others):
        return {}
    lowest = evidence.lowest_capacities(scenario)
    if not lowest:
        return {}
    today = scenario.as_fitted

    @cache  # variants that depend on the same sections share a baseline
    def baseline(with_cuts: Scenario) -> Solution:
        return baseline_of(with_cuts, settings.options)

    results = {}
    for label, (varied, policy, _) in comparison.others.items():
        case = comparison.solved.get(label)
        solution = case.solution if case and case.converged else None
        has_first_day = label in (comparison.first_days or ())
        sections = evidence.rows_with_other_capacity(varied, scenario) & lowest.keys()
        sections |= evidence.rows_busier_than(untolled, today, lowest)
        if solution:
            sections |= evidence.rows_busier_than(solution, today, lowest)
        if not sections or not (solution or has_first_day):
            continue
        capacities = {section: lowest[section] for section in sections}
        before = baseline(evidence.with_capacities_cut(scenario, today, capacities))
        tight = Variant(evidence.with_capacities_cut(varied, today, capacities), policy)
        saving = first_day = None
        if known(before) and solution:
            saving = _saving(before, tight, settings)
        if known(before) and has_first_day:
            first_day = first_days(before, {label: tight}, settings.agents)[label].saving
        results[label] = LowestCapacity(capacities, saving, first_day)
    return results


def _saving(before: Solution, variant: Variant, settings: Settings) -> float | None:
    """Return what a variant saves against `before`, or None if no equilibrium is found."""
    policy = Policy.of(variant.policy, variant.road)
    try:
        after = solve_as_given(variant.road, policy, settings.options, settings.progress, before)
    except NoEquilibriumError:
        return None
    return welfare.saving(before, after) if known(after) else None
