"""The figure of who gains and who loses under each policy, against no policy.

If commuters' preferred times are spread, the change in the cost of a trip is drawn against the
preferred time. Otherwise it is a bar for each group in each row, where a row is a ramp or an exit,
as `marks` explains.
"""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytics.welfare import Changes
from experiments.figures import marks
from experiments.figures.canvas import (
    MOST_PANELS,
    Canvas,
    Panels,
    clock_axis,
    plain,
    source,
    worth_a_panel,
)
from experiments.figures.style import INK, group_colour, of_a_comparison, require_meaning
from experiments.results.comparison import OPTIMUM, Comparison
from experiments.results.single import Prediction, simulated
from experiments.results.summary import listed_classes
from experiments.text.cases import case_in_words, case_title, in_order
from experiments.text.labels import amount_at_most, toll_scale, trip_unit
from experiments.text.outcomes import greatest_change
from experiments.text.terms import terms
from sim import Scenario
from sim.arrays import Floats, Ints

_LEAST_VISIBLE_SHARE = 0.05  # of the largest change, on a shared scale
_MOST_DOTS = 40


@of_a_comparison
def plot_winners(comparison: Comparison, axes: Panels = None) -> Figure:
    """How much more people pay than with no policy: a panel for each policy or variant that
    changes anyone's cost visibly. Given axes for every policy but none, it draws them all."""
    scenario = comparison.scenario
    untolled = comparison.untolled
    require_meaning(untolled.converged, "there is no equilibrium with no policy to measure from")
    known = [label for label in in_order(comparison)[1:] if label in comparison.changes]
    changes = {label: comparison.changes[label] for label in known}
    if not changes:
        changes = {OPTIMUM: Changes.of(untolled.solution, comparison.optimum.solution)}
    labels = list(changes)
    results = [comparison.solved.get(label) or comparison.optimum for label in labels]
    sizes = np.array([np.nanmax(abs(_in_money(change))) for change in changes.values()])
    is_visible = sizes > _LEAST_VISIBLE_SHARE * sizes.max()
    shown, rest = worth_a_panel(axes, np.where(is_visible, sizes, 0))
    by_time = any(len(change.shares) > 1 for change in changes.values())
    canvas = _canvas(axes, scenario, len(shown), by_time=by_time)
    is_few = len(scenario.classes) <= _MOST_DOTS
    has_dots = bool(is_few and not (by_time or scenario.logit_scale) and simulated(untolled))
    limit = 1.15 * sizes.max() or 1
    for ax, index in zip(canvas.axes, shown, strict=True):
        if by_time:
            _draw_by_preferred_time(ax, changes[labels[index]], limit)
        else:
            _draw_by_row(ax, changes[labels[index]], limit)
        if has_dots:
            _draw_simulated_changes(ax, untolled, results[index])
        if not sizes[index]:
            ax.text(0.52, 0.9, "Nobody's cost changes", transform=ax.transAxes, va="top")
        canvas.name_panel(ax, case_title(comparison, labels[index]), spare_letters=4)
    axis_label = f"Change in a trip's cost ({plain(trip_unit(scenario))})"
    keys = marks.group_keys(scenario)
    if has_dots:
        keys += marks.dot_key(untolled)
    if by_time:
        canvas.label(f"Preferred {terms(scenario).timed}", axis_label)
        title = "Who loses, above the line, and who gains. A band spans a group's routes"
        if scenario.has_spread:
            title += " and values of time"
        keys.append(marks.line_key("The mean over its routes"))
    else:
        canvas.label(axis_label, "")
        title = "Who gains, to the left, and who loses, to the right"
    title += marks.of_many(len(shown), len(sizes) - len(rest), "policies")
    note = _note_on_left_out(comparison, [labels[index] for index in rest], sizes[rest])
    return canvas.finish(title, source(untolled, *results, policy=False), keys, note)


def _canvas(axes: Panels, scenario: Scenario, count: int, *, by_time: bool) -> Canvas:
    """Return a canvas of `count` panels, which are tall enough for their bars if they have any."""
    if count <= 4:
        columns = count
    elif count <= 6:
        columns = 3
    else:
        columns = 4
    if by_time:
        height = 2.8
    else:
        row_inches = max(0.16, 0.07 * len(scenario.groups) ** 0.7)
        height = max(1 + min(len(scenario.ramps), MOST_PANELS) * row_inches, 2.2)
    width = 7 if columns == 1 else 3.4
    return Canvas(axes, count, columns=columns, size=(width, height), share="xy", has_rows=True)


def _note_on_left_out(comparison: Comparison, labels: list[str], sizes: Floats) -> str:
    """Return a sentence that names the cases whose changes are too small for a panel, if any."""
    if not labels:
        return ""
    names = "; ".join(case_in_words(comparison, label) for label in labels)
    minutes = sizes.max() / toll_scale(comparison.scenario)
    bound = f" by more than {amount_at_most(comparison.scenario, minutes)}" if minutes else ""
    return f"Nobody's cost changes{bound} with: {names}."


def _in_money(changes: Changes) -> Floats:
    """Return the change in a trip's cost, by [route, group, preferred time].

    It is in money at each group's own value of time, or in minutes if the scenario has none.
    """
    scenario = changes.after.given
    return np.asarray(toll_scale(scenario) * scenario.worth[:, None] * changes.noticed())


def _draw_by_preferred_time(ax: Axes, changes: Changes, limit: float) -> None:
    """Draw each group's mean change as a line, in an area that spans those of its routes."""
    scenario = changes.after.given
    extra_cost = _in_money(changes)
    for group in range(len(scenario.groups)):
        is_member = (scenario.demand > 0) & (scenario.group_of == group)
        is_member &= np.isfinite(extra_cost[:, :, 0])
        if not is_member.any():
            continue
        by_class = extra_cost[is_member]
        times = scenario.preferred[group] + changes.offsets
        colour = group_colour(scenario, group)
        ax.fill_between(
            times, by_class.min(axis=0), by_class.max(axis=0), color=colour, alpha=0.3, lw=0
        )
        mean = np.average(by_class, axis=0, weights=scenario.demand[is_member])
        ax.plot(times, mean, color=colour)
    if worst := changes.extreme(1, in_money=True):
        point = worst.preferred, float(np.nanmax(extra_cost))
        text = plain(f"up to {greatest_change(changes, worst)}")
        ax.annotate(text, point, (0, 2), textcoords="offset points", ha="center", size="small")
    ax.axhline(0, color=INK, linewidth=0.6)
    first, last = changes.offsets[[0, -1]]
    clock_axis(ax, scenario, (first + scenario.preferred.min(), last + scenario.preferred.max()))
    ax.set_ylim(-1.08 * limit, 1.08 * limit)


def _draw_by_row(ax: Axes, changes: Changes, limit: float) -> None:
    """Draw a bar for each group in each row, from 0 to the change in its cost.

    Where a row has several routes, the bar runs from the largest gain to the largest loss.
    """
    scenario = changes.after.given
    extra_cost = _in_money(changes)[:, :, 0]
    lowest = _over_routes(scenario, extra_cost, np.fmin.at)
    highest = _over_routes(scenario, extra_cost, np.fmax.at)
    rows, groups = np.nonzero(np.isfinite(lowest))
    left, right = np.minimum(lowest[rows, groups], 0), np.maximum(highest[rows, groups], 0)
    colours = [group_colour(scenario, group) for group in groups.tolist()]
    ax.axvline(0, color=INK, linewidth=0.6)
    thickness = marks.BARS_HEIGHT / len(scenario.groups)
    positions = _bar_positions(scenario, rows, groups)
    ax.barh(positions, right - left, height=thickness, left=left, color=colours)
    marks.route_rows(ax, scenario)
    ax.set_xlim(-limit, limit)


def _over_routes(scenario: Scenario, values: Floats, pick: Callable[..., None]) -> Floats:
    """Reduce values by [route, group] to [row, group], keeping the one that `pick` chooses."""
    by_row = np.full((len(scenario.ramps), len(scenario.groups)), np.nan)
    pick(by_row, np.ix_(marks.rows_of(scenario), scenario.group_of), values)
    return by_row


def _bar_positions(scenario: Scenario, rows: Ints, groups: Ints) -> Floats:
    """Return where on the y axis the middle of each group's bar lies, within its row."""
    row_edges = rows - marks.BARS_HEIGHT / 2
    return np.asarray(row_edges + marks.BARS_HEIGHT * (groups + 0.5) / len(scenario.groups))


def _draw_simulated_changes(ax: Axes, before: Prediction, after: Prediction) -> None:
    """Draw each class's simulated change as a dot, if both results have the same classes."""
    scenario = before.scenario
    if listed_classes(scenario) == listed_classes(after.scenario):
        routes, groups = np.transpose(listed_classes(scenario))
        change = after.costs["simulated_cost_min"] - before.costs["simulated_cost_min"]
        worth = toll_scale(scenario) * scenario.worth[groups]
        marks.dots(
            ax,
            worth * change.to_numpy(),
            _bar_positions(scenario, marks.rows_of(scenario)[routes], groups),
        )
