"""Policies side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from analytics import Solution, welfare
from experiments.figures.canvas import (
    MOST_PANELS,
    Canvas,
    Panels,
    plain,
    source,
    worth_a_panel,
    wrapped,
)
from experiments.figures.marks import (
    area_key,
    dot_key,
    dots,
    group_keys,
    line_key,
    of_many,
    route_rows,
    rows_of,
)
from experiments.figures.style import (
    GREY,
    INK,
    LOOK,
    PALE,
    QUEUE,
    TOLL,
    group_colour,
    of_a_comparison,
)
from experiments.runs.comparison import OPTIMUM, UNTOLLED, Comparison
from experiments.runs.results import Prediction, Verification, simulated
from experiments.runs.summary import listed_classes
from experiments.text.cases import case_in_words, case_title
from experiments.text.labels import (
    a_period,
    amount,
    toll_scale,
    total,
    total_unit,
    trip_unit,
)
from sim.arrays import Floats

_PARTS = {
    "Free flow": PALE,
    "Schedule cost": GREY,
    "Mainline queue": QUEUE["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
}
_VISIBLE = 0.05  # of the largest change, on a shared scale


@of_a_comparison
def plot_policies(comparison: Comparison, axes: Panels = None) -> Figure:
    """Social cost under each policy and variant, and set apart on the same scale, the revenue."""
    scenario, cases = comparison.scenario, comparison.with_baseline
    results = [case for case in cases.values() if not isinstance(case, str)]
    canvas, labels = case_rows(comparison, list(cases), axes)
    (ax,), scale = canvas.axes, toll_scale(scenario)
    widest = scale * max((result.social_cost for result in results), default=1)
    revenues = [0, *(scale * result.toll_revenue for result in results)]
    apart = (1.45 if canvas.is_narrow else 1.25) * widest - min(revenues)
    for row, (label, case) in enumerate(cases.items()):
        if isinstance(case, str):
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
    cases = [label for label in comparison.cases if label != UNTOLLED] or [UNTOLLED]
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
    share = entry["saving_min"] / comparison.untolled.social_cost
    return f"{-share:+.1%}" if share else "no change"


@of_a_comparison
def plot_winners(comparison: Comparison, axes: Panels = None) -> Figure:
    """How much more each class pays than with no policy: a panel for each policy or variant that
    changes any visibly. Given axes for every policy but none, it draws them all."""
    scenario, untolled = comparison.scenario, comparison.untolled
    others = {label: case for label, case in comparison.solved.items() if label != UNTOLLED}
    labels, results = zip(*(others or {OPTIMUM: comparison.optimum}).items(), strict=True)
    worth = toll_scale(scenario) * scenario.worth
    changes = [
        worth * _by_row(case.solution, welfare.cost_changes(untolled.solution, case.solution))
        for case in results
    ]
    sizes = np.array([np.nanmax(abs(change)) for change in changes])
    shown, rest = worth_a_panel(axes, np.where(sizes > _VISIBLE * sizes.max(), sizes, 0))
    rows = min(len(scenario.ramps), MOST_PANELS) * max(0.16, 0.07 * len(scenario.groups) ** 0.7)
    columns = len(shown) if len(shown) <= 4 else 3 if len(shown) <= 6 else 4
    size = (7 if columns == 1 else 3.4), max(1 + rows, 2.2)
    canvas = Canvas(axes, len(shown), columns=columns, size=size, share="xy", has_rows=True)
    ramps, groups = np.nonzero(np.isfinite(_by_row(untolled.solution, untolled.solution.costs)))
    thickness = 0.8 / len(scenario.groups)
    y = ramps - 0.4 + thickness * (groups + 0.5)
    colours = [group_colour(scenario, group) for group in groups.tolist()]
    reach = 1.15 * sizes.max() or 1
    for ax, index in zip(canvas.axes, shown, strict=True):
        ax.axvline(0, color=INK, linewidth=0.6)
        ax.barh(y, changes[index][ramps, groups], thickness, color=colours)
        if len(y) <= 40 and simulated(untolled):
            change = np.subtract(_simulated(results[index]), _simulated(untolled))
            dots(ax, worth[groups] * change[ramps, groups], y)
        if not sizes[index]:
            ax.text(0.52, 0.9, "Nobody's cost changes", transform=ax.transAxes, va="top")
        route_rows(ax, scenario)
        ax.set_xlim(-reach, reach)
        letters = 34 if columns > 1 or canvas.is_narrow else 80
        ax.set_title(wrapped(case_title(comparison, labels[index]), letters, 3))
    canvas.label(f"Change in a trip's cost ({plain(trip_unit(scenario))})", "")
    title = "Who gains, to the left, and who loses, to the right"
    title += of_many(len(shown), len(sizes) - len(rest), "policies")
    same = "; ".join(case_in_words(comparison, labels[index]) for index in rest)
    most = sizes[rest].max(initial=0) / toll_scale(scenario)
    by = f" by more than {amount(scenario, most)}" if most else ""
    note = f"Nobody's cost changes{by} with: {same}." if rest else ""
    keys = [*group_keys(scenario), *(dot_key(untolled) if len(y) <= 40 else [])]
    return canvas.finish(title, source(untolled, *results, policy=False), keys, note)


def _by_row(solution: Solution, values: Floats) -> Floats:
    """The mean of each group's `values` by ramp; or by exit, where there is only one entry."""
    scenario = solution.scenario
    rows, weights = rows_of(scenario), np.where(np.isnan(values), 0, scenario.demand)
    totals, vehicles = np.zeros((2, len(scenario.ramps), len(scenario.groups)))
    np.add.at(totals, rows, np.nan_to_num(values) * weights)
    np.add.at(vehicles, rows, weights)
    return np.asarray(totals / np.where(vehicles > 0, vehicles, np.nan))


def _simulated(result: Prediction) -> Floats:
    costs = np.full(result.solution.costs.shape, np.nan)
    classes = tuple(np.transpose(listed_classes(result.solution.scenario)))
    costs[classes] = result.costs["simulated_cost_min"]
    return _by_row(result.solution, costs)
