"""The figure of the facilities: the flow and the travel time on each, through the peak."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from experiments.figures.canvas import Canvas, Panels, clock_axis, plain, source, wrapped
from experiments.figures.delays import chosen_cases
from experiments.figures.marks import key_width, line_key
from experiments.figures.style import DISTINCT, INK, drawing, require_meaning
from experiments.results.comparison import Comparison
from experiments.results.facilities import QUARTER
from experiments.results.single import Result
from experiments.text import facilities
from experiments.text.cases import case_title
from sim.errors import require

_MOST_CASES = 3
_STYLES = ("-", "--", "-.", ":")


@drawing((Result, Comparison), "the result of solve, verify, replay or compare")
def plot_facilities(
    result: Result | Comparison, axes: Panels = None, policies: Sequence[str] | None = None
) -> Figure:
    """Two panels for each case: the flow and the travel time on the main road and beside it.

    The flow is that of a facility's busiest row, over the quarter of an hour around each time.

    Parameters
    ----------
    policies : list of str, optional
        For a comparison, names of policies or of "variant:NAME". By default up to three.
    """
    require_meaning(result.has_other_facilities, "it has no facility beside the main road")
    cases: list[Result]
    if isinstance(result, Comparison):
        chosen = chosen_cases(result, policies, _MOST_CASES)
        cases, titles = list(chosen.values()), [case_title(result, label) for label in chosen]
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

    canvas = Canvas(axes, 2 * len(cases), columns=2, size=(4.4, 2.3), share="columns")
    panels = zip(titles, cases, canvas.axes[::2], canvas.axes[1::2], strict=True)
    for title, case, flows, minutes in panels:
        for use in case.uses:
            colour, style = looks[use.name]
            flows.plot(times, use.flow(times - QUARTER / 2), style, color=colour)
            minutes.plot(times, use.minutes(times), style, color=colour)
        flows.set_title(wrapped(title, canvas.letters, lines=3))
        flows.set_ylabel("Flow (veh/h)")
        minutes.set_ylabel("End to end (min)")
        clock_axis(flows, case.scenario, span)
        clock_axis(minutes, case.scenario, span)
    for ax, label in zip(
        canvas.axes[-2:], ("Time at the busiest row", "Time of entering"), strict=True
    ):
        clock_axis(ax, result.scenario, span, label)
    for ax in canvas.axes:
        ax.set_ylim(bottom=0)
    keys = [
        line_key(plain(facilities.title(name), key_width()), *look) for name, look in looks.items()
    ]
    about = source(*cases, policy=isinstance(result, Result))
    return canvas.finish("The flow and the travel time on each road", about, keys)
