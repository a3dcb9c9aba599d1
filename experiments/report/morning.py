"""The simulated morning, frame by frame, for the report's player."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from experiments.figures.canvas import busiest
from experiments.runs.comparison import UNTOLLED, Comparison
from experiments.text import labels
from experiments.text.cases import case_title
from sim import Place, Trips
from sim.arrays import Floats
from sim.clock import format_clock, round_times
from sim.probe import Probe

_FRAMES = 600
_NUMBERS = 250_000  # in all, which keeps the page small
_FLOW_WINDOW = 3  # frames; counts of whole agents would flicker in one


def morning(comparison: Comparison) -> dict[str, Any] | None:
    """What player.js reads, or None if nothing can be shown as an equilibrium.

    Each case has `series`: by name, a value a frame. One that is always 0 is left out.
    """
    scenario, cases = comparison.scenario, comparison.with_baseline.items()
    runs = {
        label: case.replay.trips
        for label, case in cases
        if not isinstance(case, str) and case.converged
    }
    if not runs:
        return None
    ramps = busiest(_loads(runs, len(scenario.ramps)))
    first = min(trips.schedule.departure.min() for trips in runs.values())
    last = max(trips.arrival.max() for trips in runs.values())
    frames = np.clip(_NUMBERS / (len(runs) * (3 * len(ramps) + 2)), 20, _FRAMES)
    times = np.array(round_times(scenario.preferred_arrival, first, last, frames))
    fine = times[1] - times[0] < 0.9
    series = [dict(_series(trips, ramps, times)) for trips in runs.values()]

    return {
        "clocks": [format_clock(scenario.preferred_arrival + it, seconds=fine) for it in times],
        "frame": int(series[0]["queueing"].argmax()),
        "shown": [0, _most_telling(comparison, list(runs))],
        "ramps": ramps,
        "toll": _toll_format(comparison),
        "cases": [
            {
                "name": case_title(comparison, label),
                "widths": (trips.scenario.capacity / scenario.capacity.max())
                .clip(0.1, 1.5)
                .round(2)
                .tolist(),
                "longest": _highest(own, "queue", "toll"),
                "fastest": _highest(own, "flow"),
                "series": {name: _short(values) for name, values in own.items() if values.any()},
            }
            for (label, trips), own in zip(runs.items(), series, strict=True)
        ],
    }


def _series(trips: Trips, ramps: list[int], times: Floats) -> Iterator[tuple[str, Floats]]:
    """Queues are the wait of one who joins, as in queues.csv, and tolls are minutes too."""
    schedule, probe, scale = trips.schedule, Probe(trips), labels.toll_scale(trips.scenario)

    def so_far(events: Floats, weights: Floats, until: Floats) -> Floats:
        return np.histogram(events, np.r_[-np.inf, until], weights=weights)[0].cumsum()

    queueing = sum(np.subtract(*trips.counts(place, times)) for place in trips.queues)
    yield "queueing", np.round(queueing)
    yield "arrived", so_far(trips.arrival, schedule.weight, times).round()
    half = _FLOW_WINDOW * (times[1] - times[0]) / 2
    for ramp in ramps:
        own = schedule.departure[schedule.ramp == ramp], schedule.weight[schedule.ramp == ramp]
        entered = so_far(*own, times + half) - so_far(*own, times - half)
        yield f"flow ramp {ramp + 1}", (60 * entered / (2 * half)).round()
        for place in (Place("ramp", ramp), Place("bottleneck", ramp)):
            if place in trips.queues:
                yield f"queue {place}", (probe.leave(place, times) - times).round(2)
            if toll := trips.controls.tolls.get(place):
                yield f"toll {place}", ((scale * toll(times)).round(2) / scale).round(6)


def _highest(series: Mapping[str, Floats], *kinds: str) -> float:
    """Of the sum of some kinds of series at any one place. A scale needs more than 0."""
    sums: dict[str, Floats] = {}
    for name, values in series.items():
        kind, _, place = name.partition(" ")
        if kind in kinds:
            sums[place] = sums.get(place, 0) + abs(values)
    return max(1.0, *(float(values.max()) for values in sums.values()))


def _loads(runs: Mapping[str, Trips], count: int) -> Floats:
    """Of too many ramps to show, those with the longest queues come first."""
    loads = np.ones(count)
    for trips in runs.values():
        for place, log in trips.queues.items():
            loads[place.ramp] += log.wait.max(initial=0)
    return loads


def _most_telling(comparison: Comparison, cases: list[str]) -> int:
    """The user's own proposal if there is one, and of several the one that saves most."""

    def rank(label: str) -> tuple[bool, bool, float]:
        saving = comparison.entries[label]["saving_min"] or 0
        return label != UNTOLLED, labels.is_proposal(label), round(saving)

    return cases.index(max(cases, key=rank))


def _toll_format(comparison: Comparison) -> dict[str, Any]:
    scenario = comparison.scenario
    if not scenario.value_of_time:
        return {"scale": 1, "before": "", "after": " min"}
    before, _, after = labels.money(scenario, 0.25).rpartition("0.25")
    return {"scale": labels.toll_scale(scenario), "before": before, "after": after}


def _short(values: Floats) -> list[float]:
    """Whole numbers lose their ".0"."""
    return [int(value) if value.is_integer() else value for value in values.tolist()]
