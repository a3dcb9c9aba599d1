"""The figure of the facilities: the flow, travel time and toll of each, through the peak."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from experiments.figures.canvas import Canvas, Panels, clock_axis, plain, source
from experiments.figures.delays import chosen_cases
from experiments.figures.marks import key_width, line_key
from experiments.figures.style import DISTINCT, INK, drawing, require_meaning
from experiments.results.comparison import Comparison
from experiments.results.facilities import QUARTER, Use, speeds
from experiments.results.single import Result
from experiments.text import facilities
from experiments.text.cases import case_title
from experiments.text.cautions import REAL_DRIVERS
from experiments.text.labels import is_in_miles, toll_scale, trip_unit
from sim import Scenario
from sim.arrays import Floats
from sim.errors import require
from sim.model.road import MILE

_MOST_CASES = 6
_WIDTH = 8.8  # inches, of all the panels of a row
_STYLES = ("-", "--", "-.", ":")


@drawing((Result, Comparison), "the result of solve, verify, replay or compare")
def plot_facilities(
    result: Result | Comparison, axes: Panels = None, policies: Sequence[str] | None = None
) -> Figure:
    """A row of panels for each case: the traffic on the main road and on each facility beside it.

    The first has the flow at a facility's busiest row, over the quarter of an hour around each
    time. The second has the minutes from end to end, or with managed lanes the speed. With lanes
    and any toll, a third has the toll for the whole length.

    Parameters
    ----------
    policies : list of str, optional
        For a comparison, names of policies or of "variant:NAME". By default up to six.
    """
    require_meaning(result.has_other_facilities, "it has no facility beside the main road")
    cases: list[Result]
    of_how_many = ""
    if isinstance(result, Comparison):
        chosen = chosen_cases(result, policies, _MOST_CASES)
        cases, titles = list(chosen.values()), [case_title(result, label) for label in chosen]
        if policies is None and len(cases) < len(result.changes):
            of_how_many = f" ({len(cases)} of {len(result.changes)} cases)"
    else:
        require(policies is None, "policies are for the result of compare")
        cases, titles = [result], [""]
    names = list(dict.fromkeys(use.name for case in cases for use in case.uses))
    looks = {
        name: (DISTINCT[index % len(DISTINCT)], _STYLES[(index + 1) % len(_STYLES)])
        for index, name in enumerate(names[1:])
    }
    looks = {names[0]: (INK, "-")} | looks
    peaks = np.array([case.uses[0].peak for case in cases])
    span = peaks.min(), peaks.max()
    times = np.linspace(*span, 500)

    has_managed_lanes = any(case.scenario.lanes for case in cases)
    has_tolls = has_managed_lanes and any(
        use.toll.values.any() for case in cases for use in case.uses
    )
    columns = _columns(result.scenario, has_managed_lanes, has_tolls)
    width = _WIDTH / len(columns)
    count = len(columns) * len(cases)
    # A case's title takes height from its panels, so they must not shrink much in a narrow figure.
    canvas = Canvas(
        axes, count, columns=len(columns), size=(width, 2.3), share="columns", has_rows=any(titles)
    )
    for index, ax in enumerate(canvas.axes):
        row, position = divmod(index, len(columns))
        column = columns[position]
        for use in cases[row].uses:
            colour, style = looks[use.name]
            ax.plot(times, column.values(use, times), style, color=colour)
        if not position:
            canvas.name_panel(ax, titles[row], spare_letters=4)
        ax.set_ylabel(column.label)
        is_last_row = row == len(cases) - 1
        clock_axis(ax, result.scenario, span, column.time_label if is_last_row else "")
    for ax in canvas.axes:
        ax.set_ylim(bottom=min(0, ax.dataLim.ymin))
    keys = [
        line_key(plain(facilities.title(name), key_width()), *look) for name, look in looks.items()
    ]
    about = source(*cases, policy=isinstance(result, Result))
    note = str(REAL_DRIVERS) if any(case.scenario.has_priced_lanes for case in cases) else ""
    return canvas.finish(f"Each facility through the peak{of_how_many}", about, keys, note)


class _Column(NamedTuple):
    """One kind of panel. `values` gives a facility's curve at some times."""

    label: str
    values: Callable[[Use, Floats], Floats]
    time_label: str = "Time of entering"


def _columns(scenario: Scenario, has_managed_lanes: bool, has_tolls: bool) -> list[_Column]:
    unit, km = ("mph", MILE) if is_in_miles(scenario) else ("km/h", 1)

    def flow(use: Use, times: Floats) -> Floats:
        return use.flow(times - QUARTER / 2)

    def minutes(use: Use, times: Floats) -> Floats:
        return use.minutes(times)

    def speed(use: Use, times: Floats) -> Floats:
        return speeds(scenario, use.minutes(times)) / km

    def toll(use: Use, times: Floats) -> Floats:
        return toll_scale(scenario) * use.toll(times)

    columns = [_Column("Flow (veh/h)", flow, "Time at the busiest row")]
    if has_managed_lanes and np.isfinite(scenario.km).all():
        columns.append(_Column(f"Trip speed ({unit})", speed))
    else:
        columns.append(_Column("End to end (min)", minutes))
    if has_tolls:
        columns.append(_Column(f"Toll ({plain(trip_unit(scenario))})", toll))
    return columns
