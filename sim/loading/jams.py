"""Where queues take up room: how long each jam is, and how fast the traffic moves in it.

It goes by Newell's cumulative counts, which may be a prediction's or a replay's.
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

_STANDS = 0.05  # minutes of waiting, under which there is no queue
_WORTH_NAMING = 0.5  # minutes of waiting, at some time
_EVERY = 0.25  # minutes
_MOST_TIMES = 6_000


class Jam(NamedTuple):
    """Its head is at the bottleneck of index `ramp`. It is longest `at` some time, and its
    `blocked_exits` are rows' numbers from 1."""

    ramp: int
    longest_km: float
    at: float
    start: float
    end: float
    blocked_exits: tuple[int, ...]
    reaches_top: bool


class Stretch(NamedTuple):
    """The count of those who came down it: as they `entered`, and as they `left` the next queue."""

    entered: Curve
    left: Curve


@dataclass(frozen=True, eq=False)
class Waves:
    """`stretches` are those after each row but the first. A count is good to a `grain`."""

    scenario: Scenario
    stretches: Sequence[Stretch]
    exits: Sequence[int]
    grain: float = 1.0

    @classmethod
    def of(cls, trips: Trips) -> "Waves":
        schedule, stretches = trips.schedule, []

        def count(row: int, through: int) -> Curve:
            log = trips.queues[Place("bottleneck", row)]
            ours = (schedule.ramp[log.agents] >= through) & (schedule.exit[log.agents] <= through)
            weights = schedule.weight[log.agents[ours]]
            return (
                Curve(log.leave[ours], weights.cumsum())
                if ours.any()
                else Curve(np.zeros(1), np.zeros(1))
            )

        for row in range(1, len(trips.scenario.ramps)):
            stretches.append(Stretch(count(row, row), count(row - 1, row)))
        return cls(
            trips.scenario, stretches, np.unique(schedule.exit).tolist(), schedule.weight.max()
        )

    def jammed(self, row: int, times: Floats) -> Floats:
        """The share of the stretch after a row that is in a jam, from its lower end up."""
        scenario, (entered, left) = self.scenario, self.stretches[row - 1]
        storage, drive, news = scenario.storage[row], scenario.drive[row], scenario.news_time(row)
        low, high = np.zeros(len(times)), np.ones(len(times))
        for _ in range(14):
            share = (low + high) / 2
            is_in = left(times - share * news) + share * storage < entered(
                times - (1 - share) * drive
            )
            low, high = np.where(is_in, share, low), np.where(is_in, high, share)
        is_full = self.free_storage(row, times) <= self.grain
        return np.where(self._wait(row, times) > _STANDS, np.where(is_full, 1, low), 0)

    def free_storage(self, row: int, times: Floats) -> Floats:
        """How many more vehicles the stretch after a row could admit at its upstream end."""
        on_stretch = self.stretches[row - 1].entered(times) - self._vacated(row, times)
        return np.asarray(self.scenario.storage[row] - on_stretch)

    def slowest_admission(self, row: int) -> float:
        """The lowest rate at which a row's stretch admits vehicles while full, or infinity."""
        times = np.unique(self.stretches[row - 1].entered.times)
        is_full = self.free_storage(row, times) <= self.grain
        rates = np.diff(self._vacated(row, times)) / np.diff(times)
        return float(rates.min(where=is_full[:-1] & is_full[1:] & (rates > 0), initial=np.inf))

    def _vacated(self, row: int, times: Floats) -> Floats:
        """How many have left a row's stretch, so long ago that their space has reached its top."""
        scenario, capacity = self.scenario, self.scenario.capacity_at(row)
        # Under a band of its own, a gap takes longer than usual to reach the bottleneck at its top.
        set_off = capacity.time_of(capacity.count(times) - WAVE_SHARE * scenario.storage[row])
        return self.stretches[row - 1].left(set_off + scenario.drive[row])

    def speeds(self, km: Floats, times: Floats) -> Floats:
        """In km an hour, with a row for each distance from the road's end."""
        scenario, lengths = self.scenario, np.diff(self.scenario.km, prepend=0)
        speeds = np.empty((len(km), len(times)))
        rows = np.searchsorted(scenario.km, km).clip(max=len(lengths) - 1)
        for row in np.unique(rows).tolist():
            speeds[rows == row] = free = 60 * lengths[row] / scenario.drive[row]
            if row:
                share = ((km[rows == row] - scenario.km[row - 1]) / lengths[row])[:, None]
                news, left = scenario.news_time(row), self.stretches[row - 1].left
                flow = left(times - share * news + 0.5) - left(times - share * news - 0.5)
                on_stretch = np.maximum(scenario.storage[row] - flow * news, 1e-9)
                slow = np.minimum(60 * lengths[row] * flow / on_stretch, free)
                speeds[rows == row] = np.where(share <= self.jammed(row, times), slow, free)
        return speeds

    @cached_property
    def jams(self) -> list[Jam]:
        """The longest first. Those that touch are one, named for the head furthest down."""
        from scipy.ndimage import label  # slow to load

        if not self.stretches:
            return []
        first = min(stretch.entered.times[0] for stretch in self.stretches)
        last = max(stretch.left.times[-1] for stretch in self.stretches)
        times = np.arange(first, last + _EVERY, max(_EVERY, (last - first) / _MOST_TIMES))
        rows = range(1, len(self.scenario.ramps))
        shares = np.array([self.jammed(row, times) for row in rows])
        waits = np.array([self._wait(row, times) for row in rows])
        # Between each two stretches is a line of cells that join them, where the lower is full.
        cells = np.stack([shares > 0, shares == 1], axis=1).reshape(-1, len(times))
        names, count = label(cells)
        parts = (names[::2] == name for name in range(1, count + 1))
        found = [
            self._jam(part, shares, times)
            for part in parts
            if (waits * part).sum(axis=0).max() >= _WORTH_NAMING
        ]
        return sorted(found, key=lambda jam: -jam.longest_km)

    def _jam(self, cells: Bools, shares: Floats, times: Floats) -> Jam:
        shares, length, longest = shares * cells, np.zeros(len(times)), np.zeros(len(times))
        for share, km in zip(shares[::-1], np.diff(self.scenario.km)[::-1], strict=True):
            length = share * km + length * (share == 1)
            longest = np.maximum(longest, length)
        queues, during = np.flatnonzero(cells.any(axis=1)).tolist(), times[cells.any(axis=0)]
        reaches_top = bool(shares[-1].max() == 1)
        blocked = tuple(row + 1 for row in queues if row + 1 in self.exits)
        at, km = times[longest.argmax()], longest.max()
        return Jam(queues[0], float(km), float(at), during[0], during[-1], blocked, reaches_top)

    def _wait(self, row: int, times: Floats) -> Floats:
        """So far, of the one who is at the head of the queue at the stretch's end."""
        entered, left = self.stretches[row - 1]
        head = np.interp(left(times), entered.values, entered.times) + self.scenario.drive[row]
        is_on = entered(times - self.scenario.drive[row]) - left(times) > self.grain
        return np.where(is_on, times - head, 0)
