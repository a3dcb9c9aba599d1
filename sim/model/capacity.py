"""What a queue can pass, and how that changes through the day."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Floats, Ints
from sim.model.clock import DAY, format_clock
from sim.model.place import Place

# A bottleneck loses none of its drop up to a wait of one minute, and all of it from five.
DROP_BEGINS, DROP_GROWS_FOR = 1.0, 4.0
MOST_DROP = 0.2
# A backward wave crosses a stretch in the time that its bottleneck needs to pass this share of its
# storage, less the free-flow time. The kinematic wave has 1 here. But then the least wait ahead
# would slow a bottleneck that runs at capacity, and the agents' errors would add up through a rush.
WAVE_SHARE = 0.95
UNLIMITED = 1e5  # vehicles a minute, where sums need a number

_DAYS = np.arange(-16, 17)  # on which a band holds, from that of the preferred time


class CapacityBand(NamedTuple):
    """Another rate at one place, from one clock time to another on every day.

    Parameters
    ----------
    ramp : int
        Its row, as an index from 0.
    start, end : float
        Minutes after midnight. An end before the start is on the next day.
    share, lanes, capacity : float, optional
        One of these: a share of the usual rate, the lanes that are open, or vehicles a **minute**.
    place : str, default "bottleneck"
        Or "ramp", or "meter" for the rate of a fixed meter.
    """

    ramp: int
    start: float
    end: float
    share: float | None = None
    lanes: float | None = None
    capacity: float | None = None
    place: Literal["bottleneck", "ramp", "meter"] = "bottleneck"

    @property
    def length(self) -> float:
        return (self.end - self.start) % DAY or DAY

    @property
    def queue(self) -> Place:
        """The queue whose rate it changes. A meter's is that of its ramp."""
        return Place("bottleneck" if self.place == "bottleneck" else "ramp", self.ramp)

    @property
    def is_closure(self) -> bool:
        return 0 in (self.share, self.lanes, self.capacity)

    @property
    def hours(self) -> str:
        """Such as "from 07:00 to 07:20"."""
        return f"from {str(self).replace('-', ' to ')}"

    def spans(self, origin: float) -> Floats:
        """A row for each day, with its start and end in minutes from the clock time `origin`."""
        starts = self.start % DAY - origin + DAY * _DAYS
        return np.column_stack([starts, starts + self.length])

    def rate(self, usual: float, usual_lanes: float | None) -> float:
        if self.capacity is not None:
            return self.capacity
        return usual * (
            self.share if self.share is not None else (self.lanes or 0) / (usual_lanes or 1)
        )

    def __str__(self) -> str:
        return f"{format_clock(self.start)}-{format_clock(self.end) if self.end % DAY else '24:00'}"


@dataclass(frozen=True)
class Capacity:
    """Vehicles a minute: the usual `rate` at first, and from each of `times` on, that of `rates`.

    An infinite rate is no limit. `drop` is the share that is lost once a queue stands.
    """

    rate: float
    times: tuple[float, ...] = ()
    rates: tuple[float, ...] = ()
    drop: float = 0.0

    @classmethod
    def of(
        cls, usual: float, bands: Sequence[CapacityBand], origin: float, lanes: float | None = None
    ) -> "Capacity":
        """With times in minutes from `origin`, which is itself after midnight."""
        ends, starts = {}, {}
        for band in bands:
            for start, end in band.spans(origin).tolist():
                ends[round(end, 9)] = usual
                starts[round(start, 9)] = band.rate(usual, lanes)
        changes = sorted((ends | starts).items())
        return cls(usual, tuple(time for time, _ in changes), tuple(rate for _, rate in changes))

    @property
    def every_rate(self) -> tuple[float, ...]:
        return (self.rate, *self.rates)

    def at(self, time: ArrayLike) -> Floats:
        return np.asarray(np.take(self.every_rate, self._stage(time)))

    def lowest(self, other: "Capacity") -> "Capacity":
        times = np.union1d(self.times, other.times)
        rates = np.minimum(self.at(times), other.at(times))
        return Capacity(min(self.rate, other.rate), tuple(times.tolist()), tuple(rates.tolist()))

    def since(self, time: float) -> "Capacity":
        """The same from `time` on, without the changes before it."""
        past = bisect_left(self.times, time)
        before = self.rates[past - 1] if past else self.rate
        return Capacity(before, self.times[past:], self.rates[past:], self.drop)

    def count(self, time: ArrayLike) -> Floats:
        """M(t): the vehicles that it could have passed by a clock time, counted from time 0."""
        if not self.times:
            return np.asarray(np.multiply(self.rate, time))
        (starts, counts, rates), stage = self._stages, self._stage(time)
        return np.asarray(counts[stage] + rates[stage] * np.subtract(time, starts[stage]))

    def time_of(self, count: ArrayLike) -> Floats:
        """The inverse of `count`. Over a closure, it gives the reopening."""
        if not self.times:
            return np.asarray(np.divide(count, self.rate))
        starts, counts, rates = self._stages
        stage = np.searchsorted(counts[1:], np.asarray(count), "right")
        return np.asarray(starts[stage] + np.subtract(count, counts[stage]) / rates[stage])

    def longest_service(self, vehicles: float) -> float:
        """The most minutes that it could need for so many, whenever within a day they came."""
        if not self.times:
            return vehicles / self.rate / (1 - self.drop)
        edges = np.clip([*self.times, DAY], -DAY / 2, DAY / 2)
        short = [1 - rate / self.rate if rate < self.rate else 0 for rate in self.rates]
        least = min(self.every_rate)
        needed = vehicles / self.rate + float(np.diff(edges) @ short)
        return min(needed, vehicles / least if least else np.inf) / (1 - self.drop)

    def _stage(self, time: ArrayLike) -> Ints:
        return np.asarray(np.searchsorted(self.times, np.asarray(time), "right"))

    @cached_property
    def _stages(self) -> tuple[Floats, Floats, Floats]:
        """A time in each stage, M then, and its rate."""
        starts = np.array([self.times[0], *self.times])
        rates = np.minimum(self.every_rate, UNLIMITED)
        counts, now = np.append(0, (np.diff(starts) * rates[:-1]).cumsum()), self._stage(0)
        return starts, counts - counts[now] + rates[now] * starts[now], rates


class ResponsiveMeter(NamedTuple):
    """How a meter slows as the mainline fills.

    Parameters
    ----------
    lowest : float, default 4
        Its slowest rate, in vehicles a **minute**.
    full : float, default 0.5
        The queue at its own bottleneck, in minutes of that one's capacity, from which it is
        slowest.
    longest_wait : float, default 4
        The minutes for which it holds anyone at most.
    """

    lowest: float = 4.0
    full: float = 0.5
    longest_wait: float = 4.0
