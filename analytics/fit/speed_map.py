"""The speeds that detectors read and those that a solution gives, side by side.

The search matches delays, and a short, slow jam can cause the same delay as a long, quicker one.
Speeds tell the two apart. The two *sides*, observed and modelled, are measured on the same *cells*.
A cell is one detector's piece of road in one period, and that piece reaches halfway to the next
detector each way. A cell with no reading counts on neither side.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytics.fit.detectors import SLOW, Speeds
from analytics.solution import Solution
from sim.arrays import Bools, Floats

_SAMPLES = 12  # along each side of a cell, at which the model's speed is read
_LOWEST_SPEED = 1  # km/h; stands in for a standstill, which has no pace
_LEAST_DELAY = 0.5  # minutes; a jam or a disagreement that never amounts to this is left out
_FAR_APART = 20  # km/h; speeds disagree if they differ by more
_MOST_DISAGREEMENTS = 3
_TIE_BREAK = 1e-6  # taken off each cell's score, so that a block does not grow into a gap


class Extent(NamedTuple):
    """A jam's greatest length in any one period, and the times at which it begins and ends."""

    longest_km: float
    start: float
    end: float


class PairedJam(NamedTuple):
    """One jam, behind the bottleneck of index `ramp`. An extent is None if it has no jam."""

    ramp: int
    observed: Extent | None
    modelled: Extent | None

    @property
    def start(self) -> float:
        return min(extent.start for extent in (self.observed, self.modelled) if extent)


class Disagreement(NamedTuple):
    """Some neighbouring detectors and periods, with each side's mean speed over them in km/h.

    The detectors stand between the rows of index `upstream` and `downstream`. The second is None
    for the road's end.
    """

    upstream: int
    downstream: int | None
    start: float
    end: float
    observed: float
    modelled: float


@dataclass(frozen=True, eq=False)
class SpeedMap:
    """The `speeds` that were observed, and the model's `paces` in minutes a km, in every cell.

    Arrays of cells go by [detector, period], with the detectors from the road's end upstream.
    """

    speeds: Speeds
    paces: Floats

    @classmethod
    def of(cls, solution: Solution) -> "SpeedMap":
        """Measure a solution, which must have spillback, against its scenario's own readings."""
        speeds = Speeds.observed(solution.given)
        sampled = solution.waves.speeds(_samples(speeds.borders), _samples(speeds.edges))
        paces = 60 / sampled.clip(_LOWEST_SPEED)
        return cls(speeds, paces.reshape(len(speeds.km), _SAMPLES, -1, _SAMPLES).mean(axis=(1, 3)))

    @cached_property
    def misses(self) -> Floats:
        """The model's speeds less those observed, in km/h; NaN where there is no reading."""
        return 60 / self.paces - 60 / self.speeds.values

    @cached_property
    def jams(self) -> list[PairedJam]:
        """The jams of either side, from the upstream end down.

        A cell is slow if it takes over 1 + SLOW times its free-flow time. Slow cells that touch, in
        place or in time, are one jam, whichever side they are slow on. So each jam's two extents
        are of the same part of the map.
        """
        from scipy.ndimage import label  # slow to load

        sides = self.speeds.values, np.where(self._is_seen, self.paces, np.nan)
        is_slow = self._is_slow(sides[0]) | self._is_slow(sides[1])
        patches, count = label(_joined_across_gaps(is_slow, self._is_seen))
        jams = []
        for patch in range(1, count + 1):
            cells = patches == patch
            if max(self._worst_delay(paces, cells) for paces in sides) >= _LEAST_DELAY:
                observed, modelled = (self._extent(paces, cells) for paces in sides)
                # A detector's row is the one upstream of it, so the jam's bottleneck is the next.
                row = int(self.speeds.rows[cells.any(axis=1)].min())
                jams.append(PairedJam(max(row - 1, 0), observed, modelled))
        return sorted(jams, key=lambda jam: (-jam.ramp, jam.start))

    @cached_property
    def disagreements(self) -> list[Disagreement]:
        """The blocks of cells in which the model is far too fast or far too slow, worst first.

        A block's score is the miss beyond _FAR_APART, summed over its kilometres and minutes. The
        block with the highest score is taken, then the highest that does not overlap it, and so on.
        """
        scores = [
            np.nan_to_num((sign * self.misses - _FAR_APART) * self._areas) - _TIE_BREAK
            for sign in (1, -1)
        ]
        taken = -np.abs(scores).sum()  # no other cells can make up for one with this score
        found: list[Disagreement] = []
        while len(found) < _MOST_DISAGREEMENTS:
            score, block = max(map(_best_block, scores), key=lambda best: best[0])
            if score <= 0:
                break
            for side in scores:
                side[block] = taken
            # At a high speed, or on a short piece of road, even a large miss takes little time.
            extra_minutes = (self.paces - self.speeds.values) * self._lengths
            if abs(np.nansum(extra_minutes[block], axis=0)).max() >= _LEAST_DELAY:
                found.append(self._disagreement(*block))
        return found

    def _disagreement(self, detectors: slice, periods: slice) -> Disagreement:
        weights = (self._areas * self._is_seen)[detectors, periods]
        observed, modelled = (
            float(np.nansum(60 / paces[detectors, periods] * weights) / weights.sum())
            for paces in (self.speeds.values, self.paces)
        )
        rows = self.speeds.rows[detectors].tolist()
        start, end = self.speeds.edges[[periods.start, periods.stop]].tolist()
        downstream = rows[0] - 1 if rows[0] else None
        return Disagreement(rows[-1], downstream, start, end, observed, modelled)

    def _extent(self, paces: Floats, cells: Bools) -> Extent | None:
        slow_km = (self._lengths * (cells & self._is_slow(paces))).sum(axis=0)
        periods = np.flatnonzero(slow_km)
        if not periods.size:
            return None
        start, end = self.speeds.edges[[periods[0], periods[-1] + 1]].tolist()
        return Extent(float(slow_km.max()), start, end)

    def _worst_delay(self, paces: Floats, cells: Bools) -> float:
        delays = self._lengths * paces - self._free_minutes
        return float(delays.sum(axis=0, where=cells & self._is_slow(paces)).max())

    def _is_slow(self, paces: Floats) -> Bools:
        return self._lengths * paces > (1 + SLOW) * self._free_minutes

    @cached_property
    def _is_seen(self) -> Bools:
        return np.isfinite(self.speeds.values)

    @cached_property
    def _lengths(self) -> Floats:
        """The km of each detector's road, as a column."""
        return np.diff(self.speeds.borders)[:, None]

    @cached_property
    def _free_minutes(self) -> Floats:
        """The time that each detector's road takes at free flow, as a column."""
        road = self.speeds.scenario.road
        to_the_end: Floats = np.interp(self.speeds.borders, [0, *road.km], [0, *road.free_flow])
        return np.diff(to_the_end)[:, None]

    @cached_property
    def _areas(self) -> Floats:
        return self._lengths * np.diff(self.speeds.edges)


def _samples(edges: Floats) -> Floats:
    """Return _SAMPLES evenly spread points between each edge and the next."""
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return np.ravel(edges[:-1, None] + np.outer(np.diff(edges), shares))


def _joined_across_gaps(is_slow: Bools, is_seen: Bools) -> Bools:
    """Add each gap that has slow cells at both ends, so that it does not cut a jam in two."""
    joined = is_slow.copy()
    for slow, seen, out in ((is_slow, is_seen, joined), (is_slow.T, is_seen.T, joined.T)):
        for line in np.flatnonzero(seen.any(axis=1)):
            known = np.flatnonzero(seen[line])
            between = np.interp(np.arange(seen.shape[1]), known, slow[line, known], left=0, right=0)
            out[line] |= between == 1
    return joined


def _best_block(scores: Floats) -> tuple[float, tuple[slice, slice]]:
    """Return the highest sum that any rectangle of `scores` has, and that rectangle."""
    corners = np.pad(scores.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    firsts, stops = np.triu_indices(corners.shape[1], 1)
    # sums[n, run] is the total of the first n lines, within one run of neighbouring columns.
    sums = corners[:, stops] - corners[:, firsts]
    gains = sums - np.minimum.accumulate(sums, axis=0)
    stop, run = divmod(int(gains.argmax()), len(firsts))
    first = int(sums[: stop + 1, run].argmin())
    return float(gains[stop, run]), (slice(first, stop), slice(int(firsts[run]), int(stops[run])))
