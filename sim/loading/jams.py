"""Jams on a road with spillback: how long each one is, and how fast the traffic moves in it.

The engines and the solver know only when vehicles pass each bottleneck. This module works out what
happens on the stretches in between, by Newell's method. Its cumulative counts may come from a
prediction or from a replay.

The count of vehicles that have passed a point on a stretch has two bounds. One is the count that
entered the stretch, a free-flow drive earlier. The other is the count that left it a backward
wave's journey earlier, plus the storage between the point and the stretch's end. The point is in a
jam when the second bound is the lower.

A `section` here is the index of the section in which a stretch lies. That stretch runs from the
section's own bottleneck down to that of `section - 1`. The stretch of section 0 leads to the road's
end, so it is never jammed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats
from sim.engines.trips import Trips
from sim.loading.fluid import Curve
from sim.model.capacity import WAVE_SHARE
from sim.model.place import Place
from sim.model.scenario import Scenario

_LEAST_WAIT = 0.05  # minutes; a shorter wait does not count as a queue
_LEAST_JAM_WAIT = 0.5  # minutes; a jam is listed only if its waits add up to this at some time
_SAMPLE_STEP = 0.25  # minutes between the times at which jams are looked for
_MOST_SAMPLES = 6_000  # of those times; a longer run gets a longer step
_BISECTIONS = 14  # these place a jam's tail to within 1 / 16,384 of its stretch
_HALF_MINUTE = 0.5  # a flow is the vehicles that pass from this long before a time to as long after


class Jam(NamedTuple):
    """One jam, which stands behind the active bottleneck of index `ramp` from `start` to `end`.

    It is longest at the time `at`. `blocked_exits` are the exits that it stands in front of at some
    time, as sections' numbers from 1. `reaches_top` says whether it ever reaches the road's
    upstream end.
    """

    ramp: int
    longest_km: float
    at: float
    start: float
    end: float
    blocked_exits: tuple[int, ...]
    reaches_top: bool


class Stretch(NamedTuple):
    """Two cumulative counts of the vehicles that drive along one stretch.

    `entered` counts them as they leave the bottleneck at its upstream end. `left` counts the same
    vehicles as they get through the queue at its downstream end.
    """

    entered: Curve
    left: Curve


@dataclass(frozen=True, eq=False)
class Waves:
    """The counts on every stretch of a road, and the jams and speeds that follow from them.

    `stretches` begin with that of section 1. `exits` are those of the routes in use. `grain` is
    the vehicles by which a count may be off, which in a replay is the heaviest agent's weight.
    """

    scenario: Scenario
    stretches: Sequence[Stretch]
    exits: Sequence[int]
    grain: float = 1.0

    @classmethod
    def of(cls, trips: Trips) -> "Waves":
        """Count the agents of a replay."""
        stretches = [
            Stretch(
                entered=_count_leaving(trips, bottleneck=section, stretch=section),
                left=_count_leaving(trips, bottleneck=section - 1, stretch=section),
            )
            for section in range(1, len(trips.scenario.ramps))
        ]
        exits = np.unique(trips.schedule.exit).tolist()
        return cls(trips.scenario, stretches, exits, grain=trips.schedule.weight.max())

    def jammed(self, section: int, times: Floats) -> Floats:
        """Return the share of a stretch that is in a jam, measured from its downstream end."""
        shares = np.zeros(len(times))
        has_queue = self._wait_so_far(section, times) > _LEAST_WAIT
        if has_queue.any():
            shares[has_queue] = self._jammed_while_queued(section, times[has_queue])
        return shares

    def _jammed_while_queued(self, section: int, times: Floats) -> Floats:
        road = self.scenario.road
        entered, left = self.stretches[section - 1]
        storage = road.storage[section]
        drive = road.drive[section]
        wave_time = road.wave_time(section)

        # Bisect for the jam's tail, which is where the two bounds on the count meet.
        low, high = np.zeros(len(times)), np.ones(len(times))
        for _ in range(_BISECTIONS):
            share = (low + high) / 2
            bound_from_downstream = left(times - share * wave_time) + share * storage
            bound_from_upstream = entered(times - (1 - share) * drive)
            is_in_jam = bound_from_downstream < bound_from_upstream
            low = np.where(is_in_jam, share, low)
            high = np.where(is_in_jam, high, share)

        is_full = self.free_storage(section, times) <= self.grain
        return np.where(is_full, 1, low)

    def free_storage(self, section: int, times: Floats) -> Floats:
        """Return how many more vehicles a stretch could admit at its upstream end."""
        taken = self.stretches[section - 1].entered(times) - self._vacated(section, times)
        return np.asarray(self.scenario.road.storage[section] - taken)

    def slowest_admission(self, section: int) -> float:
        """Return the lowest rate above 0 at which a full stretch admits vehicles, or infinity."""
        times = np.unique(self.stretches[section - 1].entered.times)
        is_full = self.free_storage(section, times) <= self.grain
        stays_full = is_full[:-1] & is_full[1:]
        rates = np.diff(self._vacated(section, times)) / np.diff(times)
        return float(rates.min(where=stays_full & (rates > 0), initial=np.inf))

    def _vacated(self, section: int, times: Floats) -> Floats:
        """Return how many spaces, freed at a stretch's end, have travelled back to its start."""
        road = self.scenario.road
        capacity = road.capacity_at(section)
        # The wave is timed by what the bottleneck at the stretch's start could pass meanwhile. So
        # it takes longer than `wave_time` while that bottleneck's capacity is lowered.
        earlier = capacity.time_of(capacity.count(times) - WAVE_SHARE * road.storage[section])
        return self.stretches[section - 1].left(earlier + road.drive[section])

    def speeds(self, km: Floats, times: Floats) -> Floats:
        """Return speeds in km an hour, by [point, time]. The points are `km` from the end."""
        road = self.scenario.road
        lengths = np.diff(road.km, prepend=0)
        sections = np.searchsorted(road.km, km).clip(max=len(lengths) - 1)
        speeds = np.empty((len(km), len(times)))
        for section in np.unique(sections).tolist():
            is_here = sections == section
            length = lengths[section]
            free_speed = 60 * length / road.drive[section]
            if section == 0:
                speeds[is_here] = free_speed
                continue
            share = ((km[is_here] - road.km[section - 1]) / length)[:, None]
            jam_speed = np.minimum(self._speed_in_jam(section, length, share, times), free_speed)
            speeds[is_here] = np.where(share <= self.jammed(section, times), jam_speed, free_speed)
        return speeds

    def _speed_in_jam(self, section: int, length: float, share: Floats, times: Floats) -> Floats:
        """Return the speed that a jam would have, a `share` of the way up a stretch of `length` km.

        The flow there is that which left the stretch when the backward wave set off. The speed is
        that flow over the density that goes with it in a jam.
        """
        road = self.scenario.road
        wave_time = road.wave_time(section)
        left = self.stretches[section - 1].left
        set_off = times - share * wave_time
        flow = left(set_off + _HALF_MINUTE) - left(set_off - _HALF_MINUTE)
        vehicles_on_stretch = np.maximum(road.storage[section] - flow * wave_time, 1e-9)
        return np.asarray(60 * length * flow / vehicles_on_stretch)

    @cached_property
    def jams(self) -> list[Jam]:
        """The jams, longest first. Two that touch count as one, behind the lower bottleneck."""
        from scipy.ndimage import label  # slow to load

        if not self.stretches:
            return []
        first = min(stretch.entered.times[0] for stretch in self.stretches)
        last = max(stretch.left.times[-1] for stretch in self.stretches)
        step = max(_SAMPLE_STEP, (last - first) / _MOST_SAMPLES)
        times = np.arange(first, last + _SAMPLE_STEP, step)
        sections = range(1, len(self.scenario.ramps))
        shares = np.array([self.jammed(section, times) for section in sections])
        waits = np.array([self._wait_so_far(section, times) for section in sections])

        # A jam is a connected patch in a picture of the road against time. Each stretch has two
        # lines of cells: one is set while it has a jam, and the next while it is full. The second
        # line thus joins its jam to that of the stretch upstream only when the two really touch.
        picture = np.stack([shares > 0, shares == 1], axis=1).reshape(-1, len(times))
        patches, patch_count = label(picture)
        jams = []
        for patch in range(1, patch_count + 1):
            cells = patches[::2] == patch
            if (waits * cells).sum(axis=0).max() >= _LEAST_JAM_WAIT:
                jams.append(self._jam(cells, shares, times))
        return sorted(jams, key=lambda jam: -jam.longest_km)

    def _jam(self, cells: Bools, shares: Floats, times: Floats) -> Jam:
        """Describe the jam that covers some `cells`. They and `shares` go by [stretch, time]."""
        shares = shares * cells
        stretch_lengths = np.diff(self.scenario.road.km)
        unbroken = np.zeros(len(times))  # km of jam, from a stretch's downstream end up
        longest = np.zeros(len(times))
        for share, km in zip(shares[::-1], stretch_lengths[::-1], strict=True):
            further_up = np.where(share == 1, unbroken, 0)
            unbroken = share * km + further_up
            longest = np.maximum(longest, unbroken)

        # A stretch's index in `stretches` is that of the bottleneck at its downstream end.
        bottlenecks = np.flatnonzero(cells.any(axis=1)).tolist()
        during = times[cells.any(axis=0)]
        return Jam(
            ramp=bottlenecks[0],
            longest_km=float(longest.max()),
            at=float(times[longest.argmax()]),
            start=during[0],
            end=during[-1],
            blocked_exits=tuple(index + 1 for index in bottlenecks if index + 1 in self.exits),
            reaches_top=bool(shares[-1].max() == 1),
        )

    def _wait_so_far(self, section: int, times: Floats) -> Floats:
        """Return how long the vehicle at the front of a stretch has been delayed on it."""
        entered, left = self.stretches[section - 1]
        drive = self.scenario.road.drive[section]
        due_at_end = np.interp(left(times), entered.values, entered.times) + drive
        has_queue = entered(times - drive) - left(times) > self.grain
        return np.where(has_queue, times - due_at_end, 0)


def _count_leaving(trips: Trips, bottleneck: int, stretch: int) -> Curve:
    """Count the vehicles that leave a bottleneck's queue, of those that use a section's stretch."""
    schedule = trips.schedule
    log = trips.queues[Place("bottleneck", bottleneck)]
    ramps, exits = schedule.ramp[log.agents], schedule.exit[log.agents]
    uses_stretch = trips.scenario.road.uses(ramps, exits, Place("bottleneck", stretch))
    if not uses_stretch.any():
        return Curve(np.zeros(1), np.zeros(1))
    weights = schedule.weight[log.agents[uses_stretch]]
    return Curve(log.leave[uses_stretch], weights.cumsum())
