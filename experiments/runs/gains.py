"""Who gains and who loses by a change, in the fields of summary.json."""

import numpy as np

from analytics import Solution, welfare
from experiments.runs.summary import Fields


def against(before: Solution | None, after: Solution, best: Solution | None) -> Fields:
    """What depends on a solution that is missing, or did not converge, is None."""
    saving, most = _saving(before, after), _saving(before, best)
    classes = [
        {"ramp": ramp + 1, "group": group + 1, "change_min": change}
        for (ramp, group), change in zip(
            after.scenario.classes, changes(before, after), strict=True
        )
    ]
    losers = [row for row in classes if row["change_min"] > 0]
    return {
        "saving_min": saving,
        "share_of_best_gain": saving / most if most and saving is not None else None,
        "pareto_improvement": saving is not None and saving > 0 and not losers,
        "winners": [row for row in classes if row["change_min"] < 0],
        "losers": losers,
    }


def changes(before: Solution | None, after: Solution) -> list[float]:
    """How much more each class of `after` pays, in its own minutes; NaN if that is not known."""
    if not (before and known(before) and known(after)):
        return [np.nan] * len(after.scenario.classes)
    more = welfare.cost_changes(before, after)
    return [float(more[key]) for key in after.scenario.classes]


def known(solution: Solution | None) -> bool:
    return solution is not None and solution.accuracy.shortfall is None


def _saving(before: Solution | None, after: Solution | None) -> float | None:
    usable = known(before) and known(after)
    return welfare.saving(before, after) if before and after and usable else None
