"""Who gains and who loses: by preferred time where those are spread, and otherwise by ramp."""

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
    wrapped,
)
from experiments.figures.style import INK, group_colour, of_a_comparison, require_meaning
from experiments.results.comparison import OPTIMUM, UNTOLLED, Comparison
from experiments.results.single import Prediction, simulated
from experiments.results.summary import listed_classes
from experiments.text.cases import case_in_words, case_title
from experiments.text.labels import amount, toll_scale, trip_unit
from experiments.text.terms import terms
from sim import Scenario
from sim.arrays import Floats

_VISIBLE = 0.05  # of the largest change, on a shared scale
_MOST_DOTS = 40


@of_a_comparison
def plot_winners(comparison: Comparison, axes: Panels = None) -> Figure:
    """How much more people pay than with no policy: a panel for each policy or variant that
    changes anyone's cost visibly. Given axes for every policy but none, it draws them all."""
    scenario, untolled = comparison.scenario, comparison.untolled
    require_meaning(untolled.converged, "there is no equilibrium with no policy to measure from")
    changes = {label: more for label, more in comparison.changes.items() if label != UNTOLLED}
    changes = changes or {OPTIMUM: Changes.of(untolled.solution, comparison.optimum.solution)}
    labels = list(changes)
    results = [comparison.solved.get(label) or comparison.optimum for label in labels]
    sizes = np.array([np.nanmax(abs(_in_money(more))) for more in changes.values()])
    shown, rest = worth_a_panel(axes, np.where(sizes > _VISIBLE * sizes.max(), sizes, 0))
    by_time = any(len(more.shares) > 1 for more in changes.values())
    rows = min(len(scenario.ramps), MOST_PANELS) * max(0.16, 0.07 * len(scenario.groups) ** 0.7)
    columns = len(shown) if len(shown) <= 4 else 3 if len(shown) <= 6 else 4
    size = (7 if columns == 1 else 3.4), 2.8 if by_time else max(1 + rows, 2.2)
    canvas = Canvas(axes, len(shown), columns=columns, size=size, share="xy", has_rows=True)
    is_few = len(scenario.classes) <= _MOST_DOTS
    has_dots = bool(is_few and not (by_time or scenario.logit_scale) and simulated(untolled))
    reach = 1.15 * sizes.max() or 1
    for ax, index in zip(canvas.axes, shown, strict=True):
        if by_time:
            _by_preferred_time(ax, changes[labels[index]], reach)
        else:
            _by_row(ax, changes[labels[index]], reach)
        if has_dots:
            _simulated_changes(ax, untolled, results[index])
        if not sizes[index]:
            ax.text(0.52, 0.9, "Nobody's cost changes", transform=ax.transAxes, va="top")
        letters = 34 if columns > 1 or canvas.is_narrow else 80
        ax.set_title(wrapped(case_title(comparison, labels[index]), letters, 3))
    change = f"Change in a trip's cost ({plain(trip_unit(scenario))})"
    keys = [*marks.group_keys(scenario), *(marks.dot_key(untolled) if has_dots else [])]
    if by_time:
        canvas.label(f"Preferred {terms(scenario).timed}", change)
        title = "Who loses, above the line, and who gains. A band spans a group's routes"
        keys.append(marks.line_key("The mean over its routes"))
    else:
        canvas.label(change, "")
        title = "Who gains, to the left, and who loses, to the right"
    title += marks.of_many(len(shown), len(sizes) - len(rest), "policies")
    same = "; ".join(case_in_words(comparison, labels[index]) for index in rest)
    most = sizes[rest].max(initial=0) / toll_scale(scenario)
    by = f" by more than {amount(scenario, most)}" if most else ""
    note = f"Nobody's cost changes{by} with: {same}." if rest else ""
    return canvas.finish(title, source(untolled, *results, policy=False), keys, note)


def _in_money(changes: Changes) -> Floats:
    scenario = changes.after.given
    return np.asarray(toll_scale(scenario) * scenario.worth[:, None] * changes.noticed())


def _by_preferred_time(ax: Axes, changes: Changes, reach: float) -> None:
    scenario, more = changes.after.given, _in_money(changes)
    for group in np.flatnonzero(np.isfinite(more).any(axis=(0, 2))).tolist():
        known = np.isfinite(more[:, group, 0])
        own, times = more[known, group], scenario.preferred[group] + changes.offsets
        colour = group_colour(scenario, group)
        ax.fill_between(times, own.min(axis=0), own.max(axis=0), color=colour, alpha=0.3, lw=0)
        ax.plot(times, np.average(own, 0, scenario.demand[known, group]), color=colour)
    if worst := changes.extreme(1, in_money=True):
        point = worst.preferred, float(np.nanmax(more))
        text = plain(f"up to {amount(scenario, worst.minutes, worst.group)}")
        ax.annotate(text, point, (0, 2), textcoords="offset points", ha="center", size="small")
    ax.axhline(0, color=INK, linewidth=0.6)
    first, last = changes.offsets[[0, -1]]
    clock_axis(ax, scenario, (first + scenario.preferred.min(), last + scenario.preferred.max()))
    ax.set_ylim(-1.08 * reach, 1.08 * reach)


def _by_row(ax: Axes, changes: Changes, reach: float) -> None:
    """Where a row has several routes, its bar runs from the best gain to the worst loss."""
    scenario, more = changes.after.given, _in_money(changes)[:, :, 0]
    lowest, highest = (_over_routes(scenario, more, pick) for pick in (np.fmin.at, np.fmax.at))
    rows, groups = np.nonzero(np.isfinite(lowest))
    left, right = np.minimum(lowest[rows, groups], 0), np.maximum(highest[rows, groups], 0)
    colours = [group_colour(scenario, group) for group in groups.tolist()]
    ax.axvline(0, color=INK, linewidth=0.6)
    thickness = 0.8 / len(scenario.groups)
    ax.barh(_heights(scenario, rows, groups), right - left, thickness, left, color=colours)
    marks.route_rows(ax, scenario)
    ax.set_xlim(-reach, reach)


def _over_routes(scenario: Scenario, values: Floats, pick: Callable[..., None]) -> Floats:
    by_row = np.full((len(scenario.ramps), len(scenario.groups)), np.nan)
    pick(by_row, marks.rows_of(scenario), values)
    return by_row


def _heights(scenario: Scenario, rows: object, groups: object) -> Floats:
    return np.asarray(
        np.asarray(rows) - 0.4 + 0.8 * (np.asarray(groups) + 0.5) / len(scenario.groups)
    )


def _simulated_changes(ax: Axes, before: Prediction, after: Prediction) -> None:
    scenario = before.scenario
    if listed_classes(scenario) == listed_classes(after.scenario):
        routes, groups = np.transpose(listed_classes(scenario))
        change = after.costs["simulated_cost_min"] - before.costs["simulated_cost_min"]
        worth = toll_scale(scenario) * scenario.worth[groups]
        marks.dots(
            ax,
            worth * change.to_numpy(),
            _heights(scenario, marks.rows_of(scenario)[routes], groups),
        )
