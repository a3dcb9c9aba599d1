"""The figures that set policies side by side: their social costs, and their savings.

Each has a horizontal bar for each *case*, which is one policy or one variant of a comparison.
Amounts are in money if the scenario has a value of time, and otherwise in vehicle-minutes.
"""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from analytics import Solution
from experiments.figures.canvas import Canvas, Panels, plain, source, wrapped
from experiments.figures.marks import area_key, dot_key, dots, line_key
from experiments.figures.style import DISTINCT, GREY, INK, LOOK, PALE, QUEUE, TOLL, of_a_comparison
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.single import Verification
from experiments.text.cases import case_title, in_order
from experiments.text.cautions import REAL_DRIVERS
from experiments.text.labels import a_period, toll_scale, total, total_unit
from sim import Scenario
from sim.arrays import Floats

_OTHER_TRAFFIC = "Delay to other traffic"
_PARTS = {
    "Free flow": PALE,
    "Schedule cost": GREY,
    "Mainline queue": QUEUE["bottleneck"],
    "Ramp queue": QUEUE["ramp"],
    _OTHER_TRAFFIC: DISTINCT[3],
}


@of_a_comparison
def plot_policies(comparison: Comparison, axes: Panels = None) -> Figure:
    """Social cost under each policy and variant, and set apart on the same scale, the revenue."""
    scenario = comparison.scenario
    cases = {label: comparison.with_baseline[label] for label in in_order(comparison)}
    # A case that could not be solved is a string, which says why.
    results = [case for case in cases.values() if not isinstance(case, str) and case.converged]
    canvas, labels = _case_rows(comparison, list(cases), axes)
    (ax,) = canvas.axes
    scale = toll_scale(scenario)
    widest = scale * max((result.social_cost for result in results), default=1)
    revenues = [0, *(scale * result.toll_revenue for result in results)]
    # The bars of revenue start to the right of those of cost, with space for any negative ones.
    revenue_origin = (1.8 if canvas.is_narrow else 1.25) * widest - min(revenues)
    for row, (label, case) in enumerate(cases.items()):
        if isinstance(case, str) or not case.converged:
            _write(ax, _why_no_bar(comparison, label), 0, row)
            continue
        parts = scale * _cost_parts(case.solution)
        ax.barh(row, parts, height=0.7, left=parts.cumsum() - parts, color=list(_PARTS.values()))
        if isinstance(case, Verification):
            dots(ax, scale * case.replay.social_cost, row)
        _write(ax, _change_in_words(comparison, label), parts.sum(), row)
        if round(case.toll_revenue):
            revenue = scale * case.toll_revenue
            ax.barh(row, revenue, height=0.7, left=revenue_origin, color=TOLL["bottleneck"])
            text = plain(total(scenario, case.toll_revenue, unit=False))
            _write(ax, text, revenue_origin + max(revenue, 0), row)
    untolled = comparison.known(UNTOLLED)
    if untolled and not canvas.is_narrow:  # in a narrow panel the line would cross the numbers
        ax.axvline(scale * untolled.social_cost, color=INK, linewidth=0.6, zorder=0)
    keys = _part_keys(comparison)
    margin = (0.5 if canvas.is_narrow else 0.2) * widest
    if any(round(result.toll_revenue) for result in results):
        ax.annotate("Revenue", (revenue_origin, -0.5), va="bottom", annotation_clip=False)
        keys.append(area_key("Revenue, a transfer and no cost", TOLL["bottleneck"]))
        right = revenue_origin + max(revenues) + margin
    else:
        right = widest + margin
    ax.set_yticks(range(len(cases)), labels)
    ax.set_ylim(len(cases) - 0.4, -0.6)
    _cost_axis(ax, scenario, widest, right, is_narrow=canvas.is_narrow)
    about = source(*results, policy=False) if results else plain(scenario.name, 200)
    title = "Social cost, and its change from no policy"
    note = str(REAL_DRIVERS) if any(result.scenario.has_priced_lanes for result in results) else ""
    return canvas.finish(title, about, [*keys, *dot_key(*results)], note)


def _part_keys(comparison: Comparison) -> list[Artist]:
    """Return the keys of `_PARTS`. That of the schedule cost names all else that its bar holds."""
    rest = "Schedule cost"
    if comparison.has_other_facilities:
        rest += ", access"
    if comparison.scenario.elasticity:
        rest += ", and trips lost or drawn"
    return [
        area_key(rest if name == "Schedule cost" else name, colour)
        for name, colour in _PARTS.items()
        if name != _OTHER_TRAFFIC or comparison.has_parallel_roads
    ]


def _cost_axis(
    ax: Axes, scenario: Scenario, widest: float, right: float, *, is_narrow: bool
) -> None:
    """Let x run to `right`, but draw its axis only under the costs, which reach `widest`."""
    axis_end = 1.1 * widest
    ticks = [tick for tick in MaxNLocator(5).tick_values(0, widest) if tick <= axis_end]
    ax.set_xticks([0, ticks[-1]] if is_narrow else ticks)
    ax.set_xlim(0, right)
    ax.spines["bottom"].set_bounds(0, axis_end)
    ax.set_xlabel(f"Social cost ({plain(total_unit(scenario))})", x=0.55 * widest / right)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


@of_a_comparison
def plot_savings(comparison: Comparison, axes: Panels = None) -> Figure:
    """What each policy and variant saves, as a bar; and with ranges, as a line over it."""
    scenario = comparison.scenario
    scale = toll_scale(scenario)
    cases = [label for label in in_order(comparison) if label != UNTOLLED] or [UNTOLLED]
    canvas, labels = _case_rows(comparison, cases, axes)
    (ax,) = canvas.axes
    reach = [0.0]  # the values that the x axis must cover
    for row, label in enumerate(cases):
        entry = comparison.entries.get(label) or {}
        saving = entry.get("saving_min")
        if saving is None:
            _write(ax, _why_no_bar(comparison, label), 0, row)
            continue
        colour = TOLL["bottleneck"] if saving >= 0 else QUEUE["bottleneck"]
        ax.barh(row, scale * saving, height=0.65, color=colour)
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


def _case_rows(comparison: Comparison, cases: list[str], axes: Panels) -> tuple[Canvas, list[str]]:
    """Return a canvas whose one panel is tall enough for a row for each case, and their names."""
    if LOOK.get().is_narrow:
        letters, lines = 24, 6
    else:
        letters, lines = (48, 3) if len(cases) < 16 else (96, 1)
    labels = [wrapped(case_title(comparison, label), letters, lines) for label in cases]
    most_lines = max(len(label.splitlines()) for label in labels)
    row_inches = 0.17 if lines == 1 else max(0.36, 0.15 * most_lines)
    return Canvas(axes, size=(7.2, 0.7 + len(cases) * row_inches), has_rows=True), labels


def _why_no_bar(comparison: Comparison, label: str) -> str:
    return "first day only" if comparison.has_first_day_alone(label) else "no equilibrium"


def _write(ax: Axes, text: str, x: float, row: int) -> None:
    """Write a text in a row, just to the right of `x`, on a white ground."""
    ax.annotate(
        text,
        xy=(x, row),
        xytext=(8, 0),
        textcoords="offset points",
        va="center",
        size=6 if LOOK.get().is_narrow else 8,
        bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
    )


def _cost_parts(solution: Solution) -> Floats:
    """Return the social cost in the parts of `_PARTS`. Schedule cost is what the others leave."""
    scenario = solution.scenario
    free_flow = (
        scenario.minutes_by_facility * (solution.vehicles_by_facility @ scenario.worth)
    ).sum()
    queues = [solution.mainline_queueing, solution.ramp_queueing, solution.delay_to_others]
    return np.array([free_flow, solution.social_cost - free_flow - sum(queues), *queues])


def _change_in_words(comparison: Comparison, label: str) -> str:
    """Return the text beside a bar: the change in social cost from no policy, as "-12.3%"."""
    entry = comparison.entries[label]
    if not entry.get("replay", {}).get("passed", entry["accuracy"]["converged"]):
        return "NOT CONFIRMED"
    if label == UNTOLLED or entry["saving_min"] is None:
        return ""
    saving = entry["saving_min"]
    if not saving:
        return "no change"
    if comparison.untolled.solution.logsums:  # under logit, a percentage would mean nothing
        return plain(("+" if saving < 0 else "") + total(comparison.scenario, -saving, unit=False))
    return f"{-saving / comparison.untolled.social_cost:+.1%}"
