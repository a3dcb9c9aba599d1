"""The rate at which a queue can pass vehicles, and how that rate changes through the day.

A `CapacityBand` is what a user writes: a period of the day in which one place has another rate, as
when a lane is closed. A `Capacity` is what the engines and the solver read: the rate of one queue
as a step function of time, with all its bands applied.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Floats, Ints
from sim.model.clock import DAY, format_period
from sim.model.place import Place

# The capacity drop is the share of its capacity that a bottleneck loses once a queue stands at it.
# It sets in gradually: none is lost up to a wait of one minute, and all of it from a wait of five.
DROP_BEGINS = 1.0  # minutes
DROP_GROWS_FOR = 4.0  # minutes
MOST_DROP = 0.2

# A backward wave crosses a stretch in the time that the bottleneck at its start needs to pass this
# share of its storage, less the free-flow time. Kinematic wave theory has a share of 1. But then
# even the shortest wait downstream would slow a bottleneck that runs at capacity, and the small
# errors of whole agents would add up through the peak.
WAVE_SHARE = 0.95

# The Highway Capacity Manual's queue discharge rate for a lane of a work zone (equation 10-8 of its
# sixth edition). It is taken for an urban freeway by day, with cones right at the lane's edge.
_WORK_ZONE_VEH_H = 1899
_LOST_TO_SEVERITY_VEH_H = 154
_HIGHEST_SEVERITY = 2

UNLIMITED = 1e5  # vehicles a minute; it stands for an infinite rate where a sum must stay finite

_DAYS = np.arange(-16, 17)  # the days on which a band is repeated; 0 is that of the preferred time
_TIME_DECIMALS = 9  # rounding to these makes one band's end equal to the start of the next


def work_zone_discharge(lanes: float, open_lanes: float) -> float:
    """Return the vehicles a minute that leave a queue through each open lane of a work zone.

    The *severity* of a closure grows with the share of the lanes that it takes, and is greater on a
    narrow road. With four lanes open of five, each passes 1,851 an hour; with one of two, 1,591.
    """
    severity = min(lanes / open_lanes**2, _HIGHEST_SEVERITY)
    return (_WORK_ZONE_VEH_H - _LOST_TO_SEVERITY_VEH_H * severity) / 60


class CapacityBand(NamedTuple):
    """A period of every day in which one place has another rate, as when a lane is closed.

    Parameters
    ----------
    ramp : int
        Its section of the road, as an index from 0.
    start, end : float
        Minutes after midnight. An end before the start is on the next day.
    share, lanes, capacity : float, optional
        One of these: a share of the usual rate, the lanes that are open, or vehicles a **minute**.
    place : str, default "bottleneck"
        Or "ramp", or "meter" for the rate of a fixed meter.
    closed_lanes : float, optional
        In place of those three: the lanes that a work zone closes. Each open lane then carries the
        lower of its usual capacity and the Highway Capacity Manual's rate for a work zone.
    """

    ramp: int
    start: float
    end: float
    share: float | None = None
    lanes: float | None = None
    capacity: float | None = None
    place: Literal["bottleneck", "ramp", "meter"] = "bottleneck"
    closed_lanes: float | None = None

    @property
    def length(self) -> float:
        """The minutes for which it lasts. A band that ends as it starts lasts a whole day."""
        return (self.end - self.start) % DAY or DAY

    @property
    def queue(self) -> Place:
        """The queue whose rate it changes. A meter's is that of its ramp."""
        return Place("bottleneck" if self.place == "bottleneck" else "ramp", self.ramp)

    @property
    def hours(self) -> str:
        """Its period in words, such as "from 07:00 to 07:20"."""
        return f"from {str(self).replace('-', ' to ')}"

    def spans(self, origin: float) -> Floats:
        """Return a row of (start, end) for each day, in minutes from the clock time `origin`."""
        starts = self.start % DAY - origin + DAY * _DAYS
        return np.column_stack([starts, starts + self.length])

    def rate(self, usual: float, usual_lanes: float | None) -> float:
        """Return the vehicles a minute during the band, given the place's usual rate and lanes."""
        if self.capacity is not None:
            return self.capacity
        if self.share is not None:
            return usual * self.share
        if self.closed_lanes is not None:
            return _work_zone_capacity(usual, usual_lanes, self.closed_lanes)
        share_of_lanes = (self.lanes or 0) / (usual_lanes or 1)
        return usual * share_of_lanes

    def is_closure(self, usual_lanes: float | None) -> bool:
        """Whether nobody can pass during the band, at a place that has these lanes."""
        if self.closed_lanes is not None:
            return self.closed_lanes == usual_lanes
        return 0 in (self.share, self.lanes, self.capacity)

    def __str__(self) -> str:
        return format_period(self.start, self.end)


def _work_zone_capacity(usual: float, lanes: float | None, closed_lanes: float) -> float:
    """Return the vehicles a minute that pass a bottleneck while some of its lanes are closed."""
    if not (lanes and closed_lanes):  # with no lane closed, there is no work zone
        return usual
    open_lanes = lanes - closed_lanes
    if open_lanes <= 0:
        return 0.0
    return open_lanes * min(usual / lanes, work_zone_discharge(lanes, open_lanes))


@dataclass(frozen=True)
class Capacity:
    """The vehicles a minute that one queue can pass, as a step function of time.

    The usual `rate` holds at first, and `rates[i]` holds from `times[i]` on. For example,
    `Capacity(80, (0, 20), (40, 80))` passes 80 a minute, except from minute 0 to minute 20, when it
    passes 40. A *stage* is a period with one rate, so that example has three.

    An infinite rate means no limit. `drop` is the share of the rate that is lost once a queue
    stands.
    """

    rate: float
    times: tuple[float, ...] = ()
    rates: tuple[float, ...] = ()
    drop: float = 0.0

    @classmethod
    def of(
        cls, usual: float, bands: Sequence[CapacityBand], origin: float, lanes: float | None = None
    ) -> "Capacity":
        """Apply some bands to a usual rate. The result's times count from the clock time `origin`.

        Where one band starts just as another ends, the rate is that of the one that starts.
        """
        ends, starts = {}, {}
        for band in bands:
            for start, end in band.spans(origin).tolist():
                ends[round(end, _TIME_DECIMALS)] = usual
                starts[round(start, _TIME_DECIMALS)] = band.rate(usual, lanes)
        changes = sorted((ends | starts).items())
        return cls(usual, tuple(time for time, _ in changes), tuple(rate for _, rate in changes))

    @property
    def every_rate(self) -> tuple[float, ...]:
        """The rate of each stage, in order."""
        return (self.rate, *self.rates)

    def at(self, time: ArrayLike) -> Floats:
        """Return the rate at some times. At the moment of a change, it is the new rate."""
        return np.asarray(np.take(self.every_rate, self._stage(time)))

    def lowest(self, other: "Capacity") -> "Capacity":
        """Return the capacity that has the lower of the two rates at every time, and no drop."""
        times = np.union1d(self.times, other.times)
        rates = np.minimum(self.at(times), other.at(times))
        return Capacity(min(self.rate, other.rate), tuple(times.tolist()), tuple(rates.tolist()))

    def since(self, time: float) -> "Capacity":
        """Return a capacity that is the same from `time` on, but has no changes before it."""
        past = bisect_left(self.times, time)
        before = self.rates[past - 1] if past else self.rate
        return Capacity(before, self.times[past:], self.rates[past:], self.drop)

    def count(self, time: ArrayLike) -> Floats:
        """Return M(t): the vehicles that the queue could pass from time 0 to `time`.

        The count is negative before time 0, and takes no account of the drop.
        """
        if not self.times:
            return np.asarray(np.multiply(self.rate, time))
        starts, counts, rates = self._stages
        stage = self._stage(time)
        return np.asarray(counts[stage] + rates[stage] * np.subtract(time, starts[stage]))

    def time_of(self, count: ArrayLike) -> Floats:
        """Return the time at which M(t) reaches `count`, which is the inverse of `count`.

        M(t) stands still during a closure. For that count, the result is the time of reopening.
        """
        if not self.times:
            return np.asarray(np.divide(count, self.rate))
        starts, counts, rates = self._stages
        stage = np.searchsorted(counts[1:], np.asarray(count), side="right")
        return np.asarray(starts[stage] + np.subtract(count, counts[stage]) / rates[stage])

    def longest_service(self, vehicles: float) -> float:
        """Return a bound on the minutes needed to pass some vehicles, within 12 hours of time 0."""
        if not self.times:
            return vehicles / self.rate / (1 - self.drop)
        # At worst, the vehicles meet every period of lowered capacity in the day.
        durations = np.diff(np.clip([*self.times, DAY], -DAY / 2, DAY / 2))
        shares_lost = [1 - rate / self.rate if rate < self.rate else 0 for rate in self.rates]
        with_every_loss = vehicles / self.rate + float(durations @ shares_lost)
        # Nor can they take longer than they would at the lowest rate throughout.
        lowest_rate = min(self.every_rate)
        at_lowest_rate = vehicles / lowest_rate if lowest_rate else np.inf
        return min(with_every_loss, at_lowest_rate) / (1 - self.drop)

    def _stage(self, time: ArrayLike) -> Ints:
        """Return the index of the stage in which each time falls."""
        return np.asarray(np.searchsorted(self.times, np.asarray(time), side="right"))

    @cached_property
    def _stages(self) -> tuple[Floats, Floats, Floats]:
        """For each stage: its start, the count M at that time, and its rate, made finite.

        The first stage has no start, so its end is used instead.
        """
        starts = np.array([self.times[0], *self.times])
        rates = np.minimum(self.every_rate, UNLIMITED)
        counts = np.append(0, (np.diff(starts) * rates[:-1]).cumsum())
        # Shift the counts so that M(0) is 0.
        at_zero = self._stage(0)
        counts = counts - counts[at_zero] + rates[at_zero] * starts[at_zero]
        return starts, counts, rates


class ResponsiveMeter(NamedTuple):
    """How a meter slows as the mainline fills.

    Parameters
    ----------
    lowest : float, default 4
        Its slowest rate, in vehicles a **minute**.
    full : float, default 0.5
        The meter is at its slowest once the queue at the ramp's own bottleneck holds this many
        minutes of that bottleneck's capacity.
    longest_wait : float, default 4
        The most minutes for which it holds any vehicle.
    """

    lowest: float = 4.0
    full: float = 0.5
    longest_wait: float = 4.0
