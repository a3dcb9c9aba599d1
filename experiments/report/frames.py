"""The simulated peak, frame by frame, for the report's player."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from experiments.figures.delays import worth_naming
from experiments.results.comparison import Comparison
from experiments.results.single import Verification
from experiments.text import labels
from experiments.text.cases import case_title, most_telling
from sim import Place, Scenario, Trips
from sim.arrays import Floats
from sim.loading.jams import Waves
from sim.loading.probe import Probe
from sim.model.clock import format_clock, round_times

_FRAMES = 600
_MOST_ROWS = 24
_NUMBERS = 250_000  # in all, which keeps the page small
_FLOW_WINDOW = 3  # frames; counts of whole agents would flicker in one


def frames(comparison: Comparison) -> dict[str, Any] | None:
    """What player.js reads, or None if nothing can be shown as an equilibrium.

    Each case has `series`: by name, a value a frame. One that is always 0 is left out.
    """
    scenario, cases = comparison.scenario, comparison.with_baseline.items()
    runs = {
        label: case.replay.trips
        for label, case in cases
        if isinstance(case, Verification) and case.converged
    }
    if not runs:
        return None
    first = min(trips.span(trips.schedule.departure)[0] for trips in runs.values())
    last = max(trips.span(trips.arrival)[1] for trips in runs.values())
    count = np.clip(_NUMBERS / (len(runs) * (3 * len(scenario.ramps) + 2)), 20, _FRAMES)
    times = np.array(round_times(scenario.preferred_arrival, first, last, count))
    fine = times[1] - times[0] < 0.9
    series = [dict(_series(trips, times)) for trips in runs.values()]

    return {
        "clocks": [format_clock(scenario.preferred_arrival + time, seconds=fine) for time in times],
        "frame": int(series[0]["queueing"].argmax()),
        "shown": [0, list(runs).index(most_telling(comparison, list(runs))[0])],
        "names": sorted({name for own in series for name, values in own.items() if values.any()}),
        "toll": _toll_format(comparison),
        "stretches": _stretches(scenario),
        "named": _worth_naming(scenario, series),
        "cases": [
            {
                "name": case_title(comparison, label),
                "widths": (trips.scenario.capacity / scenario.capacity.max())
                .clip(0.1, 1.5)
                .round(2)
                .tolist(),
                "longest": _longest(own),
                "series": {name: _short(values) for name, values in own.items() if values.any()},
            }
            for (label, trips), own in zip(runs.items(), series, strict=True)
        ],
    }


def _series(trips: Trips, times: Floats) -> Iterator[tuple[str, Floats]]:
    """Queues are the wait of one who joins, as in queues.csv, and tolls are minutes too."""
    schedule, probe, scale = trips.schedule, Probe(trips), labels.toll_scale(trips.scenario)

    def so_far(events: Floats, weights: Floats, until: Floats) -> Floats:
        return np.histogram(events, np.r_[-np.inf, until], weights=weights)[0].cumsum()

    queueing = sum(np.subtract(*trips.counts(place, times)) for place in trips.queues)
    yield "queueing", np.round(queueing)
    yield "arrived", so_far(trips.arrival, schedule.weight, times).round()
    half = _FLOW_WINDOW * (times[1] - times[0]) / 2
    waves = Waves.of(trips) if trips.scenario.jam_density else None
    for ramp in range(len(trips.scenario.ramps)):
        if waves and ramp:
            yield f"jam {ramp + 1}", waves.jammed(ramp, times).round(2)
        for kind, agents, events in (
            (
                "ramp",
                schedule.ramp == ramp,
                schedule.departure + trips.wait_at(Place("ramp", ramp)),
            ),
            ("exit", schedule.exit == ramp + 1, trips.arrival),
        ):
            own = events[agents], schedule.weight[agents]
            vehicles = so_far(*own, times + half) - so_far(*own, times - half)
            yield f"flow {kind} {ramp + 1}", (60 * vehicles / (2 * half)).round()
        for place in (Place("ramp", ramp), Place("bottleneck", ramp)):
            if place in trips.queues:
                yield f"queue {place}", (probe.leave(place, times) - times).round(2)
            if toll := trips.controls.tolls.get(place):
                yield f"toll {place}", ((scale * toll(times)).round(2) / scale).round(6)


def _stretches(scenario: Scenario) -> list[tuple[float, float]]:
    """Where each but the first ends, and how long it is, in per cent of the road."""
    if not scenario.jam_density:
        return []
    marks = (100 * scenario.km / (scenario.km[-1] or 1)).round(2).tolist()
    return [(end, round(start - end, 2)) for end, start in pairwise(marks)]


def _worth_naming(scenario: Scenario, series: list[dict[str, Floats]]) -> list[int]:
    """The rows that have room for words: all, or on a long road those with the longest queues."""
    rows = range(len(scenario.ramps))
    waits = [max(own[f"queue bottleneck {row + 1}"].max() for own in series) for row in rows]
    return worth_naming(np.array(waits), _MOST_ROWS)


def _longest(series: Mapping[str, Floats]) -> float:
    """The most that the queues and tolls of any one row come to. A scale needs more than 0."""
    sums: dict[str, Floats] = {}
    for name, values in series.items():
        if name.startswith(("queue ", "toll ")):
            row = name.rpartition(" ")[2]
            sums[row] = sums.get(row, 0) + abs(values)
    return max(1.0, *(float(values.max()) for values in sums.values()))


def _toll_format(comparison: Comparison) -> dict[str, Any]:
    scenario = comparison.scenario
    if not scenario.value_of_time:
        return {"scale": 1, "before": "", "after": " min"}
    before, _, after = labels.money(scenario, 0.25).rpartition("0.25")
    return {"scale": labels.toll_scale(scenario), "before": before, "after": after}


def _short(values: Floats) -> list[float]:
    """Whole numbers lose their ".0"."""
    return [int(value) if value.is_integer() else value for value in values.tolist()]
