"""Policies side by side."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from analytics import welfare
from experiments.figures.canvas import Canvas, Panels, plain, source
from experiments.figures.marks import area_key, busiest, dot_key, dots, group_keys, of_many
from experiments.figures.style import (
    GREY,
    INK,
    PALE,
    QUEUE,
    TOLL,
    group_colour,
    of_a_comparison,
)
from experiments.runs.comparison import Comparison
from experiments.runs.results import Verification

_PARTS = {
    "Free flow": PALE,
    "Schedule cost": GREY,
    "Mainline queue": QUEUE["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
    "Bottleneck toll": TOLL["bottleneck"],
    "Ramp toll": TOLL["ramp"],
}


@of_a_comparison
def plot_policies(comparison: Comparison, axes: Panels = None) -> Figure:
    """All that commuters pay under each policy. Tolls are a transfer, so social cost ends where
    they begin; a dot marks the simulated one."""
    names = list(comparison.policies["policy"])
    labels = [plain(name, 50) for name in names]
    width = 6.5 + 0.06 * max(map(len, labels), default=0)
    canvas = Canvas(axes, size=(width, 1 + len(names) * (0.36 if len(names) < 16 else 0.17)))
    (ax,) = canvas.axes
    for row, name in enumerate(names):
        if result := comparison.results.get(name):
            parts = _parts(result)
            ax.barh(row, parts, 0.7, np.cumsum(parts) - parts, color=list(_PARTS.values()))
            dots(ax, result.replay.social_cost, row)
            note, end = _note(comparison, result), sum(parts)
        else:
            note, end = "no equilibrium", 0
        ax.annotate(note, (end, row), (4, 0), textcoords="offset points", va="center", size=8)
    ax.set_yticks(range(len(names)), labels)
    results = [comparison.untolled, *comparison.results.values()]
    widest = max(result.social_cost + result.toll_revenue for result in results)
    ax.set(xlim=(0, 1.22 * widest or 1), ylim=(len(names) - 0.4, -0.6))
    ax.set_xlabel("All that commuters pay (vehicle-minutes)")
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    keys = [*(area_key(*part) for part in _PARTS.items()), *dot_key(*results)]
    title = "Policies side by side, with the change in social cost (all but the tolls)"
    return canvas.finish(title, source(*results, policy=False), keys)


def _parts(result: Verification) -> list[float]:
    solution, scenario = result.solution, result.scenario
    free_flow = float(scenario.free_flow @ scenario.demand.sum(axis=1))
    queues = [solution.mainline_queueing, solution.ramp_queueing]
    schedule_cost = solution.social_cost - free_flow - sum(queues)
    tolls = [solution.toll_revenue - solution.ramp_revenue, solution.ramp_revenue]
    return [free_flow, schedule_cost, *queues, *tolls]


def _note(comparison: Comparison, result: Verification) -> str:
    untolled = comparison.untolled
    if not result.passed:
        return "FAILED"
    if result.policy == "none" or not untolled.converged:
        return ""
    saving = welfare.saving(untolled.solution, result.solution)
    return f"{-saving / untolled.social_cost:+.1%}" if saving else "no change"


@of_a_comparison
def plot_winners(comparison: Comparison, axes: Panels = None) -> Figure:
    """A panel for each policy but none: how much more each class pays than untolled."""
    scenario, untolled = comparison.scenario, comparison.untolled
    others = [result for name, result in comparison.results.items() if name != "none"]
    others = others or [comparison.optimum]
    changes = [result.solution.costs - untolled.solution.costs for result in others]
    shown = busiest(1 + np.array([np.nanmax(abs(change)) for change in changes]))
    canvas = Canvas.grid(axes, len(shown))
    ramps, groups = np.array(scenario.classes).T
    thickness = 0.8 / len(scenario.groups)
    x = ramps + 0.6 + thickness * (groups + 0.5)
    colours = [group_colour(scenario, group) for group in groups]
    reach = max(1.0, *(1.15 * np.nanmax(abs(change)) for change in changes))
    for ax, index in zip(canvas.axes, shown, strict=True):
        result = others[index]
        margin = welfare.cost_margin(untolled.solution, result.solution)
        ax.axhspan(-margin, margin, color=PALE, linewidth=0)
        ax.axhline(0, color=INK, linewidth=0.6)
        ax.bar(x, changes[index][ramps, groups], thickness, color=colours)
        dots(ax, x, result.costs["simulated_cost_min"] - untolled.costs["simulated_cost_min"])
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8, min_n_ticks=1))
        ax.set(xlim=(0.4, len(scenario.ramps) + 0.6), ylim=(-reach, reach))
        ax.set_title(plain(result.policy, 36))
    canvas.label("Ramp", "Change in cost (min)")
    keys = [*group_keys(scenario), area_key("Numerical error", PALE), *dot_key(untolled)]
    title = (
        f"Losers, above the line, and winners, below{of_many(len(shown), len(others), 'policies')}"
    )
    return canvas.finish(title, source(untolled, *others, policy=False), keys)
