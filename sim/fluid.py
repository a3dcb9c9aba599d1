"""Fluid point queues: a witness that gets only cumulative departures, the road and the controls.

What has left a queue by s is the least, over u <= s, of what had reached it by u plus
rate * (s - u). For curves that are straight between their points, that is exact.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats
from sim.controls import Controls
from sim.place import Place
from sim.scenario import Scenario

_EDGE = 1e-9  # minutes to each side of a toll's sudden step


class Curve(NamedTuple):
    """Straight between its points, and level beyond them."""

    times: Floats
    values: Floats

    def __call__(self, time: Floats) -> Floats:
        return np.interp(time, self.times, self.values)


class Onward(NamedTuple):
    """The rest of a trip, by when it begins: its minutes and its tolls, straight between `times`.

    The times include those that lead to a corner of some group's schedule cost.
    """

    times: Floats
    minutes: Floats
    tolls: Floats

    def __call__(self, time: Floats) -> tuple[Floats, Floats]:
        """The arrival time, and the tolls paid."""
        minutes, tolls = (np.interp(time, self.times, it) for it in (self.minutes, self.tolls))
        return time + minutes, tolls


@dataclass(frozen=True, eq=False)
class Flow:
    """The wait at each queue by the time of reaching it, and the trips from each ramp."""

    waits: Mapping[Place, Curve]
    trips: list[Onward]


def simulate_flow(road: Scenario, departures: Mapping[int, Curve], controls: Controls) -> Flow:
    """`departures` are cumulative, by ramp."""
    waits = {}
    mainline = nothing = Curve(np.zeros(1), np.zeros(1))
    for ramp in reversed(range(len(road.ramps))):
        joining = _lean(departures[ramp]) if ramp in departures else nothing
        if ramp in controls.meters:
            waits[Place("ramp", ramp)], joining = _serve(joining, controls.meters[ramp])
        times = np.union1d(mainline.times, joining.times)
        merged = Curve(times, mainline(times) + joining(times))
        waits[Place("bottleneck", ramp)], served = _serve(merged, road.capacity[ramp])
        mainline = Curve(served.times + road.drive[ramp], served.values)

    kinks = np.unique(road.kinks)
    onward, trips = Onward(kinks, np.zeros(len(kinks)), np.zeros(len(kinks))), []
    for ramp, drive in enumerate(road.drive):
        onward = Onward(onward.times - drive, onward.minutes + drive, onward.tolls)
        onward = _through(Place("bottleneck", ramp), onward, waits, controls)
        trips.append(_through(Place("ramp", ramp), onward, waits, controls))
    return Flow(waits, trips)


def _serve(reached: Curve, rate: float) -> tuple[Curve, Curve]:
    """The wait at a fluid queue, and the cumulative count that has left it."""
    times = np.append(reached.times, reached.times[-1] + reached.values[-1] / rate + 1)
    count = np.append(reached.values, reached.values[-1])
    excess = count - rate * times
    backlog = excess - np.minimum.accumulate(excess)
    clears = np.flatnonzero((backlog[:-1] > 0) & (backlog[1:] == 0))
    share = backlog[clears] / (excess[clears] - excess[clears + 1])
    # Each point after which the queue clears stands twice, and its copy moves to that moment.
    twice = np.sort(np.concatenate([np.arange(len(times)), clears]))
    added = clears + np.arange(1, len(clears) + 1)
    times, count, backlog = times[twice], count[twice], backlog[twice]
    for values in (times, count):
        values[added] += share * (values[added + 1] - values[added])
    backlog[added] = 0
    empty = backlog == 0  # in between, it discharges along a straight line
    bends = _beside(~(empty[:-1] & empty[1:]))
    return Curve(times[bends], backlog[bends] / rate), Curve(times[empty], count[empty])


def _through(
    place: Place, onward: Onward, waits: Mapping[Place, Curve], controls: Controls
) -> Onward:
    """`onward`, begun at the toll and the queue just before it."""
    wait, toll = waits.get(place), controls.tolls.get(place)
    if not (wait or toll):
        return onward
    times = onward.times
    if wait:
        leave = np.maximum.accumulate(wait.times + wait.values)
        times = np.concatenate([times - np.interp(times, leave, wait.values), wait.times])
    if toll:
        steps = np.append(toll.times[1:][np.diff(toll.times) == 0], toll.times[[0, -1]])
        times = np.concatenate([times, toll.times, steps - _EDGE, steps + _EDGE])
    times = np.unique(times)
    arrival, tolls = onward(times + wait(times) if wait else times)
    return Onward(times, arrival - times, tolls + toll(times) if toll else tolls)


def _lean(curve: Curve) -> Curve:
    """Without the points at which nothing happens, and with a hair between those at one instant."""
    needed = _beside(np.diff(curve.values) > 0)
    times = curve.times[needed]
    hairs = 2 * np.spacing(abs(times).max()) * np.arange(len(times))
    return Curve(np.maximum.accumulate(times - hairs) + hairs, curve.values[needed])


def _beside(intervals: Bools) -> Bools:
    """The points at either end of some intervals, and the very first."""
    points = np.zeros(len(intervals) + 1, bool)
    points[0] = True
    points[:-1] |= intervals
    points[1:] |= intervals
    return points
