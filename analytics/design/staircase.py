"""A timetable with a few levels, in a form that a search can push about."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sim import Toll
from sim.arrays import Bools, Floats, Ints
from sim.model.timetable import HALF_DAY, spread

_REACH = HALF_DAY - 2  # minutes either way, so that a timetable never meets the next day's


@dataclass(frozen=True, eq=False)
class Staircase:
    """Each level holds through one or more spans of time. Where spans overlap, the highest does.

    `values` has the levels in minutes, and then each span's start and end. `roles` numbers them:
    3 j for level j, 3 j + 1 for its starts and 3 j + 2 for its ends. `scales` has a fair move of
    each value. No band or gap is under `shortest` minutes.
    """

    values: Floats
    roles: Ints
    scales: Floats
    shortest: float = 1

    @classmethod
    def under(cls, times: Floats, price: Floats, steps: int, shortest: float) -> "Staircase":
        """Equal steps under a price. Nobody enters for as long as a step is high before it falls,
        or queues that long to be in before it rises; so each begins that much early."""
        height = price.max() / (steps + 1)
        times, price = np.r_[times[0], times, times[-1]], np.r_[0, price, 0]
        levels, edges, roles = height * np.arange(1, steps + 1), [], [*range(0, 3 * steps, 3)]
        for index, level in enumerate(levels):
            at = np.flatnonzero(np.diff(price > level))
            crossings = times[at] + (level - price[at]) / np.diff(price)[at] * np.diff(times)[at]
            crossings[::2] -= height
            apart = np.repeat(crossings[2::2] - crossings[1:-1:2] > 2, 2)
            edges += [*crossings[np.r_[True, apart, True]]]
            roles += [3 * index + 1, 3 * index + 2] * (1 + int(apart.sum()) // 2)
        scales = np.r_[[height] * steps, [np.ptp(edges) / steps / 2] * len(edges)] / 5
        return cls(np.r_[levels, edges], np.array(roles), scales, shortest)

    @property
    def is_level(self) -> Bools:
        return np.asarray(self.roles % 3 == 0)

    def moved(self, change: Floats) -> "Staircase":
        return replace(self, values=self.values + change)

    def rounded(self, units: Floats, midnight: float) -> "Staircase":
        """Each value a whole number of its unit; times count from `midnight`."""
        origin = np.where(self.is_level, 0, midnight)
        return replace(self, values=origin + units * np.round((self.values - origin) / units))

    @cached_property
    def bands(self) -> list[tuple[float, float, float]]:
        """The start, the end and the amount of each, in order and with no overlap."""
        steps = int(self.is_level.sum())
        starts, ends = self.values[steps:].clip(-_REACH, _REACH).reshape(-1, 2).T
        levels = self.values[self.roles[steps::2] // 3]
        edges = np.unique(np.r_[starts, ends])
        holds = (starts <= edges[:, None]) & (edges[:, None] < ends)
        amounts = (holds * levels).max(axis=1, initial=0)
        changes = np.diff(amounts, prepend=0) != 0
        steps_at = list(zip(edges[changes].tolist(), amounts[changes].tolist(), strict=True))
        if self.shortest > 1:  # as whole minutes see to that much
            steps_at = _long_enough(steps_at, self.shortest)
        return [(start, end, amount) for (start, amount), (end, _) in pairwise(steps_at) if amount]

    @cached_property
    def toll(self) -> Toll | None:
        """As it would be charged, with each step spread over a minute."""
        if not self.bands:
            return None
        starts, ends, amounts = np.transpose(self.bands)
        times = np.column_stack([starts, starts, ends, ends]).ravel()
        return spread(Toll(times, np.outer(amounts, [0, 1, 1, 0]).ravel()), 1)


def _long_enough(steps: list[tuple[float, float]], shortest: float) -> list[tuple[float, float]]:
    """A short stretch is drawn out if it is half long enough, and else gives way to the next."""
    kept: list[tuple[float, float]] = []
    for edge, amount in steps:
        if kept and edge - kept[-1][0] < shortest / 2:
            edge = kept.pop()[0]
        elif kept:
            edge = max(edge, kept[-1][0] + shortest)
        if amount != (kept[-1][1] if kept else 0):
            kept.append((edge, amount))
    return kept
