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
- "closed N": the per cent of its usual capacity that the section after ramp N has lost.
- "jam N": the per cent of that section's length that is jammed, on a road with spillback.
- "jammed": the length of all the jams together, in km or miles.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from experiments.results.comparison import Comparison
from experiments.results.single import Verification
from experiments.text import labels
from experiments.text.cases import case_title, in_order, most_telling, numbers
from sim import Place, Scenario, Trips
from sim.arrays import Floats
from sim.loading.jams import Waves
from sim.loading.probe import Probe
from sim.model.clock import format_clock, round_times
from sim.model.road import MILE

_FEWEST_FRAMES = 20
_MOST_FRAMES = 600
_MOST_NUMBERS = 250_000  # roughly, over all the series, which keeps the page small
_WIDEST_ROAD = 80  # per cent of the road's column
_NARROWEST_ROAD = 0.1  # of the widest
_FLOW_WINDOW = 3  # frames; over a single frame, a count of whole agents would flicker


def frames(comparison: Comparison) -> dict[str, Any] | None:
    """Return the data that the player reads, or None if no case is a replayed equilibrium."""
    scenario = comparison.scenario
    runs = {
        label: case.replay.trips
        for label in in_order(comparison)
        if isinstance(case := comparison.with_baseline[label], Verification) and case.converged
    }
    if not runs:
        return None
    times = _frame_times(scenario, list(runs.values()))
    shows_seconds = times[1] - times[0] < 0.9  # the step is less than a minute
    jam_unit, km_per_unit = ("miles", MILE) if labels.is_in_miles(scenario) else ("km", 1)
    all_series = [dict(_series(trips, times, km_per_unit)) for trips in runs.values()]
    names = {name for series in all_series for name, values in series.items() if values.any()}
    labels_in_order = list(runs)
    has_spillback = any(trips.scenario.road.has_spillback for trips in runs.values())
    widest = max(trips.scenario.capacity.max() for trips in runs.values())
    return {
        "clocks": [
            format_clock(scenario.preferred_arrival + time, seconds=shows_seconds) for time in times
        ],
        # The page opens on this frame, and with these two cases side by side.
        "frame": int(all_series[0]["queueing"].argmax()),
        "shown": [0, labels_in_order.index(most_telling(comparison, labels_in_order)[0])],
        "names": sorted(names),
        "toll": _toll_format(comparison),
        "jam_unit": jam_unit if has_spillback else None,
        "has_closures": any(name.startswith("closed") for name in names),
        "cases": [
            _case(comparison, label, trips.scenario.capacity / widest, series)
            for (label, trips), series in zip(runs.items(), all_series, strict=True)
        ],
    }


def _frame_times(scenario: Scenario, runs: list[Trips]) -> Floats:
    """Return round clock times that cover the peak of every run, and end when all have arrived.

    With logit choice a few travel long after the peak, so the last frame may come after a jump.
    """
    first = min(trips.span(trips.schedule.departure)[0] for trips in runs)
    last = max(trips.span(trips.arrival)[1] for trips in runs)
    series_per_run = 3 * len(scenario.ramps) + 2  # an estimate
    count = np.clip(_MOST_NUMBERS / (len(runs) * series_per_run), _FEWEST_FRAMES, _MOST_FRAMES)
    times = round_times(scenario.preferred_arrival, first, last, count)
    end = max(trips.arrival.max() for trips in runs)
    if end > times[-1]:
        step = times[1] - times[0]
        times.append(times[-1] + step * math.ceil((end - times[-1]) / step))
    return np.array(times)


def _case(
    comparison: Comparison, label: str, widths: Floats, series: Mapping[str, Floats]
) -> dict[str, Any]:
    """Return the player's data for one case. A series that is always 0 is left out.

    `widths` are the sections' usual capacities, as shares of the greatest in any case.
    """
    title, number = case_title(comparison, label), numbers(comparison).get(label)
    return {
        "name": title,
        "option": f"Proposal {number}" if number else title,
        "widths": _short((_WIDEST_ROAD * widths.clip(min=_NARROWEST_ROAD)).round()),
        "longest": _longest_bar(series),
        "series": {name: _short(values) for name, values in series.items() if values.any()},
    }


def _series(trips: Trips, times: Floats, km_per_unit: float) -> Iterator[tuple[str, Floats]]:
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
    if trips.scenario.road.has_spillback:
        yield from _jams(trips, times, km_per_unit)
    for ramp in range(len(trips.scenario.ramps)):
        number = ramp + 1
        capacity = trips.scenario.road.capacity_at(ramp)
        yield f"closed {number}", (100 * (1 - capacity.at(times) / capacity.rate)).clip(0).round()
        joins = (schedule.ramp == ramp) & is_on_main
        merge_times = schedule.departure + trips.wait_at(Place("ramp", ramp))
        yield f"flow ramp {number}", _flow(merge_times[joins], schedule.weight[joins], times)
        leaves = (schedule.exit == number) & is_on_main
        yield f"flow exit {number}", _flow(trips.arrival[leaves], schedule.weight[leaves], times)
        for place in (Place("ramp", ramp), Place("bottleneck", ramp)):
            if place in trips.queues:
                yield f"queue {place}", (probe.leave(place, times) - times).round(1)
            if toll := trips.controls.tolls.get(place):
                # Round in the unit that the player shows, and then go back to minutes.
                yield f"toll {place}", ((scale * toll(times)).round(2) / scale).round(6)


def _jams(trips: Trips, times: Floats, km_per_unit: float) -> Iterator[tuple[str, Floats]]:
    waves = Waves.of(trips)
    jammed_km = np.zeros(len(times))
    # No bottleneck lies after the last section, so it never jams.
    for section, km in enumerate(np.diff(trips.scenario.km), 1):
        shares = waves.jammed(section, times)
        jammed_km += km * shares
        yield f"jam {section + 1}", (100 * shares).round()
    yield "jammed", (jammed_km / km_per_unit).round(1)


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
