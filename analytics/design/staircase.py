"""A toll's timetable with a few levels, held as a vector of numbers that a search can vary."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sim import Toll
from sim.arrays import Bools, Floats, Ints
from sim.model.timetable import HALF_DAY, spread

ROLES_PER_LEVEL = 3  # its amount, its starts and its ends

_FARTHEST = HALF_DAY - 2  # minutes either way, so that a timetable never meets the next day's
_SHORTEST_FIRST_GAP = 2  # minutes; a first staircase joins spans that are no further apart
_MOVES_PER_STEP = 5  # a typical move is this many times smaller than a step of the staircase
_TRANSITION = 1  # minutes over which each change in the toll is spread


class _Change(NamedTuple):
    """From `time` on, the toll is `amount`."""

    time: float
    amount: float


@dataclass(frozen=True, eq=False)
class Staircase:
    """A few toll levels, each of which holds through one or more spans of time.

    Where spans overlap, the highest level is charged. `values` has the levels, in minutes of toll,
    and then the start and end of each span, in minutes from the preferred time. For example,
    [2, 4, -60, 20, -30, 10] charges 2 from -60, then 4 from -30, and 2 again from 10 until 20.

    `roles` says what each value is: 3 j for level j, 3 j + 1 for a start of it, and 3 j + 2 for an
    end. In the example they are [0, 3, 1, 2, 4, 5]. Staircases with different numbers of spans can
    then be moved together, role by role. `scales` has the size of a typical move of each value.

    `shortest` is the least number of minutes that a period of one amount, or a gap, may last.
    """

    values: Floats
    roles: Ints
    scales: Floats
    shortest: float = 1

    @classmethod
    def under(cls, times: Floats, price: Floats, steps: int, shortest: float) -> "Staircase":
        """Return a staircase of equal steps that fits under the curve of `price` against `times`.

        Each step begins early by its own height, since commuters will queue for that many minutes
        in order to enter before the toll rises.
        """
        height = price.max() / (steps + 1)
        levels = height * np.arange(1, steps + 1)
        # A price of 0 at both ends makes sure that every span ends.
        times = np.r_[times[0], times, times[-1]]
        price = np.r_[0, price, 0]
        edges: list[float] = []
        roles = [ROLES_PER_LEVEL * index for index in range(steps)]
        for index, level in enumerate(levels):
            for start, end in _spans_above(times, price, level, lead=height):
                edges += [start, end]
                roles += [ROLES_PER_LEVEL * index + 1, ROLES_PER_LEVEL * index + 2]
        width = np.ptp(edges) / steps / 2
        scales = np.r_[[height] * steps, [width] * len(edges)] / _MOVES_PER_STEP
        return cls(np.r_[levels, edges], np.array(roles), scales, shortest)

    @property
    def is_level(self) -> Bools:
        """Whether each value is a level, as opposed to a time."""
        return np.asarray(self.roles % ROLES_PER_LEVEL == 0)

    def moved(self, change: Floats) -> "Staircase":
        return replace(self, values=self.values + change)

    def rounded(self, units: Floats, midnight: float) -> "Staircase":
        """Return a copy with each value a whole number of its unit. Times count from `midnight`."""
        origin = np.where(self.is_level, 0, midnight)
        return replace(self, values=origin + units * np.round((self.values - origin) / units))

    @cached_property
    def bands(self) -> list[tuple[float, float, float]]:
        """The start, end and amount of each period with a toll, in order and with no overlap."""
        changes = self._changes()
        if self.shortest > 1:  # rounding to whole minutes already ensures a length of 1
            changes = _without_short_periods(changes, self.shortest)
        return [
            (change.time, following.time, change.amount)
            for change, following in pairwise(changes)
            if change.amount
        ]

    @cached_property
    def toll(self) -> Toll | None:
        """The toll as it would be charged, with each change spread out; None if there is none."""
        if not self.bands:
            return None
        starts, ends, amounts = np.transpose(self.bands)
        # Each period is a rectangle, which rises from 0 at its start and falls to 0 at its end.
        times = np.column_stack([starts, starts, ends, ends]).ravel()
        return spread(Toll(times, np.outer(amounts, [0, 1, 1, 0]).ravel()), _TRANSITION)

    def _changes(self) -> list[_Change]:
        """Return each change in the amount that is charged, in order of time."""
        steps = int(self.is_level.sum())
        starts, ends = self.values[steps:].clip(-_FARTHEST, _FARTHEST).reshape(-1, 2).T
        span_levels = self.values[self.roles[steps::2] // ROLES_PER_LEVEL]
        edges = np.unique(np.r_[starts, ends])
        in_span = (starts <= edges[:, None]) & (edges[:, None] < ends)
        amounts = np.where(in_span, span_levels, 0).max(axis=1, initial=0)
        differs = np.diff(amounts, prepend=0) != 0
        changes = zip(edges[differs].tolist(), amounts[differs].tolist(), strict=True)
        return [_Change(time, amount) for time, amount in changes]


def _spans_above(times: Floats, price: Floats, level: float, lead: float) -> Floats:
    """Return the start and end of each span in which `price` is above `level`, as a row.

    Each span starts `lead` minutes early, and spans that then nearly meet are joined.
    """
    before = np.flatnonzero(np.diff(price > level))  # the last point before each crossing
    shares = (level - price[before]) / np.diff(price)[before]
    crossings = times[before] + shares * np.diff(times)[before]
    starts = crossings[::2] - lead
    ends = crossings[1::2]
    is_apart = starts[1:] - ends[:-1] > _SHORTEST_FIRST_GAP
    return np.column_stack([starts[np.r_[True, is_apart]], ends[np.r_[is_apart, True]]])


def _without_short_periods(changes: list[_Change], shortest: float) -> list[_Change]:
    """Return `changes`, at least `shortest` minutes apart.

    A period that is at least half long enough is lengthened. A shorter one is dropped, and the next
    period begins in its place.
    """
    kept: list[_Change] = []
    for time, amount in changes:
        if kept and time - kept[-1].time < shortest / 2:
            time = kept.pop().time
        elif kept:
            time = max(time, kept[-1].time + shortest)
        last_amount = kept[-1].amount if kept else 0
        if amount != last_amount:
            kept.append(_Change(time, amount))
    return kept
