"""Who gains and who loses by a policy or a variant, in the fields of summary.json.

`analytics.welfare` works out the changes in cost. This module only names and arranges them.
"""

import numpy as np

from analytics import Solution, welfare
from analytics.welfare import GAIN, LOSS, Changes
from experiments.results.summary import Fields, class_fields, class_rows, travel, with_money
from sim.choice.assessment import Class
from sim.model.clock import format_clock

_COUNTS = (
    "vehicles_better_off", "mean_gain_min", "vehicles_worse_off", "mean_loss_min", "refund_min",
    "vehicles_worse_off_after_refund", "worst_loss_min", "worst_loss",
)  # fmt: skip


def against(after: Solution, cost_changes: Changes | None, optimum: Solution | None) -> Fields:
    """Return the fields that measure a solution against no policy, and against the optimum.

    `cost_changes` is None if a solution is missing or did not converge, and so is every figure that
    depends on it. "winners" and "losers" are whole classes, judged by their mean cost. The counts
    of vehicles are finer: they also tell apart the preferred times within a class.
    """
    scenario = after.given
    before = cost_changes.before if cost_changes else None
    saving = welfare.saving(before, after) if before else None
    best_saving = welfare.saving(before, optimum) if before and optimum else None
    classes = _class_rows(before, after)
    nobody_loses = cost_changes and not (cost_changes.count(LOSS) or cost_changes.harms_others)
    fields: Fields = {
        "saving_min": saving,
        "share_of_best_gain": saving / best_saving if best_saving and saving is not None else None,
        "pareto_improvement": bool(saving and saving > 0 and nobody_loses),
        "winners": [row for row in classes if row["change_min"] < 0],
        "losers": [row for row in classes if row["change_min"] > 0],
        **(_counts(cost_changes) if cost_changes else dict.fromkeys(_COUNTS)),
        "vehicle_hours_saved": None,
    }
    if before:
        hours_before = travel(before)["vehicle_hours"]
        fields["vehicle_hours_saved"] = hours_before - travel(after)["vehicle_hours"]
        access_before, access_after = map(welfare.worth_of_access, (before, after))
        if access_before or access_after:
            fields["saving_from_access_min"] = access_after - access_before
    if after.response:
        fixed = after.response.fixed_social_cost
        fields["saving_at_fixed_demand_min"] = (
            before.social_cost - fixed if before and fixed is not None else None
        )
    return with_money(scenario, fields)


def _class_rows(before: Solution | None, after: Solution) -> list[Fields]:
    """Return a row for each class, with its vehicles and how much more each of them pays."""
    scenario = after.given
    rises = np.full(scenario.demand.shape, np.nan)
    if before and known(before) and known(after):
        rises = welfare.cost_changes(before, after)
    figures: dict[Class, Fields] = {
        (*scenario.routes[route], group): {
            "change_min": float(rises[route, group]),
            "vehicles": float(after.usual_demand[route, group]),
        }
        for route, group in scenario.classes
    }
    return class_rows(scenario, figures)


def _counts(cost_changes: Changes) -> Fields:
    """Return how many vehicles gain and lose, and by how much.

    The refund is the rise in toll revenue, shared equally among all the vehicles.
    """
    scenario = cost_changes.after.given
    worst = cost_changes.extreme(LOSS)
    new_revenue = cost_changes.after.toll_revenue - cost_changes.before.toll_revenue
    refund = new_revenue / float(cost_changes.after.usual_demand.sum())
    fields: Fields = {
        "vehicles_better_off": cost_changes.count(GAIN),
        "mean_gain_min": cost_changes.mean(GAIN),
        "vehicles_worse_off": cost_changes.count(LOSS),
        "mean_loss_min": cost_changes.mean(LOSS),
        "refund_min": refund,
        "vehicles_worse_off_after_refund": cost_changes.count(LOSS, refund),
        "worst_loss_min": worst.minutes if worst else 0.0,
        "worst_loss": None,
    }
    if worst:
        fields["worst_loss"] = {
            **class_fields(scenario, *scenario.routes[worst.route], worst.group, exits=True),
            "preferred": format_clock(scenario.preferred_arrival + worst.preferred),
        }
        if level := int(scenario.level_of[worst.group]):
            fields["worst_loss"]["value_of_time_level"] = level
    if scenario.value_of_time:
        dearest = cost_changes.extreme(LOSS, in_money=True)
        fields["worst_loss_money"] = (
            scenario.in_money(dearest.minutes, dearest.group) if dearest else 0.0
        )
    return fields


def changes(before: Solution | None, after: Solution) -> list[float]:
    """How much more each class of `after` pays, in its own minutes; NaN if that is not known."""
    return [row["change_min"] for row in _class_rows(before, after)]


def known(solution: Solution | None) -> bool:
    """Whether there is a solution, and it converged, so that its figures may be reported."""
    return solution is not None and solution.accuracy.shortfall is None
