"""The figures of a freeway engineer: where and when the delay is, and how long the trip takes.

A *case* is one policy or one variant of a comparison, and a *place* is a mainline bottleneck or an
on-ramp. `speeds` uses this module's choice of cases and of the hours to show.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from analytics import Solution
from analytics.fit import observed
from experiments.figures.canvas import Canvas, Panels, clock_axis, key_text, plain, source, wrapped
from experiments.figures.marks import dots, line_key, on_main_road
from experiments.figures.style import DISTINCT, INK, PALE, QUEUE, TOLL, of_a_comparison
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.fit import Fit
from experiments.results.single import Prediction
from experiments.text.cases import case_title, in_order, most_telling
from experiments.text.labels import name_of, title_of
from experiments.text.terms import terms
from sim import Place, Scenario
from sim.arrays import Floats
from sim.errors import quoted, require, require_known
from sim.model.controls import capacities

NAMES_AND_BAR = 18  # letters of a map's width that its y axis and the colour bar take
_TIMES = 400
_MOST_NAMES = 16
_LEAST_RAMP_WAIT = 0.05  # minutes; a ramp with no longer wait is left out of the delay map


@of_a_comparison
def plot_delay_map(
    comparison: Comparison, axes: Panels = None, policies: Sequence[str] | None = None
) -> Figure:
    """Delay by place and time of day: a heat map for each of some policies, on one scale.

    Parameters
    ----------
    policies : list of str, optional
        Names of policies or of "variant:NAME". By default no policy, and the best of your own.
    """
    scenario = comparison.scenario
    cases = chosen_cases(comparison, policies, most=2)
    solutions = [result.solution for result in cases.values()]
    places = _places_to_map(scenario, solutions)
    edges = np.linspace(*peak_of(solutions), _TIMES + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    waits = np.array(
        [[solution.wait(place)(middles) for place in places] for solution in solutions]
    )
    size = 4.4, float(np.clip(1.2 + 0.2 * len(places), 2, 3.6))
    canvas = Canvas(
        axes, len(cases), columns=min(len(cases), 2), size=size, share="xy", has_rows=True
    )
    scale = Normalize(0, max(waits.max(), 1))
    row_edges = np.arange(len(places) + 1) - 0.5
    heights = {place: (row - 0.5, row + 0.5) for row, place in enumerate(places)}
    named = worth_naming(
        waits.max(axis=(0, 2)), _MOST_NAMES // 2 if canvas.is_narrow else _MOST_NAMES
    )
    names = [_place_name(scenario, places[row], canvas.is_narrow) for row in named]
    frames: list[Artist] = []
    for ax, label, case_waits in zip(canvas.axes, cases, waits, strict=True):
        mesh = ax.pcolormesh(edges, row_edges, case_waits, cmap="OrRd", norm=scale, rasterized=True)
        clock_axis(ax, scenario, (edges[0], edges[-1]))
        ax.set_yticks(named, names)
        ax.set(xlim=(edges[0], edges[-1]), ylim=(row_edges[-1], row_edges[0]))
        canvas.name_panel(ax, case_title(comparison, label), spare_letters=NAMES_AND_BAR)
        frames += mark_capacity_changes(ax, cases[label], heights)
    canvas.label("Time of reaching the place", "Traffic drives upward")
    if axes is None:
        bar = canvas.figure.colorbar(mesh, ax=canvas.axes, label="Wait (min)", aspect=30, pad=0.02)
        bar.ax.tick_params(labelsize="small")
    keys = frames[:1]  # the frames all look alike, so one key stands for them
    title = f"Delay by place and time of day{on_main_road(scenario)}"
    return canvas.finish(title, source(*cases.values(), policy=False), keys)


def _places_to_map(scenario: Scenario, solutions: Sequence[Solution]) -> list[Place]:
    """Return every bottleneck, and each on-ramp that has a queue, from downstream to upstream."""
    places = []
    for ramp in range(len(scenario.ramps)):
        places.append(Place("bottleneck", ramp))
        on_ramp = Place("ramp", ramp)
        if any(solution.queue(on_ramp).max() > _LEAST_RAMP_WAIT for solution in solutions):
            places.append(on_ramp)
    return places


def mark_capacity_changes(
    ax: Axes, result: Prediction, heights: Mapping[Place, tuple[float, float]]
) -> list[Artist]:
    """Frame each period in which a capacity is not the usual one, and return the frames.

    `heights` gives the two edges on the y axis of each place that the panel shows.
    """
    first, last = ax.get_xlim()
    frames: list[Artist] = []
    for place, capacity in capacities(result.scenario.road, result.controls).items():
        for start, end, rate in zip(
            capacity.times, capacity.times[1:], capacity.rates, strict=False
        ):
            if place in heights and rate != capacity.rate and start < last and end > first:
                low, high = heights[place]
                frame = Rectangle(
                    (start, low), end - start, high - low, fill=False, ec=TOLL["bottleneck"], lw=1.3
                )
                frame.set_label("A work zone, or another change of capacity")
                # A white edge keeps the frame in sight on the dark of a jam.
                frame.set_path_effects([withStroke(linewidth=3, foreground="white")])
                frames.append(ax.add_artist(frame))
    return frames


@of_a_comparison
def plot_trip_times(
    comparison: Comparison, axes: Panels = None, policies: Sequence[str] | None = None
) -> Figure:
    """The travel time over the whole road, by time of entering it.

    Each policy has a line, and observed travel times are dots.

    Parameters
    ----------
    policies : list of str, optional
        Names of policies or of "variant:NAME". By default up to seven, with no policy first.
    """
    cases = chosen_cases(comparison, policies, most=1 + len(DISTINCT))
    canvas = Canvas(axes, size=(8.8, 2.3), has_rows=True)
    (ax,) = canvas.axes
    keys: list[Artist] = []
    span = peak_of([result.solution for result in cases.values()], comparison.scenario)
    looks = zip(cycle(DISTINCT), cycle(["-", "--", "-."]))
    for label, result in cases.items():
        colour, style = (INK, "-") if label == UNTOLLED else next(looks)
        _draw_trip_times(ax, result.solution, span, color=colour, linestyle=style)
        keys.append(line_key(key_text(case_title(comparison, label)), colour, style))
    keys += _draw_observations(ax, comparison.scenario)
    clock_axis(ax, comparison.scenario, span, _entry_label(comparison.scenario))
    ax.set_ylabel("End to end (min)")
    title = f"The trip's time{on_main_road(comparison.scenario)}, by when one leaves"
    return canvas.finish(title, source(*cases.values(), policy=False), keys)


def draw_fitted_times(fit: Fit, axes: Panels) -> Figure:
    """Draw a fit to travel times: fitted and observed times, above the preferred times."""
    scenario = fit.scenario
    canvas = Canvas(axes, 2, columns=1, size=(7.5, 2.3), share="x")
    above, below = canvas.axes
    span = peak_of([fit.solution], scenario)
    _draw_trip_times(above, fit.solution, span, color=QUEUE["bottleneck"])
    above.axhline(scenario.free_flow[-1], color=PALE, zorder=0)
    keys = [line_key("Fitted", QUEUE["bottleneck"]), line_key("Free flow", PALE)]
    keys += _draw_observations(above, scenario)
    times = np.linspace(*span, _TIMES)
    hourly = np.zeros(_TIMES)
    for preferred, vehicles in zip(scenario.preferred, scenario.demand.sum(axis=0), strict=True):
        if profile := scenario.profile:
            density = np.interp(times - preferred, profile.times, profile.weights, left=0, right=0)
            hourly += 60 * vehicles * density / np.trapezoid(profile.weights, profile.times)
        else:
            below.axvline(preferred, color=TOLL["ramp"])
    below.fill_between(times, hourly, color=TOLL["ramp"], linewidth=0)
    clock_axis(above, scenario, span, _entry_label(scenario))
    clock_axis(below, scenario, span, f"Preferred {terms(scenario).timed}")
    above.set(ylabel="End to end (min)", ylim=(0, None))
    below.set(ylabel="Vehicles an hour", ylim=(0, None))
    title = (
        f"The fit misses by {fit.rms:.2f} min, at {scenario.capacity_factor:.3g} times the "
        "capacities"
    )
    return canvas.finish(title, source(fit), keys)


def _entry_label(scenario: Scenario) -> str:
    return f"Time of entering at {plain(name_of(scenario, 'ramp', len(scenario.ramps) - 1), 30)}"


def chosen_cases(
    comparison: Comparison, policies: Sequence[str] | None, most: int
) -> dict[str, Prediction]:
    """Return the cases to draw, by label: those that `policies` names, or else up to `most`.

    The default is the untolled case, and then the others as `most_telling` ranks them. They are
    returned in the order of their savings. Only a case that reached an equilibrium can be drawn.
    """
    cases = {
        label: case
        for label, case in comparison.with_baseline.items()
        if isinstance(case, Prediction) and case.converged
    }
    if policies is None:
        ranked = sorted(most_telling(comparison, list(cases)), key=lambda label: label != UNTOLLED)
        labels = [label for label in in_order(comparison) if label in ranked[:most]]
    else:
        labels = [policies] if isinstance(policies, str) else list(policies)
        labels = [
            comparison.results[name].policy if name in comparison.results else name
            for name in labels
        ]
    for label in labels:
        require_known(label, cases, f"there is no equilibrium for {quoted(label)} to draw")
    require(labels, "there is no equilibrium to draw")
    return {label: cases[label] for label in labels}


def peak_of(
    solutions: Sequence[Solution], observing: Scenario | None = None
) -> tuple[float, float]:
    """Return the times to show: from the peak's start at the upstream end to its last arrival.

    If a scenario is given as `observing`, the span also covers its observed travel times.
    """
    times: list[float] = []
    if observing:
        for observation in observing.observed:
            times += [observation.start, observation.end]
    for solution in solutions:
        entry = observed.end_to_end(solution).times
        times.append(np.interp(solution.rush[0], solution.common_clock, entry))
        times.append(np.interp(solution.rush[1], solution.common_clock, solution.times))
    return min(times), max(times)


def _draw_trip_times(ax: Axes, solution: Solution, span: tuple[float, float], **look: str) -> None:
    curve = observed.end_to_end(solution)
    times: Floats = np.union1d(curve.times.clip(*span), span)
    ax.plot(times, curve(times), **look)  # type: ignore[arg-type]


def _draw_observations(ax: Axes, scenario: Scenario) -> list[Artist]:
    """Draw any observed travel times as dots, and return the keys that the legend needs."""
    for observation in scenario.observed:
        dots(
            ax,
            (observation.start + observation.end) / 2,
            observed.travel_minutes(observation, scenario.free_flow[-1]),
        )
        ax.lines[-1].set_markersize(4.5)
    key = Line2D([], [], color=INK, marker="o", markersize=4, ls="", label="Observed")
    return [key] if scenario.observed else []


def worth_naming(longest: Floats, most: int = _MOST_NAMES) -> list[int]:
    """Return the rows of a y axis that get a name, given the longest wait in each row.

    Up to `most` rows all get one. Of more, those with the longest waits are named first, and a row
    is skipped if its name would crowd another.
    """
    least_gap = int(np.ceil(len(longest) / most))
    named: list[int] = []
    for row in np.argsort(-longest.round(1), kind="stable").tolist():
        if all(abs(row - other) >= least_gap for other in named):
            named.append(row)
    return sorted(named)


def _place_name(scenario: Scenario, place: Place, is_narrow: bool) -> str:
    name = title_of(scenario, "ramp", place.ramp) + (" (ramp)" if place.kind == "ramp" else "")
    return wrapped(name, 20 if is_narrow else 36, lines=2)
