"""Who gains and who loses by a change, in the fields of summary.json."""

import numpy as np

from analytics import Solution, welfare
from analytics.welfare import Changes
from experiments.results.summary import Fields, class_fields, listed_classes, travel, with_money
from sim.model.clock import format_clock

_COUNTS = (
    "vehicles_better_off", "mean_gain_min", "vehicles_worse_off", "mean_loss_min", "refund_min",
    "vehicles_worse_off_after_refund", "worst_loss_min", "worst_loss",
)  # fmt: skip


def against(after: Solution, more: Changes | None, best: Solution | None) -> Fields:
    """`more` is None, and so is what depends on it, if a solution is missing or did not converge.

    `winners` and `losers` are classes, by their means. The counts go by preferred time too.
    """
    scenario, before = after.given, more.before if more else None
    saving = welfare.saving(before, after) if before else None
    most = welfare.saving(before, best) if before and best else None
    classes = [
        with_money(
            scenario,
            class_fields(scenario, *scenario.routes[route], group) | {"change_min": change},
        )
        | {"vehicles": float(scenario.demand[route, group])}
        for (route, group), change in zip(
            listed_classes(scenario), changes(before, after), strict=True
        )
    ]
    fields = {
        "saving_min": saving,
        "share_of_best_gain": saving / most if most and saving is not None else None,
        "pareto_improvement": bool(more and saving and saving > 0 and not more.count(1)),
        "winners": [row for row in classes if row["change_min"] < 0],
        "losers": [row for row in classes if row["change_min"] > 0],
        **(_counts(more) if more else dict.fromkeys(_COUNTS)),
    }
    hours = [travel(solution)["vehicle_hours"] for solution in (before, after)] if before else None
    fields["vehicle_hours_saved"] = hours and hours[0] - hours[1]
    if after.response:
        fixed = after.response.fixed_social_cost
        fields["saving_at_fixed_demand_min"] = (
            before.social_cost - fixed if before and fixed is not None else None
        )
    return with_money(scenario, fields)


def _counts(more: Changes) -> Fields:
    scenario, worst = more.after.given, more.extreme(1)
    refund = more.after.toll_revenue / float(scenario.demand.sum())
    fields: Fields = {
        "vehicles_better_off": more.count(-1),
        "mean_gain_min": more.mean(-1),
        "vehicles_worse_off": more.count(1),
        "mean_loss_min": more.mean(1),
        "refund_min": refund,
        "vehicles_worse_off_after_refund": more.count(1, refund),
        "worst_loss_min": worst.minutes if worst else 0.0,
        "worst_loss": worst
        and {
            **class_fields(scenario, *scenario.routes[worst.route], worst.group, exits=True),
            "preferred": format_clock(scenario.preferred_arrival + worst.preferred),
        },
    }
    if scenario.value_of_time:
        dearest = more.extreme(1, in_money=True)
        fields["worst_loss_money"] = (
            scenario.in_money(dearest.minutes, dearest.group) if dearest else 0.0
        )
    return fields


def changes(before: Solution | None, after: Solution) -> list[float]:
    """How much more each class of `after` pays, in its own minutes; NaN if that is not known."""
    if not (before and known(before) and known(after)):
        return [np.nan] * len(after.scenario.classes)
    more = welfare.cost_changes(before, after)
    return [float(more[key]) for key in listed_classes(after.scenario)]


def known(solution: Solution | None) -> bool:
    return solution is not None and solution.accuracy.shortfall is None
