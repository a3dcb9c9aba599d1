"""The figures of speed by place and time, drawn to the road's scale, and those of a fit.

A queue has a length, and so a speed, only where the scenario has a jam density. Distances are in km
from the road's end. A *pace* is the inverse of a speed, in minutes a km.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from analytics import Solution
from analytics.fit.detectors import Counts, Speeds
from analytics.fit.evidence import todays_solution
from experiments.figures.canvas import Canvas, Panels, clock_axis, key_text, plain, source, wrapped
from experiments.figures.delays import (
    NAMES_AND_BAR,
    chosen_cases,
    draw_fitted_times,
    mark_capacity_changes,
    peak_of,
)
from experiments.figures.marks import line_key
from experiments.figures.style import (
    DISTINCT,
    PALE,
    SPEED,
    drawing,
    of_a_comparison,
    require_meaning,
)
from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.results.comparison import Comparison
from experiments.results.fit import Fit
from experiments.text.cases import case_title
from experiments.text.labels import name_of, number, title_of
from sim import Place, Scenario
from sim.arrays import Floats

_CELLS = 240  # along each axis of a map
_SAMPLES = 8  # along each axis of a detector's cell
_LINES_OF_A_MAP = 15  # of text, that its height can hold
_MOST_DETECTORS = 12  # whose counts are drawn


@of_a_comparison
def plot_speed_map(
    comparison: Comparison, axes: Panels = None, policies: Sequence[str] | None = None
) -> Figure:
    """Speed by place and time of day, where queues take up room: a panel for each of some policies.

    Parameters
    ----------
    policies : list of str, optional
        Names of policies or of "variant:NAME". By default no policy, and the best of your own.
    """
    scenario = comparison.scenario
    cases = chosen_cases(comparison, policies, most=2)
    require_meaning(
        all(case.scenario.road.has_spillback for case in cases.values()),
        "queues have a length, and so a speed, only with a jam density",
    )
    times = np.linspace(*peak_of([case.solution for case in cases.values()]), _CELLS + 1)
    canvas = Canvas(
        axes, len(cases), columns=min(len(cases), 2), size=(4.4, 3), share="xy", has_rows=True
    )
    km = np.linspace(0, scenario.km[-1], _CELLS + 1)
    half = km[-1] / 50  # of the height of the frame that marks a capacity change
    heights = {
        Place("bottleneck", ramp): (at - half, at + half) for ramp, at in enumerate(scenario.km)
    }
    changed = [band.ramp for case in cases.values() for band in case.scenario.capacity_bands]
    for case in cases.values():
        altered = np.flatnonzero(case.scenario.capacity != scenario.capacity).tolist()
        changed += altered if len(altered) < len(scenario.ramps) else []
    frames: list[Artist] = []
    for ax, (label, case) in zip(canvas.axes, cases.items(), strict=True):
        speeds = case.solution.waves.speeds((km[1:] + km[:-1]) / 2, (times[1:] + times[:-1]) / 2)
        mesh = _draw_speeds(ax, scenario, times, km, speeds, canvas.is_narrow, changed)
        canvas.name_panel(ax, case_title(comparison, label), spare_letters=NAMES_AND_BAR)
        frames += mark_capacity_changes(ax, case, heights)
    canvas.label("Time of day", "Traffic drives upward")
    if axes is None:
        _add_speed_bar(canvas.axes, mesh, scenario)
    keys = frames[:1]  # the frames all look alike, so one key stands for them
    return canvas.finish(
        "Speed by place and time of day", source(*cases.values(), policy=False), keys
    )


@drawing((Fit, Comparison), "the result of fit, or of compare on a road that was fitted to speeds")
def plot_fit(fit: Fit | Comparison, axes: Panels = None) -> Figure:
    """With speeds, the observed and the fitted map on one scale, and under them any counts: two
    panels or four. Otherwise two panels: the travel times, above the profile of preferred times."""
    result = fit.untolled if isinstance(fit, Comparison) else fit
    solution = todays_solution(result.solution)
    scenario = solution.given
    if not scenario.observed_speeds and isinstance(fit, Fit):
        return draw_fitted_times(fit, axes)
    require_meaning(
        scenario.observed_speeds and scenario.road.has_spillback, "it was not fitted to speeds"
    )
    observed = Speeds.observed(scenario)
    counts = Counts.observed(scenario) if scenario.observed_counts else None
    canvas = Canvas(axes, 4 if counts else 2, columns=2, size=(4.6, 2.7), has_rows=True)
    km = _cell_edges(observed)
    maps = {
        "Observed speeds": observed.values,
        "Fitted speeds": _mean_paces(solution, km, observed.edges),
    }
    for ax, (title, paces) in zip(canvas.axes[:2], maps.items(), strict=True):
        mesh = _draw_speeds(ax, scenario, observed.edges, km, 60 / paces, canvas.is_narrow)
        ax.set_title(title)
    keys: list[Artist] = []
    if counts:
        flows = {"Observed counts": counts.values, "Fitted counts": counts.modelled(solution)}
        keys = _draw_counts(canvas.axes[2:], counts, flows)
        for ax in canvas.axes[2:]:
            ax.set_xlim(canvas.axes[0].get_xlim())
    if not canvas.is_narrow:
        canvas.axes[1].tick_params(labelleft=False)
    if axes is None:
        _add_speed_bar(canvas.axes[:2], mesh, scenario)
    return canvas.finish("The road as its detectors saw it, and as fitted", source(result), keys)


@drawing(Scenario, "a scenario that has the readings of detectors")
def plot_observed(scenario: Scenario, axes: Panels = None) -> Figure:
    """The readings alone, before any fit: a map of the speeds, beside any counts."""
    count = bool(scenario.observed_speeds) + bool(scenario.observed_counts)
    canvas = Canvas(axes, count, size=(5, 3.4), has_rows=True)
    keys: list[Artist] = []
    if scenario.observed_speeds:
        ax, observed = canvas.axes[0], Speeds.observed(scenario)
        km = _cell_edges(observed)
        mesh = _draw_speeds(
            ax, scenario, observed.edges, km, 60 / observed.values, canvas.is_narrow
        )
        ax.set(title="Observed speeds", xlabel="Time of day", ylabel="Traffic drives upward")
        _add_speed_bar([ax], mesh, scenario)
    if scenario.observed_counts:
        counts = Counts.observed(scenario)
        keys = _draw_counts(canvas.axes[-1:], counts, {"Observed counts": counts.values})
    about = f"{plain(scenario.name, 200)}, not yet fitted. Grey is a period with no reading"
    return canvas.finish("The road as its detectors saw it", about, keys)


def _cell_edges(observed: Speeds) -> Floats:
    """Return the km between which each detector stands for the road: halfway to its neighbours."""
    return np.array([0, *(observed.km[1:] + observed.km[:-1]) / 2, observed.scenario.km[-1]])


def _mean_paces(solution: Solution, km: Floats, times: Floats) -> Floats:
    """Return the mean predicted pace in each cell between the edges, by [detector, period]."""
    fractions = (np.arange(_SAMPLES) + 0.5) / _SAMPLES

    def samples(edges: Floats) -> Floats:
        return np.ravel(edges[:-1, None] + np.outer(np.diff(edges), fractions))

    paces = 60 / solution.waves.speeds(samples(km), samples(times)).clip(min=1)
    return np.asarray(paces.reshape(len(km) - 1, _SAMPLES, -1, _SAMPLES).mean(axis=(1, 3)))


def _draw_counts(axes: list[Axes], counts: Counts, flows: dict[str, Floats]) -> list[Artist]:
    """Draw the detectors' `flows` on a panel for each title, and return a key for each line.

    Of many detectors, only some are drawn, which are evenly spread from the first to the last.
    """
    scenario, detectors = counts.scenario, len(counts.rows)
    drawn = np.unique(np.linspace(0, detectors - 1, _MOST_DETECTORS).round().astype(int))[::-1]
    # Neighbours differ in colour, and two of one colour differ in their dashes.
    looks = [(colour, style) for style in ("-", "--") for colour in DISTINCT][: len(drawn)]
    highest = 63 * np.nanmax(list(flows.values()))  # in vehicles an hour, with 5% to spare
    some = f", at {len(drawn)} of {detectors} detectors" if len(drawn) < detectors else ""
    for ax, (title, panel_flows) in zip(axes, flows.items(), strict=True):
        for flow, (colour, style) in zip(panel_flows[drawn], looks, strict=True):
            ax.plot(counts.middles, 60 * flow, style, color=colour, lw=1.1)
        clock_axis(ax, scenario, (counts.edges[0], counts.edges[-1]), "Time of day")
        ax.set(title=title + some, ylabel="Vehicles an hour", ylim=(0, highest))
    return [
        line_key(key_text(f"After {name_of(scenario, 'ramp', ramp)}"), *look)
        for ramp, look in zip(counts.rows[drawn].tolist(), looks, strict=True)
    ]


def _draw_speeds(
    ax: Axes,
    scenario: Scenario,
    times: Floats,
    km: Floats,
    speeds: Floats,
    is_narrow: bool,
    changed: Sequence[int] = (),
) -> QuadMesh:
    """Draw a map of `speeds`, given in km/h, on the one scale of colours that the road has.

    `times` and `km` are the edges of the cells. The scale ends at the highest free-flow speed.
    The `changed` interchanges, such as that of a work zone, are the first to get their names shown.
    """
    km_per_unit, unit = (MILE, "mi") if is_in_miles(scenario) else (1, "km")
    fastest = (60 * np.diff(scenario.km, prepend=0) / scenario.drive.clip(1e-9)).max() / km_per_unit
    mesh = ax.pcolormesh(
        times, km, speeds / km_per_unit, cmap=SPEED, vmin=0, vmax=fastest, rasterized=True
    )
    ax.set_facecolor(PALE)  # where there is no reading
    clock_axis(ax, scenario, (times[0], times[-1]))
    labels = []
    for ramp, at in enumerate(scenario.km / km_per_unit):
        text = f"{title_of(scenario, 'ramp', ramp)}, {number(at, digits=3)}\N{NO-BREAK SPACE}{unit}"
        labels.append(wrapped(text, 20 if is_narrow else 32, lines=3))
    tallest = max(len(label.splitlines()) for label in labels)
    named = _interchanges_to_name(scenario, km[-1] * tallest / _LINES_OF_A_MAP, first=changed)
    ax.set_yticks(scenario.km[named], [labels[ramp] for ramp in named])
    ax.set(xlim=(times[0], times[-1]), ylim=(km[-1], 0))
    return mesh


def _interchanges_to_name(scenario: Scenario, least_gap: float, first: Sequence[int]) -> list[int]:
    """Return the ramps to name: the `first`, the active bottlenecks, and then the busiest.

    One is left out if it is within `least_gap` km of one that is named already.
    """
    named: list[int] = []
    busiest = np.argsort(-scenario.entering - scenario.leaving, kind="stable").tolist()
    for ramp in [*first, *scenario.active_bottlenecks, *busiest]:
        if all(abs(scenario.km[ramp] - scenario.km[other]) > least_gap for other in named):
            named.append(ramp)
    return named


def _add_speed_bar(axes: list[Axes], mesh: QuadMesh, scenario: Scenario) -> None:
    label = f"Speed ({'mph' if is_in_miles(scenario) else 'km/h'})"
    bar = axes[0].figure.colorbar(mesh, ax=axes, label=label, aspect=30, pad=0.02)
    bar.ax.tick_params(labelsize="small")
