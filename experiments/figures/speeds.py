"""Speed by place and time, to the road's scale: the map that a traffic engineer reads every day."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from analytics.fit.detectors import Counts, Speeds
from experiments.figures.canvas import Canvas, Panels, clock_axis, plain, source, wrapped
from experiments.figures.delays import chosen_cases, fitted_times, mark_bands, peak_of
from experiments.figures.marks import line_key
from experiments.figures.style import drawing, of_a_comparison, ramp_colour, require_meaning
from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.results.comparison import Comparison
from experiments.results.fit import Fit
from experiments.text.cases import case_title
from experiments.text.labels import name_of, number, title_of
from sim import Place, Scenario
from sim.arrays import Floats

_CELLS = 240
_SAMPLES = 8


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
    scenario, cases = comparison.scenario, chosen_cases(comparison, policies, 2)
    require_meaning(
        all(case.scenario.jam_density for case in cases.values()),
        "queues have a length, and so a speed, only with a jam density",
    )
    times = np.linspace(*peak_of([case.solution for case in cases.values()]), _CELLS + 1)
    canvas = Canvas(
        axes, len(cases), columns=min(len(cases), 2), size=(4.4, 3), share="xy", has_rows=True
    )
    km, keys = np.linspace(0, scenario.km[-1], _CELLS + 1), list[Artist]()
    for ax, (label, case) in zip(canvas.axes, cases.items(), strict=True):
        speeds = case.solution.waves.speeds((km[1:] + km[:-1]) / 2, (times[1:] + times[:-1]) / 2)
        mesh = speed_panel(ax, scenario, times, km, speeds, canvas.is_narrow)
        ax.set_title(wrapped(case_title(comparison, label), canvas.letters - 12, 3))
        half = km[-1] / 80
        heights = {
            Place("bottleneck", row): (at - half, at + half) for row, at in enumerate(scenario.km)
        }
        keys += mark_bands(ax, case, heights)
    canvas.label("Time of day", "Traffic drives upward")
    if axes is None:
        speed_bar(canvas.axes, mesh, scenario)
    return canvas.finish(
        "Speed by place and time of day", source(*cases.values(), policy=False), keys[:1]
    )


@drawing((Fit, Comparison), "the result of fit, or of compare on a road that was fitted to speeds")
def plot_fit(fit: Fit | Comparison, axes: Panels = None) -> Figure:
    """With speeds, the observed and the fitted map on one scale, and under them any counts: two
    panels or four. Otherwise two panels: the travel times, above the profile of preferred times."""
    result, scenario = fit.untolled if isinstance(fit, Comparison) else fit, fit.scenario
    if not scenario.observed_speeds and isinstance(fit, Fit):
        return fitted_times(fit, axes)
    require_meaning(
        scenario.observed_speeds and scenario.jam_density, "it was not fitted to speeds"
    )
    speeds, keys = Speeds.observed(scenario), list[Artist]()
    counts = Counts.observed(scenario) if scenario.observed_counts else None
    canvas = Canvas(axes, 4 if counts else 2, columns=2, size=(4.6, 2.7), has_rows=True)
    km = np.r_[0, (speeds.km[1:] + speeds.km[:-1]) / 2, scenario.km[-1]]
    # As the detectors would have it: the mean pace over each one's road, and through each band.
    parts = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    places, times = (
        (edges[:-1, None] + np.outer(np.diff(edges), parts)).ravel() for edges in (km, speeds.edges)
    )
    paces = 60 / result.solution.waves.speeds(places, times).clip(1)
    paces = paces.reshape(len(speeds.km), _SAMPLES, -1, _SAMPLES).mean(axis=(1, 3))
    for ax, title, own in zip(
        canvas.axes, ("Observed", "Fitted"), (speeds.values, paces), strict=False
    ):
        mesh = speed_panel(ax, scenario, speeds.edges, km, 60 / own, canvas.is_narrow)
        ax.set_title(title)
    if counts:
        flows = (counts.values, counts.modelled(result.solution))
        titles = ("Observed counts", "Fitted counts")
        for ax, title, own in zip(canvas.axes[2:], titles, flows, strict=True):
            for row, line in zip(counts.rows.tolist(), own, strict=True):
                ax.plot(counts.middles, 60 * line, color=ramp_colour(scenario, row), lw=1.1)
            clock_axis(ax, scenario, (counts.edges[0], counts.edges[-1]), "Time of day")
            ax.set(
                title=title,
                ylabel="Vehicles an hour",
                ylim=(0, 63 * np.nanmax(flows)),
                xlim=canvas.axes[0].get_xlim(),
            )
        ends = dict.fromkeys(counts.rows[[-1, 0]].tolist())
        keys = [
            line_key(
                f"Counts after {plain(name_of(scenario, 'ramp', row))}", ramp_colour(scenario, row)
            )
            for row in ends
        ]
    if not canvas.is_narrow:
        canvas.axes[1].tick_params(labelleft=False)
    if axes is None:
        speed_bar(canvas.axes[:2], mesh, scenario)
    return canvas.finish("The road as its detectors saw it, and as fitted", source(result), keys)


def speed_panel(
    ax: Axes, scenario: Scenario, times: Floats, km: Floats, speeds: Floats, is_narrow: bool
) -> QuadMesh:
    """`times` and `km` are the edges of the cells. Every panel of a road is on one scale."""
    unit, name = (MILE, "mi") if is_in_miles(scenario) else (1, "km")
    fastest = (60 * np.diff(scenario.km, prepend=0) / scenario.drive.clip(1e-9)).max() / unit
    mesh = ax.pcolormesh(
        times, km, speeds / unit, cmap="RdYlGn", vmin=0, vmax=fastest, rasterized=True
    )
    clock_axis(ax, scenario, (times[0], times[-1]))
    named: list[int] = []
    for row in np.argsort(-scenario.entering - scenario.leaving, kind="stable").tolist():
        if all(abs(scenario.km[row] - scenario.km[other]) > km[-1] / 16 for other in named):
            named.append(row)
    names = (plain(title_of(scenario, "ramp", row), 12 if is_narrow else 24) for row in named)
    marks = [
        f"{text}, {number(scenario.km[row] / unit)} {name}"
        for text, row in zip(names, named, strict=True)
    ]
    ax.set_yticks(scenario.km[named], marks)
    ax.set(xlim=(times[0], times[-1]), ylim=(km[-1], 0))
    return mesh


def speed_bar(axes: list[Axes], mesh: QuadMesh, scenario: Scenario) -> None:
    label = f"Speed ({'mph' if is_in_miles(scenario) else 'km/h'})"
    bar = axes[0].figure.colorbar(mesh, ax=axes, label=label, aspect=30, pad=0.02)
    bar.ax.tick_params(labelsize="small")
