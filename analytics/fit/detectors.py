"""Speeds and counts by place and time, as observed and as a solution would have them.

Rows are numbered from the road's end, so row 0 is the furthest downstream. A *stretch* is the road
between two rows: the one *behind* a row is upstream of it, and holds its queue, and the one *after*
it is downstream. The readings are first pooled into *periods* that all the detectors share. The
fit then compares two things with a solution, in each period:

- from speeds, the delay between the upstream end and each row;
- from counts, the flow at each detector.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from analytics.solution import Solution
from sim import Place, Reading, Scenario
from sim.arrays import Bools, Floats, Ints
from sim.errors import require
from sim.loading.fluid import Curve

QUARTER = 15  # minutes; the fit's weights suit periods of this length or twice it
SLOW = 0.3  # a stretch is jammed when its delay is more than this share of its free-flow time
_FREER = 0.5  # after an active bottleneck, the slowness is under this share of that behind it
_LONGEST_PEAK = 8 * 60  # minutes
_SAMPLES = 15  # the moments in each period at which the model's wait is read
_LEAST_SHARE = 1e-3  # of the usual flow; stands in for a count of 0, which has no log
_SLIVER = 1e-6  # km; a piece of road that is shorter comes of round-off
_ROUND_OFF = 1e-6  # of a period; keeps a whole number of periods from being rounded up
_TINY = 1e-9  # stands in for 0 in a divisor, and breaks exact ties


@dataclass(frozen=True, eq=False)
class Detectors:
    """One kind of reading, for every detector and period.

    The detectors are in order from the road's end upstream. Each stands `km` from the end, on the
    stretch after its entry in `rows`. The periods lie between `edges`, in minutes from the
    preferred time. `values` goes by [detector, period], and is NaN where there is no observation.
    """

    scenario: Scenario
    km: Floats
    rows: Ints
    edges: Floats
    values: Floats

    @classmethod
    def of(cls, scenario: Scenario, readings: Sequence[Reading], rates: Floats) -> "Detectors":
        """Sort readings by detector, and pool them into periods of a quarter of an hour or more.

        `rates` has a number for each reading that can be averaged over time, such as a flow. A
        detector has a value in a period only if its readings cover more than half of it. One that
        has no value in any period is left out.
        """
        rows, km = _places(scenario, readings)
        _, first_reading, detector_of = np.unique(
            np.column_stack([rows, np.nan_to_num(km)]),
            return_index=True,
            return_inverse=True,
            axis=0,
        )
        detector_of = detector_of.ravel()
        starts = np.array([reading.start for reading in readings], float)
        ends = np.array([reading.end for reading in readings], float)
        width = _period_width(ends - starts, detector_of)
        period_count = np.ceil((ends.max() - starts.min()) / width - _ROUND_OFF)
        edges = starts.min() + width * np.arange(period_count + 1)
        edges[-1] = ends.max()

        values = np.full((len(first_reading), len(edges) - 1), np.nan)
        for period, (begin, end) in enumerate(pairwise(edges)):
            overlaps = (np.minimum(ends, end) - np.maximum(starts, begin)).clip(0)
            minutes_read = np.bincount(detector_of, weights=overlaps)
            totals = np.bincount(detector_of, weights=overlaps * rates)
            is_covered = minutes_read > (end - begin) / 2 + _TINY
            values[is_covered, period] = totals[is_covered] / minutes_read[is_covered]
        has_values = np.isfinite(values).any(axis=1)
        require(
            has_values.any(),
            f"no detector has readings for most of any {width:g} minutes; give more",
        )
        kept = first_reading[has_values]
        return cls(scenario, km[kept], rows[kept], edges, values[has_values])

    @property
    def middles(self) -> Floats:
        """The time in the middle of each period."""
        return (self.edges[:-1] + self.edges[1:]) / 2


def _places(scenario: Scenario, readings: Sequence[Reading]) -> tuple[Ints, Floats]:
    """Return the row that each reading was taken after, and its km from the road's end."""

    def row_of(reading: Reading) -> int:
        if reading.ramp is not None:
            return reading.ramp
        return int(np.searchsorted(scenario.km, (reading.km or 0) - _SLIVER))

    rows = np.array([row_of(reading) for reading in readings])
    needs_distances = any(reading.km is not None for reading in readings)
    require(
        rows.max() < len(scenario.ramps)
        and (np.isfinite(scenario.km).all() or not needs_distances),
        "a detector is not on this road, as its distances have changed; fit it to its tables again",
    )
    km = [
        scenario.km[row] if reading.km is None else reading.km
        for reading, row in zip(readings, rows, strict=True)
    ]
    return rows, np.array(km)


def _period_width(durations: Floats, detector_of: Ints) -> float:
    """Return the minutes in a pooled period, from the duration and the detector of each reading.

    A reading says nothing of its own parts, so the detector that reports least often decides. For
    example, readings of 5 and 10 minutes are pooled into periods of 20.
    """
    longest = max(
        np.median(durations[detector_of == detector]) for detector in np.unique(detector_of)
    )
    return float(longest * np.ceil(QUARTER / longest - _ROUND_OFF))


class Speeds(Detectors):
    """Observed speeds. Its `values` are paces, in minutes a km, since those can be averaged.

    Its delays are in minutes, and go by [row, period].
    """

    @classmethod
    def observed(cls, scenario: Scenario) -> "Speeds":
        readings = scenario.observed_speeds
        paces = 60 / np.array([reading.value for reading in readings])
        return cls(**vars(cls.of(scenario, readings, paces)))

    @cached_property
    def borders(self) -> Floats:
        """The km at which the road of each detector begins and ends, from the road's end up.

        It reaches halfway to each neighbour. A detector with only one neighbour reaches as far on
        its other side, and a lone one speaks for the whole road.
        """
        length = self.scenario.km[-1]
        between = (self.km[:-1] + self.km[1:]) / 2
        if not len(between):
            return np.array([0, length])
        first, last = 2 * self.km[0] - between[0], 2 * self.km[-1] - between[-1]
        return np.array([first, *between, last]).clip(0, length)

    @cached_property
    def delays_behind(self) -> Floats:
        """The delay on the stretch behind each row. Row 0 also takes any delay after it.

        Each detector speaks for the road halfway to its neighbours. While it has no reading, the
        delay is NaN on every stretch that has some of its road.
        """
        scenario = self.scenario
        # Cut the road into pieces, each of which has one detector and lies on one stretch.
        borders = self.borders[1:-1]
        cuts = np.unique([0, *scenario.km, *borders])
        lengths = np.diff(cuts)
        free_flow = np.diff(np.interp(cuts, [0, *scenario.km], [0, *scenario.free_flow]))
        piece_detectors = np.searchsorted(borders, cuts[:-1], side="right")
        piece_rows = np.searchsorted(scenario.km[1:], cuts[:-1], side="right")
        paces = self.values[piece_detectors]
        piece_delays = (lengths[:, None] * paces - free_flow[:, None]).clip(0)
        piece_delays[lengths < _SLIVER] = 0
        delays = np.zeros((len(scenario.ramps), len(self.middles)))
        np.add.at(delays, piece_rows, piece_delays)
        # The row at the upstream end has no road behind it. Its delay of 0 counts as seen while
        # the detector furthest upstream has a reading.
        delays[-1, np.isnan(self.values[-1])] = np.nan
        return delays

    @cached_property
    def delays(self) -> Floats:
        """The delay from the upstream end down to each row; NaN if some of it was not seen."""
        return _summed_from_upstream(self.delays_behind)

    @cached_property
    def seen_delays(self) -> Floats:
        """Like `delays`, but summed over the stretches that were seen; NaN only if none was."""
        return self._summed_where_seen(self.delays_behind)

    @cached_property
    def active_bottlenecks(self) -> list[int]:
        """The rows that the speeds show to be active bottlenecks, from the road's end upstream.

        In some period, the stretch behind such a row is jammed, and the stretch after it is seen to
        be far freer. A stretch's *slowness* is its delay over its free-flow time.
        """
        drive = self.scenario.drive
        behind = np.zeros((len(drive), len(self.middles)))  # the last row has no road behind it
        for row in reversed(range(len(drive) - 1)):
            if drive[row + 1]:
                behind[row] = self.delays_behind[row] / drive[row + 1]
            else:  # two rows at one place have the same road behind them
                behind[row] = behind[row + 1]
        after = np.zeros_like(behind)
        after[1:] = behind[:-1]
        is_active = (behind > SLOW) & (after < _FREER * behind)
        return np.flatnonzero(is_active.any(axis=1)).tolist()

    @property
    def is_ever_slow(self) -> Bools:
        """Whether each detector is in a jam in some period."""
        lengths = np.diff(self.scenario.km, prepend=0)[self.rows]
        free_paces = self.scenario.drive[self.rows] / lengths.clip(_TINY)
        is_slow = self.values > (1 + SLOW) * free_paces[:, None]
        return np.asarray(is_slow.any(axis=1) & (free_paces > 0))

    def modelled(self, solution: Solution) -> Floats:
        """Return the model's counterpart of `delays`: its waits at each row and all upstream."""
        return _summed_from_upstream(self._waits(solution))

    def modelled_where_seen(self, solution: Solution) -> Floats:
        """Return the model's counterpart of `seen_delays`."""
        return self._summed_where_seen(self._waits(solution))

    def misses(self, solution: Solution) -> Floats:
        """Return the model's delays less those observed, over the stretches that were seen."""
        return self.modelled_where_seen(solution) - self.seen_delays

    def _waits(self, solution: Solution) -> Floats:
        """Return the mean wait at each row's bottleneck, in each period.

        Each wait is placed at the clock time halfway through it.
        """
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        moments = self.edges[:-1] + np.outer(shares, np.diff(self.edges))
        waits = []
        for row in range(len(self.scenario.ramps)):
            reach, wait = solution.wait(Place("bottleneck", row))
            waits.append(Curve(reach + wait / 2, wait)(moments).mean(axis=0))
        return np.array(waits)

    def _summed_where_seen(self, by_row: Floats) -> Floats:
        """Sum from the upstream end, leaving out each row while the road behind it is unseen."""
        is_seen = np.isfinite(self.delays_behind)
        sums = _summed_from_upstream(np.where(is_seen, by_row, 0))
        is_any_seen = np.logical_or.accumulate(is_seen[::-1], axis=0)[::-1]
        return np.where(is_any_seen, sums, np.nan)


class Counts(Detectors):
    """Observed counts. Its `values` are flows, in vehicles a minute."""

    @classmethod
    def observed(cls, scenario: Scenario) -> "Counts":
        readings = scenario.observed_counts
        flows = np.array([reading.value / (reading.end - reading.start) for reading in readings])
        return cls(**vars(cls.of(scenario, readings, flows)))

    @cached_property
    def means(self) -> Floats:
        """Each detector's mean flow."""
        return np.asarray(np.nanmean(self.values, axis=1).clip(_TINY))

    @cached_property
    def busy_means(self) -> Floats:
        """Each detector's mean over its busiest hours, which an empty night does not dilute."""
        periods = round(_LONGEST_PEAK / np.diff(self.edges).max())
        busiest = -np.sort(-self.values, axis=1)[:, :periods]  # any NaN comes last
        return np.asarray(np.nanmean(busiest, axis=1).clip(_TINY))

    def modelled(self, solution: Solution) -> Floats:
        """Return the model's flow onto each detector's stretch, from the bottleneck upstream."""
        counts = [
            np.sum([_outflow(road, row)(self.edges) for road in on_the_freeway(solution)], axis=0)
            for row in self.rows.tolist()
        ]
        return np.asarray(np.diff(counts) / np.diff(self.edges))

    def misses(self, solution: Solution) -> Floats:
        """Return the model's flows less those observed, as shares of `busy_means`."""
        return np.asarray((self.modelled(solution) - self.values) / self.busy_means[:, None])

    def shape(self, times: Floats) -> Floats:
        """Return the log of the road's flow at some times, less the mean of those logs.

        A period's flow is taken as a share of what the detectors that report in it usually count,
        so that a gap at one detector does not look like a fall in traffic.
        """
        usual = self.means @ np.isfinite(self.values)
        is_seen = usual > 0
        shares = np.nansum(self.values, axis=0)[is_seen] / usual[is_seen]
        logs = np.log(np.interp(times, self.middles[is_seen], shares).clip(_LEAST_SHARE))
        return np.asarray(logs - logs.mean())


def on_the_freeway(solution: Solution) -> list[Solution]:
    """Return the traffic that a detector counts: that of the main road, and of any managed lanes.

    Its speeds are taken to be those of the main road alone.
    """
    return list(compress(solution.by_facility, ~solution.scenario.is_parallel))


def busiest_flows(solution: Solution) -> Floats:
    """Return each bottleneck's flow in its busiest quarter of an hour, in vehicles a minute."""
    flows = []
    for row in range(len(solution.scenario.ramps)):
        count = _outflow(solution, row)
        flows.append((count(count.times + QUARTER) - count.values).max() / QUARTER)
    return np.array(flows)


def _summed_from_upstream(by_row: Floats) -> Floats:
    """Return, for each row, the sum of its own value and those of all the rows upstream."""
    return np.cumsum(by_row[::-1], axis=0)[::-1]


def _outflow(solution: Solution, row: int) -> Curve:
    """Return how many vehicles have left a row's bottleneck, by clock time."""
    return Curve(solution.leaving(row), solution.passed(Place("bottleneck", row)))
