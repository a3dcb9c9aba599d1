"""The simulated peak, frame by frame, for the report's player.

The player is the animation of the road in the report. player.html draws one frame as a still
picture, and player.js moves it through the others. A *frame* is one moment of the peak, a *case* is
one policy or variant, and a *series* is one quantity with a value for each frame. The series have
these names, in which N is a ramp's number, counted from 1:

- "queueing" and "arrived": the vehicles in all the queues, and those that have arrived. They
  count every facility, and the other series are of the main road.
- "queue bottleneck N" and "queue ramp N": the wait, in minutes, of a vehicle that joins now. It is
  the same as in queues.csv.
- "toll bottleneck N" and "toll ramp N": the toll, in minutes.
- "flow ramp N" and "flow exit N": the vehicles an hour that join and leave the mainline.
- "jam N": the share of the section after ramp N that is jammed, on a road with spillback.
"""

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
from sim.model.controls import queue_places

_FEWEST_FRAMES = 20
_MOST_FRAMES = 600
_MOST_NAMED_RAMPS = 24
_MOST_NUMBERS = 250_000  # roughly, over all the series, which keeps the page small
_FLOW_WINDOW = 3  # frames; over a single frame, a count of whole agents would flicker


def frames(comparison: Comparison) -> dict[str, Any] | None:
    """Return the data that the player reads, or None if no case is a replayed equilibrium."""
    scenario = comparison.scenario
    runs = {
        label: case.replay.trips
        for label, case in comparison.with_baseline.items()
        if isinstance(case, Verification) and case.converged
    }
    if not runs:
        return None
    times = _frame_times(scenario, list(runs.values()))
    shows_seconds = times[1] - times[0] < 0.9  # the step is less than a minute
    all_series = [dict(_series(trips, times)) for trips in runs.values()]
    names = {name for series in all_series for name, values in series.items() if values.any()}
    labels_in_order = list(runs)
    return {
        "clocks": [
            format_clock(scenario.preferred_arrival + time, seconds=shows_seconds) for time in times
        ],
        # The page opens on this frame, and with these two cases side by side.
        "frame": int(all_series[0]["queueing"].argmax()),
        "shown": [0, labels_in_order.index(most_telling(comparison, labels_in_order)[0])],
        "names": sorted(names),
        "toll": _toll_format(comparison),
        "stretches": _sections(scenario),
        "named": _ramps_to_name(scenario, all_series),
        "cases": [
            _case(comparison, label, trips, series)
            for (label, trips), series in zip(runs.items(), all_series, strict=True)
        ],
    }


def _frame_times(scenario: Scenario, runs: list[Trips]) -> Floats:
    """Return round clock times that cover the peak of every run."""
    first = min(trips.span(trips.schedule.departure)[0] for trips in runs)
    last = max(trips.span(trips.arrival)[1] for trips in runs)
    series_per_run = 3 * len(scenario.ramps) + 2  # an estimate
    count = np.clip(_MOST_NUMBERS / (len(runs) * series_per_run), _FEWEST_FRAMES, _MOST_FRAMES)
    return np.array(round_times(scenario.preferred_arrival, first, last, count))


def _case(
    comparison: Comparison, label: str, trips: Trips, series: Mapping[str, Floats]
) -> dict[str, Any]:
    """Return the player's data for one case. A series that is always 0 is left out."""
    road_widths = trips.scenario.capacity / comparison.scenario.capacity.max()
    return {
        "name": case_title(comparison, label),
        "widths": road_widths.clip(0.1, 1.5).round(2).tolist(),
        "longest": _longest_bar(series),
        "series": {name: _short(values) for name, values in series.items() if values.any()},
    }


def _series(trips: Trips, times: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield the name and the values of each series of one case, rounded to keep the page small."""
    schedule = trips.schedule
    probe = Probe(trips)
    scale = labels.toll_scale(trips.scenario)
    queueing = sum(
        np.subtract(*road.counts(place, times))
        for road in trips.by_facility.values()
        for place in road.queues
    )
    is_on_main = schedule.facility == 0
    yield "queueing", np.round(queueing)
    yield "arrived", _vehicles_so_far(trips.arrival, schedule.weight, times).round()
    waves = Waves.of(trips) if trips.scenario.road.has_spillback else None
    for ramp in range(len(trips.scenario.ramps)):
        number = ramp + 1
        if waves and ramp > 0:  # no bottleneck lies after the last section, so it never jams
            yield f"jam {number}", waves.jammed(ramp, times).round(2)
        joins = (schedule.ramp == ramp) & is_on_main
        merge_times = schedule.departure + trips.wait_at(Place("ramp", ramp))
        yield f"flow ramp {number}", _flow(merge_times[joins], schedule.weight[joins], times)
        leaves = (schedule.exit == number) & is_on_main
        yield f"flow exit {number}", _flow(trips.arrival[leaves], schedule.weight[leaves], times)
        for place in (Place("ramp", ramp), Place("bottleneck", ramp)):
            if place in trips.queues:
                yield f"queue {place}", (probe.leave(place, times) - times).round(2)
            if toll := trips.controls.tolls.get(place):
                # Round in the unit that the player shows, and then go back to minutes.
                yield f"toll {place}", ((scale * toll(times)).round(2) / scale).round(6)


def _vehicles_so_far(events: Floats, weights: Floats, times: Floats) -> Floats:
    """Return the total weight of the `events` that have happened by each of `times`."""
    vehicles, _ = np.histogram(events, bins=np.r_[-np.inf, times], weights=weights)
    return vehicles.cumsum()


def _flow(events: Floats, weights: Floats, times: Floats) -> Floats:
    """Return the rate of `events` in a window around each of `times`, in vehicles an hour."""
    window = _FLOW_WINDOW * (times[1] - times[0])
    by_end = _vehicles_so_far(events, weights, times + window / 2)
    by_start = _vehicles_so_far(events, weights, times - window / 2)
    return np.asarray((60 * (by_end - by_start) / window).round())


def _sections(scenario: Scenario) -> list[tuple[float, float]]:
    """Return where each section that can jam ends, and its length, in per cent of the road.

    The sections run from each ramp but ramp 0 to the next ramp downstream, and positions are
    measured from the road's end. A road without spillback has none.
    """
    if not scenario.road.has_spillback:
        return []
    positions = (100 * scenario.km / (scenario.km[-1] or 1)).round(2).tolist()
    return [(end, round(start - end, 2)) for end, start in pairwise(positions)]


def _ramps_to_name(scenario: Scenario, all_series: list[dict[str, Floats]]) -> list[int]:
    """Return the ramps that get labels: all, or on a long road those with the longest queues."""
    waits = np.zeros(len(scenario.ramps))
    for place in queue_places(scenario.road):
        for series in all_series:
            longest = series.get(f"queue {place}", np.zeros(1)).max()
            waits[place.ramp] = max(waits[place.ramp], longest)
    return worth_naming(waits, _MOST_NAMED_RAMPS)


def _longest_bar(series: Mapping[str, Floats]) -> float:
    """Return the most minutes that the queues and tolls at one ramp ever add up to.

    The player divides by this to scale its bars, so it is at least 1.
    """
    sums: dict[str, Floats] = {}
    for name, values in series.items():
        if name.startswith(("queue ", "toll ")):
            ramp_number = name.rpartition(" ")[2]
            sums[ramp_number] = sums.get(ramp_number, 0) + abs(values)
    return max(1.0, *(float(values.max()) for values in sums.values()))


def _toll_format(comparison: Comparison) -> dict[str, Any]:
    """Return how to write a toll: the factor from minutes, and the text around the number."""
    scenario = comparison.scenario
    if not scenario.value_of_time:
        return {"scale": 1, "before": "", "after": " min"}
    # Write any amount, to see what the currency puts before the number and after it.
    before, _, after = labels.money(scenario, 0.25).rpartition("0.25")
    return {"scale": labels.toll_scale(scenario), "before": before, "after": after}


def _short(values: Floats) -> list[float]:
    """Return the values with whole numbers as integers, which JSON writes without ".0"."""
    return [int(value) if value.is_integer() else value for value in values.tolist()]
