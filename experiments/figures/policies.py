"""Policies side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from analytics import Solution
from experiments.figures.canvas import Canvas, Panels, plain, source, wrapped
from experiments.figures.marks import area_key, dot_key, dots, line_key
from experiments.figures.style import GREY, INK, LOOK, PALE, QUEUE, TOLL, of_a_comparison
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.single import Verification
from experiments.text.cases import case_title, in_order
from experiments.text.labels import a_period, toll_scale, total, total_unit
from sim.arrays import Floats

_PARTS = {
    "Free flow": PALE,
    "Schedule cost": GREY,
    "Mainline queue": QUEUE["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
}


@of_a_comparison
def plot_policies(comparison: Comparison, axes: Panels = None) -> Figure:
    """Social cost under each policy and variant, and set apart on the same scale, the revenue."""
    scenario, cases = comparison.scenario, comparison.with_baseline
    results = [case for case in cases.values() if not isinstance(case, str) and case.converged]
    canvas, labels = case_rows(comparison, list(cases), axes)
    (ax,), scale = canvas.axes, toll_scale(scenario)
    widest = scale * max((result.social_cost for result in results), default=1)
    revenues = [0, *(scale * result.toll_revenue for result in results)]
    apart = (1.45 if canvas.is_narrow else 1.25) * widest - min(revenues)
    for row, (label, case) in enumerate(cases.items()):
        if isinstance(case, str) or not case.converged:
            _write(ax, "no equilibrium", 0, row)
            continue
        parts = scale * _parts(case.solution)
        ax.barh(row, parts, 0.7, parts.cumsum() - parts, color=list(_PARTS.values()))
        if isinstance(case, Verification):
            dots(ax, scale * case.replay.social_cost, row)
        _write(ax, _change(comparison, label), parts.sum(), row)
        if round(case.toll_revenue):
            ax.barh(row, revenue := scale * case.toll_revenue, 0.7, apart, color=TOLL["bottleneck"])
            text = plain(total(scenario, case.toll_revenue, unit=False))
            _write(ax, text, apart + max(revenue, 0), row)
    # In a narrow panel the line would run through the figures.
    if (untolled := comparison.known(UNTOLLED)) and not canvas.is_narrow:
        ax.axvline(scale * untolled.social_cost, color=INK, linewidth=0.6, zorder=0)
    names = (
        {"Schedule cost": "Schedule cost, and trips lost or drawn"} if scenario.elasticity else {}
    )
    keys = [area_key(names.get(name, name), colour) for name, colour in _PARTS.items()]
    if has_revenue := any(round(result.toll_revenue) for result in results):
        ax.annotate("Revenue", (apart, -0.5), va="bottom", annotation_clip=False)
        keys.append(area_key("Revenue, a transfer and no cost", TOLL["bottleneck"]))
    margin = (0.5 if canvas.is_narrow else 0.2) * widest
    right = apart + max(revenues) + margin if has_revenue else widest + margin
    ax.set_yticks(range(len(cases)), labels)
    ticks = [tick for tick in MaxNLocator(5).tick_values(0, widest) if tick <= 1.1 * widest]
    ax.set_xticks([0, ticks[-1]] if canvas.is_narrow else ticks)
    ax.set(xlim=(0, right), ylim=(len(cases) - 0.4, -0.6))
    ax.spines["bottom"].set_bounds(0, 1.1 * widest)
    ax.set_xlabel(f"Social cost ({plain(total_unit(scenario))})", x=0.55 * widest / right)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    about = source(*results, policy=False) if results else plain(scenario.name, 200)
    title = "Social cost, and its change from no policy"
    return canvas.finish(title, about, [*keys, *dot_key(*results)])


@of_a_comparison
def plot_savings(comparison: Comparison, axes: Panels = None) -> Figure:
    """What each policy and variant saves, as a bar; and with ranges, as a line over it."""
    scenario, scale = comparison.scenario, toll_scale(comparison.scenario)
    cases = [label for label in in_order(comparison) if label != UNTOLLED] or [UNTOLLED]
    canvas, labels = case_rows(comparison, cases, axes)
    (ax,), reach = canvas.axes, [0.0]
    for row, entry in enumerate(map(comparison.entries.get, cases)):
        if not entry or (saving := entry.get("saving_min")) is None:
            _write(ax, "no equilibrium", 0, row)
            continue
        colour = TOLL["bottleneck"] if saving >= 0 else QUEUE["bottleneck"]
        ax.barh(row, scale * saving, 0.65, color=colour)
        ends = scale * np.array(entry.get("saving_range_min") or [saving])
        if len(ends) > 1:
            ax.plot(ends, [row, row], color=INK, marker="|", markersize=7, linewidth=1.2)
        _write(ax, plain(total(scenario, saving, unit=False)), max(ends.max(), 0), row)
        reach += [ends.min(), ends.max()]
    width = np.ptp(reach) or 1
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.set_yticks(range(len(cases)), labels)
    ax.set_xlim(min(reach) - 0.02 * width, max(reach) + (0.4 if canvas.is_narrow else 0.16) * width)
    ax.set(ylim=(len(cases) - 0.4, -0.6), xlabel=f"Saving ({plain(total_unit(scenario))})")
    ax.xaxis.set_major_locator(MaxNLocator(3 if canvas.is_narrow else 6))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    keys = [line_key("Its range, under other assumptions")] if comparison.ranges else []
    results = list(comparison.solved.values())
    about = source(*results, policy=False) if results else plain(scenario.name, 200)
    return canvas.finish(f"The saving in social cost, for {a_period(scenario)}", about, keys)


def case_rows(comparison: Comparison, cases: list[str], axes: Panels) -> tuple[Canvas, list[str]]:
    """One panel with a row for each of some policies and variants, and their names."""
    room, height = ((48, 2), 0.36) if len(cases) < 16 else ((96, 1), 0.17)
    if LOOK.get().is_narrow:
        room, height = (24, 3), 0.4
    labels = [wrapped(case_title(comparison, label), *room) for label in cases]
    return Canvas(axes, size=(7.2, 0.7 + len(cases) * height), has_rows=True), labels


def _write(ax: Axes, text: str, x: float, row: int) -> None:
    paper, size = {"facecolor": "white", "linewidth": 0, "pad": 1}, 6 if LOOK.get().is_narrow else 8
    ax.annotate(
        text, (x, row), (5, 0), textcoords="offset points", va="center", size=size, bbox=paper
    )


def _parts(solution: Solution) -> Floats:
    scenario = solution.scenario
    free_flow = scenario.route_minutes @ scenario.weighted_demand.sum(axis=1)
    queues = [solution.mainline_queueing, solution.ramp_queueing]
    return np.array([free_flow, solution.social_cost - free_flow - sum(queues), *queues])


def _change(comparison: Comparison, label: str) -> str:
    entry = comparison.entries[label]
    if not entry.get("replay", {}).get("passed", entry["accuracy"]["converged"]):
        return "NOT CONFIRMED"
    if label == UNTOLLED or entry["saving_min"] is None:
        return ""
    if not (saving := entry["saving_min"]):
        return "no change"
    if comparison.untolled.solution.logsums:  # a share of a logsum would mean nothing
        return plain(("+" if saving < 0 else "") + total(comparison.scenario, -saving, unit=False))
    return f"{-saving / comparison.untolled.social_cost:+.1%}"
