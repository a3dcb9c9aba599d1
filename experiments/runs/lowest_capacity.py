"""A variant's result again, on the tightest road that the counts allow.

A fit measures a row's capacity only where a jam has its head. Elsewhere the scenario keeps the
capacity that was assumed, and a variant that narrows such a row, or sends it more traffic, may look
harmless only because of that. So it is solved a second time, with those rows cut to what they were
seen to carry.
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
    """A second result for each variant that depends on a capacity that was not measured."""
    scenario, untolled = comparison.scenario, comparison.known(UNTOLLED)
    if not (untolled and comparison.others and (lowest := evidence.lowest_capacities(scenario))):
        return {}
    today, found = scenario.as_fitted, {}

    @cache  # variants that depend on the same rows share it
    def baseline(road: Scenario) -> Solution:
        return baseline_of(road, settings.options)

    for label, (road, policy, _) in comparison.others.items():
        case = comparison.solved.get(label)
        solutions = [untolled, case.solution] if case and case.converged else [untolled]
        has_first_day = label in (comparison.first_days or ())
        rows = evidence.rows_with_other_capacity(road, scenario) & lowest.keys()
        for solution in solutions:
            rows |= evidence.rows_busier_than(solution, today, lowest)
        if not rows or not (len(solutions) > 1 or has_first_day):
            continue
        capacities = {row: lowest[row] for row in rows}
        before = baseline(evidence.with_capacities_cut(scenario, today, capacities))
        tight = Variant(evidence.with_capacities_cut(road, today, capacities), policy)
        saving = first_day = None
        if known(before) and len(solutions) > 1:
            saving = _saving(before, tight, settings)
        if known(before) and has_first_day:
            first_day = first_days(before, {label: tight}, settings.agents)[label].saving
        found[label] = LowestCapacity(capacities, saving, first_day)
    return found


def _saving(before: Solution, variant: Variant, settings: Settings) -> float | None:
    policy = Policy.of(variant.policy, variant.road)
    try:
        after = solve_as_given(variant.road, policy, settings.options, settings.progress, before)
    except NoEquilibriumError:
        return None
    return welfare.saving(before, after) if known(after) else None
