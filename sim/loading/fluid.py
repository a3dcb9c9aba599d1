"""Fluid point queues, which load a road with a continuous flow of vehicles in place of agents.

This is how a prediction is checked without the error that comes from cutting it into agents.
`simulate_flow` is given only the cumulative departures, the scenario and the controls. It works
from the upstream end down, and finds the wait at each queue in turn.

For a queue with a constant rate, let A(u) be the vehicles that have reached it by the time u. Those
that have left it by the time s are then

    D(s) = the least, over all u <= s, of A(u) + rate * (s - u)

Every curve here is straight between its points, so this can be worked out exactly, with no grid in
time.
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
from sim.model.place import Place
from sim.model.scenario import Scenario

_BESIDE_STEP = 1e-9  # minutes; a toll is read this long before and after each sudden step
_SAME_TIME = 1e-10  # minutes; two points that are closer than this differ only by round-off
_SAME_COUNT = 1e-10  # the same for two counts, as a share of all the vehicles


class Curve(NamedTuple):
    """A function of time that is straight between its points, and level beyond them."""

    times: Floats
    values: Floats

    def __call__(self, time: Floats) -> Floats:
        return np.interp(time, self.times, self.values)

    def after(self, time: Floats) -> Floats:
        """For a curve of waits, return when a wait that begins at `time` is over."""
        return time + self(time)


class _Stream(NamedTuple):
    """The vehicles that pass some point, as cumulative `counts` by [exit, time].

    There is a row for each exit that is still to come. The first is for the road's end, and the
    last is for the nearest exit.
    """

    times: Floats
    counts: Floats

    def at(self, times: Floats) -> Floats:
        """Return the counts at other times, by linear interpolation."""
        if len(self.counts) == 1:
            return np.atleast_2d(np.interp(times, self.times, self.counts[0]))
        # np.interp takes only one row, so find each time's fractional index once for all rows.
        position = np.interp(times, self.times, np.arange(len(self.times)))
        before = position.astype(np.int64)
        counts_before = self.counts.take(before, axis=1)
        rise = self.counts.take(before + 1, axis=1, mode="clip") - counts_before
        return np.asarray(counts_before + (position - before) * rise)


class Onward(NamedTuple):
    """The trip from some point on to an exit, as a function of when a traveller is at that point.

    The trip takes `minutes` and costs `tolls`, and both are straight between the `times`. Those
    include each time that leads to a corner of some group's schedule cost, so that a trip's whole
    cost has no corner between them.
    """

    times: Floats
    minutes: Floats
    tolls: Floats

    def __call__(self, time: Floats) -> tuple[Floats, Floats]:
        """Return the arrival time and the tolls paid, for a trip that begins at `time`."""
        minutes = np.interp(time, self.times, self.minutes)
        tolls = np.interp(time, self.times, self.tolls)
        return time + minutes, tolls


@dataclass(frozen=True, eq=False)
class Flow:
    """A road that has been loaded with fluid traffic.

    `waits` gives the minutes of waiting at each queue, by the time at which a vehicle reaches it.
    """

    scenario: Scenario
    controls: Controls
    waits: Mapping[Place, Curve]

    @cached_property
    def traffic(self) -> Traffic:
        """These queues and tolls, as one more traveller would find them."""
        queues = {place: wait.after for place, wait in self.waits.items() if wait.values.any()}
        return Traffic(self.scenario, queues, self.controls)

    def trips_to(self, exit: int) -> list[Onward]:
        """Return the trip to an exit from each ramp upstream of it, the nearest ramp first.

        The trips are built backwards from the exit, by adding one stretch or queue at a time.
        """
        scenario = self.scenario
        kinks = np.unique(scenario.kinks)
        onward = Onward(kinks, minutes=np.zeros(len(kinks)), tolls=np.zeros(len(kinks)))
        trips = []
        for ramp in range(exit, len(scenario.ramps)):
            drive = scenario.drive[ramp]
            onward = Onward(onward.times - drive, onward.minutes + drive, onward.tolls)
            onward = self._begun_at(Place("bottleneck", ramp), onward)
            trip = self._begun_at(Place("ramp", ramp), onward)
            if scenario.evening:  # the schedule cost then has its corners at times of departure
                times = np.union1d(trip.times, kinks)
                arrival, tolls = trip(times)
                trip = Onward(times, arrival - times, tolls)
            trips.append(trip)
        return trips

    def _begun_at(self, place: Place, onward: Onward) -> Onward:
        """Return the trip that pays the toll at `place`, waits there, and then goes `onward`."""
        wait = self.waits.get(place)
        toll = self.controls.tolls.get(place)
        if not (wait or toll):
            return onward

        # The longer trip has a corner wherever the wait, the toll or the rest of the trip has one.
        times = onward.times
        if wait:
            leave = np.maximum.accumulate(wait.times + wait.values)
            reach = times - np.interp(times, leave, wait.values)
            times = np.concatenate([reach, wait.times])
        if toll:
            repeated_times = toll.times[1:][np.diff(toll.times) == 0]
            steps = np.append(repeated_times, toll.times[[0, -1]])
            times = np.concatenate([times, toll.times, steps - _BESIDE_STEP, steps + _BESIDE_STEP])
        times = np.unique(times)

        arrival, tolls = onward(wait.after(times) if wait else times)
        if toll:
            tolls = tolls + toll(times)
        return Onward(times, arrival - times, tolls)


def simulate_flow(
    scenario: Scenario,
    departures: Mapping[tuple[int, int], Curve] | Mapping[int, Curve],
    controls: Controls,
) -> Flow:
    """Send some departures down the road, and return the waits that they cause.

    `departures` are cumulative vehicles by (ramp, exit). A key may also be a ramp alone, for trips
    to the road's end. All the curves of one ramp must have the same times.
    """
    road = scenario.road
    by_route = {(key, 0) if isinstance(key, int) else key: flow for key, flow in departures.items()}
    exits = sorted({exit for _, exit in by_route} | {0})
    capacity_at = capacities(road, controls)
    waits = {}
    mainline = _Stream(np.zeros(1), np.zeros((len(exits), 1)))
    for ramp in reversed(range(len(road.sections))):
        exits = [exit for exit in exits if exit <= ramp]
        staying = _Stream(mainline.times, mainline.counts[: len(exits)])

        joining = _stream_of([by_route.get((ramp, exit)) for exit in exits])
        on_ramp = Place("ramp", ramp)
        if on_ramp in capacity_at:
            waits[on_ramp], joining = _serve(joining, capacity_at[on_ramp])

        bottleneck = Place("bottleneck", ramp)
        waits[bottleneck], served = _serve(_merged(staying, joining), capacity_at[bottleneck])
        mainline = _Stream(served.times + road.drive[ramp], served.counts)
    return Flow(scenario, controls, waits)


def _merged(mainline: _Stream, joining: _Stream) -> _Stream:
    """Return the sum of two streams that have the same exits."""
    if not joining.counts[:, -1].any():
        return mainline
    times = np.union1d(mainline.times, joining.times)
    if len(mainline.counts) > 1:
        # With several exits, a queue passes on every point that it is given. Points that differ
        # only by round-off would then multiply at every ramp, so they are dropped here.
        total = sum(
            np.interp(times, stream.times, stream.counts.sum(axis=0))
            for stream in (mainline, joining)
        )
        is_later = np.diff(times) > _SAME_TIME
        is_higher = np.diff(total) > _SAME_COUNT * np.max(total)
        times = times[np.append(True, is_later | is_higher)]
    return _Stream(times, mainline.at(times) + joining.at(times))


def _serve(reached: _Stream, capacity: Capacity) -> tuple[Curve, _Stream]:
    """Return the wait at a queue and the stream that leaves it, given the stream that reaches it.

    A capacity that changes is dealt with by a change of clock. On the *capacity clock*, time is
    measured by the vehicles that the queue could have passed so far, so its rate is always 1.
    """
    if not capacity.times:
        return _serve_at_constant_rate(reached, capacity.rate)
    times = np.union1d(reached.times, capacity.times)
    on_capacity_clock = _Stream(capacity.count(times), reached.at(times))
    wait, served = _serve_at_constant_rate(on_capacity_clock, rate=1)

    # On the real clock, the wait also bends for those who join or leave just as the rate changes.
    changes = capacity.count(capacity.times)
    reach_to_leave_at_changes = np.interp(changes, wait.times + wait.values, wait.times)
    reach = np.unique([*wait.times, *changes, *reach_to_leave_at_changes])
    leave = np.union1d(served.times, changes)

    real_reach = capacity.time_of(reach)
    real_wait = capacity.time_of(wait.after(reach)) - real_reach
    return Curve(real_reach, real_wait), _Stream(capacity.time_of(leave), served.at(leave))


def _serve_at_constant_rate(reached: _Stream, rate: float) -> tuple[Curve, _Stream]:
    """Return what `_serve` does, by the formula at the top of this module."""
    count = reached.counts.sum(axis=0)
    surely_cleared = reached.times[-1] + count[-1] / rate + 1
    times = np.append(reached.times, surely_cleared)
    surplus = np.append(count, count[-1]) - rate * times
    backlog = surplus - np.minimum.accumulate(surplus)  # the vehicles in the queue
    if not backlog.any():
        return Curve(times[:1], backlog[:1]), reached

    # The queue usually clears between two points, and the curves need a point at that moment. So
    # the point before it is repeated, and the copy is moved a share of the way to the next.
    before_clearing = np.flatnonzero((backlog[:-1] > 0) & (backlog[1:] == 0))
    share = backlog[before_clearing] / (surplus[before_clearing] - surplus[before_clearing + 1])
    with_copies = np.sort(np.concatenate([np.arange(len(times)), before_clearing]))
    copies = before_clearing + np.arange(1, len(before_clearing) + 1)
    times = times[with_copies]
    counts = reached.counts.take(with_copies, axis=1, mode="clip")
    backlog = backlog[with_copies]
    for values in (times, counts):
        values[..., copies] += share * (values[..., copies + 1] - values[..., copies])
    backlog[copies] = 0

    wait = backlog / rate
    is_empty = backlog == 0
    stays_empty = is_empty[:-1] & is_empty[1:]
    shapes_wait = _ends_of(~stays_empty)
    # A standing queue discharges along a straight line, which needs no points in between. But with
    # several exits they are all kept, since the mix that leaves is the mix that joined.
    has_several_exits = len(counts) > 1
    shapes_outflow = is_empty | has_several_exits
    leave = np.maximum.accumulate((times + wait)[shapes_outflow])
    return Curve(times[shapes_wait], wait[shapes_wait]), _Stream(leave, counts[:, shapes_outflow])


def _stream_of(curves: Sequence[Curve | None]) -> _Stream:
    """Return one ramp's departures as a stream, from a curve or None for each exit.

    Points in the middle of a time with no departures are dropped. Points at one instant are moved
    apart by the size of round-off, so that the times rise strictly and can be interpolated on.
    """
    times = next((curve.times for curve in curves if curve), np.zeros(1))
    counts = np.array([curve.values if curve else np.zeros(len(times)) for curve in curves])
    is_needed = _ends_of(np.diff(counts.sum(axis=0)) > 0)
    times = times[is_needed]
    nudges = 2 * np.spacing(abs(times).max()) * np.arange(len(times))
    return _Stream(np.maximum.accumulate(times - nudges) + nudges, counts[:, is_needed])


def _ends_of(intervals: Bools) -> Bools:
    """Mark the points at either end of each marked interval, and always the first point."""
    points = np.zeros(len(intervals) + 1, bool)
    points[0] = True
    points[:-1] |= intervals
    points[1:] |= intervals
    return points


def is_fluid(scenario: Scenario, controls: Controls) -> bool:
    """Whether fluid queues can load the road: no rate depends on the traffic, and none is 0."""
    road = scenario.road
    is_ever_shut = any(0 in capacity.rates for capacity in capacities(road, controls).values())
    return not (has_feedback(road, controls) or is_ever_shut)
