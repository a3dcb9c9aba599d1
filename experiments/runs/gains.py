"""Who gains and who loses by a change, in the fields of summary.json."""

import numpy as np

from analytics import Solution, welfare
from experiments.runs.summary import Fields, class_fields, listed_classes, with_money
from sim.arrays import Floats

_COUNTS = (
    "vehicles_better_off", "mean_gain_min", "vehicles_worse_off", "mean_loss_min", "refund_min",
    "vehicles_worse_off_after_refund",
)  # fmt: skip


def against(before: Solution | None, after: Solution, best: Solution | None) -> Fields:
    """What depends on a solution that is missing, or did not converge, is None.

    Winners and losers are those who drove before, including any who stop.
    """
    scenario, saving, most = after.given, _saving(before, after), _saving(before, best)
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
    losers = [row for row in classes if row["change_min"] > 0]
    counts = _counts(before, after) if before and saving is not None else [None] * len(_COUNTS)
    fields = {
        "saving_min": saving,
        "share_of_best_gain": saving / most if most and saving is not None else None,
        "pareto_improvement": saving is not None and saving > 0 and not losers,
        "winners": [row for row in classes if row["change_min"] < 0],
        "losers": losers,
        **dict(zip(_COUNTS, counts, strict=True)),
    }
    if after.response:
        fixed = before.social_cost - after.response.fixed_social_cost if before else None
        fields["saving_at_fixed_demand_min"] = None if saving is None else fixed
    return with_money(scenario, fields)


def vehicles_worse_off(before: Solution, after: Solution, refund: float = 0) -> float:
    """If every vehicle gets `refund` back, in minutes at the reference value of time."""
    vehicles = after.given.demand
    if after.response and refund > 0:  # the refund more than repays the first to stop
        curve = after.response.curve
        vehicles = curve.vehicles(curve.costs + refund / after.scenario.worth)
    return float(vehicles[welfare.cost_changes(before, after, refund) > 0].sum())


def _counts(before: Solution, after: Solution) -> list[float]:
    demand, more = after.given.demand, welfare.cost_changes(before, after)

    def mean(change: Floats) -> float:
        some = change > 0
        return float(np.average(change[some], weights=demand[some])) if some.any() else 0.0

    refund = after.toll_revenue / float(demand.sum())
    return [
        float(demand[more < 0].sum()),
        mean(-more),
        vehicles_worse_off(before, after),
        mean(more),
        refund,
        vehicles_worse_off(before, after, refund),
    ]


def changes(before: Solution | None, after: Solution) -> list[float]:
    """How much more each class of `after` pays, in its own minutes; NaN if that is not known."""
    if not (before and known(before) and known(after)):
        return [np.nan] * len(after.scenario.classes)
    more = welfare.cost_changes(before, after)
    return [float(more[key]) for key in listed_classes(after.scenario)]


def known(solution: Solution | None) -> bool:
    return solution is not None and solution.accuracy.shortfall is None


def _saving(before: Solution | None, after: Solution | None) -> float | None:
    usable = known(before) and known(after)
    return welfare.saving(before, after) if before and after and usable else None
