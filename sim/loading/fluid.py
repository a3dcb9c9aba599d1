"""Fluid point queues: a check that gets only cumulative departures, the road and the controls.

What has left a queue by s is the least, over u <= s, of what had reached it by u plus
rate * (s - u). For curves that are straight between their points, that is exact.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats
from sim.loading.traffic import Traffic
from sim.model.capacity import Capacity
from sim.model.controls import Controls, capacities, has_feedback
from sim.model.place import Place, route
from sim.model.scenario import Scenario

_EDGE = 1e-9  # minutes to each side of a toll's sudden step
_INSTANT = 1e-10  # minutes


class Curve(NamedTuple):
    """Straight between its points, and level beyond them."""

    times: Floats
    values: Floats

    def __call__(self, time: Floats) -> Floats:
        return np.interp(time, self.times, self.values)

    def after(self, time: Floats) -> Floats:
        """When a wait is over."""
        return time + self(time)


class _Stream(NamedTuple):
    """Cumulative counts at `times`, with a row for each exit still to come, the last one first."""

    times: Floats
    counts: Floats

    def at(self, times: Floats) -> Floats:
        if len(self.counts) == 1:
            return np.atleast_2d(np.interp(times, self.times, self.counts[0]))
        position = np.interp(times, self.times, np.arange(len(self.times)))
        before = position.astype(np.int64)
        low = self.counts.take(before, axis=1)
        rise = self.counts.take(before + 1, axis=1, mode="clip") - low
        return np.asarray(low + (position - before) * rise)


class Onward(NamedTuple):
    """The rest of a trip, by when it begins: its minutes and its tolls, straight between `times`.

    The times include those that lead to a corner of some group's schedule cost.
    """

    times: Floats
    minutes: Floats
    tolls: Floats

    def __call__(self, time: Floats) -> tuple[Floats, Floats]:
        """The arrival time, and the tolls paid."""
        minutes, tolls = (
            np.interp(time, self.times, curve) for curve in (self.minutes, self.tolls)
        )
        return time + minutes, tolls


@dataclass(frozen=True, eq=False)
class Flow:
    """The wait at each queue, by the time of reaching it."""

    road: Scenario
    controls: Controls
    waits: Mapping[Place, Curve]

    @cached_property
    def traffic(self) -> Traffic:
        queues = {place: wait.after for place, wait in self.waits.items() if wait.values.any()}
        return Traffic(self.road, queues, self.controls.tolls)

    def trips_to(self, exit: int) -> list[Onward]:
        """From each ramp upstream of an exit, the nearest first."""
        road, kinks = self.road, np.unique(self.road.kinks)
        onward, trips = Onward(kinks, np.zeros(len(kinks)), np.zeros(len(kinks))), []
        for ramp, drive in list(enumerate(road.drive))[exit:]:
            onward = Onward(onward.times - drive, onward.minutes + drive, onward.tolls)
            onward = _through(Place("bottleneck", ramp), onward, self.waits, self.controls)
            trip = _through(Place("ramp", ramp), onward, self.waits, self.controls)
            if road.evening:  # the schedule cost has its corners at the start
                arrival, tolls = trip(times := np.union1d(trip.times, kinks))
                trip = Onward(times, arrival - times, tolls)
            trips.append(trip)
        return trips


def simulate_flow(
    road: Scenario,
    departures: Mapping[tuple[int, int], Curve] | Mapping[int, Curve],
    controls: Controls,
) -> Flow:
    """`departures` are cumulative, by (ramp, exit), or by ramp for the road's end.

    Those of one ramp share their times.
    """
    by_route = {(key, 0) if isinstance(key, int) else key: flow for key, flow in departures.items()}
    exits = sorted({exit for _, exit in by_route} | {0})
    rates, waits = capacities(road.road, controls), {}
    mainline = _Stream(np.zeros(1), np.zeros((len(exits), 1)))
    for ramp in reversed(range(len(road.ramps))):
        exits = [exit for exit in exits if exit <= ramp]
        joining = _lean([by_route.get((ramp, exit)) for exit in exits])
        entry, bottleneck = route(ramp)[:2]
        if entry in rates:
            waits[entry], joining = _serve(joining, rates[entry])
        staying = _Stream(mainline.times, mainline.counts[: len(exits)])
        waits[bottleneck], served = _serve(_merged(staying, joining), rates[bottleneck])
        mainline = _Stream(served.times + road.drive[ramp], served.counts)
    return Flow(road, controls, waits)


def _merged(one: _Stream, other: _Stream) -> _Stream:
    if not other.counts[:, -1].any():
        return one
    times = np.union1d(one.times, other.times)
    # Points that differ only by round-off would otherwise multiply at every ramp.
    apart = np.diff(times) > _INSTANT
    total = sum(np.interp(times, flow.times, flow.counts.sum(axis=0)) for flow in (one, other))
    if len(one.counts) > 1:
        times = times[np.append(True, apart | (np.diff(total) > _INSTANT * np.max(total)))]
    return _Stream(times, one.at(times) + other.at(times))


def _serve(reached: _Stream, capacity: Capacity) -> tuple[Curve, _Stream]:
    """The wait at a fluid queue, and the cumulative counts that have left it."""
    if not capacity.times:
        return _serve_evenly(reached, capacity.rate)
    # On a clock that runs with the capacity, the rate is 1. Curves then bend at each change too.
    times = np.union1d(reached.times, capacity.times)
    wait, served = _serve_evenly(_Stream(capacity.count(times), reached.at(times)), 1)
    changes = capacity.count(capacity.times)
    joined = np.interp(changes, wait.times + wait.values, wait.times)
    reach, leave = np.unique([*wait.times, *changes, *joined]), np.union1d(served.times, changes)
    clock = capacity.time_of
    waits = Curve(clock(reach), clock(wait.after(reach)) - clock(reach))
    return waits, _Stream(clock(leave), served.at(leave))


def _serve_evenly(reached: _Stream, rate: float) -> tuple[Curve, _Stream]:
    count = reached.counts.sum(axis=0)
    times = np.append(reached.times, reached.times[-1] + count[-1] / rate + 1)
    excess = np.append(count, count[-1]) - rate * times
    backlog = excess - np.minimum.accumulate(excess)
    if not backlog.any():
        return Curve(times[:1], backlog[:1]), reached
    clears = np.flatnonzero((backlog[:-1] > 0) & (backlog[1:] == 0))
    share = backlog[clears] / (excess[clears] - excess[clears + 1])
    # Each point after which the queue clears stands twice, and its copy moves to that moment.
    twice = np.sort(np.concatenate([np.arange(len(times)), clears]))
    added = clears + np.arange(1, len(clears) + 1)
    times = times[twice]
    counts = reached.counts.take(twice, 1, mode="clip")
    backlog = backlog[twice]
    for values in (times, counts):
        values[..., added] += share * (values[..., added + 1] - values[..., added])
    backlog[added] = 0
    empty, wait = backlog == 0, backlog / rate
    bends = _beside(~(empty[:-1] & empty[1:]))
    # A queue discharges along a straight line, but its mix of exits is that which joined it.
    kept = empty | (len(counts) > 1)
    leave = np.maximum.accumulate((times + wait)[kept])
    return Curve(times[bends], wait[bends]), _Stream(leave, counts[:, kept])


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


def _lean(curves: Sequence[Curve | None]) -> _Stream:
    """Without the points at which nothing happens, and with a hair between those at one instant."""
    times = next((curve.times for curve in curves if curve), np.zeros(1))
    counts = np.array([curve.values if curve else np.zeros(len(times)) for curve in curves])
    needed = _beside(np.diff(counts.sum(axis=0)) > 0)
    times = times[needed]
    hairs = 2 * np.spacing(abs(times).max()) * np.arange(len(times))
    return _Stream(np.maximum.accumulate(times - hairs) + hairs, counts[:, needed])


def _beside(intervals: Bools) -> Bools:
    """The points at either end of some intervals, and the very first."""
    points = np.zeros(len(intervals) + 1, bool)
    points[0] = True
    points[:-1] |= intervals
    points[1:] |= intervals
    return points


def is_fluid(road: Scenario, controls: Controls) -> bool:
    """Whether fluid queues can replay it: its rates go by the clock alone, and none is 0."""
    is_ever_shut = any(0 in capacity.rates for capacity in capacities(road.road, controls).values())
    return not (has_feedback(road.road, controls) or is_ever_shut)
