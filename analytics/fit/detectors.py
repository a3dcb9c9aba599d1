"""Speeds and counts by place and time, as observed and as a solution would have them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from analytics.solution import Solution
from sim import Place, Reading, Scenario
from sim.arrays import Bools, Floats, Ints
from sim.errors import require
from sim.loading.fluid import Curve

QUARTER = 15  # minutes; the fit's weights suit bands of this length or twice it
SLOW = 0.3  # delay over free-flow time, from which there is a jam
_BUSY = 8 * 60  # minutes; about the longest that a peak lasts
_SLIVER = 1e-6  # km; a piece of road that is shorter comes of round-off


@dataclass(frozen=True, eq=False)
class Detectors:
    """`values` has a row for each detector from the road's end up, and a column for each band
    between `edges`; NaN is no observation. Each is `km` from the end, on the stretch after its
    row."""

    scenario: Scenario
    km: Floats
    rows: Ints
    edges: Floats
    values: Floats

    @classmethod
    def of(cls, scenario: Scenario, readings: Sequence[Reading], rates: Floats) -> "Detectors":
        """Pools the `rates` of short bands. A pooled band needs readings for most of its time."""
        rows = np.array([
            np.searchsorted(scenario.km, (km or 0) - 1e-6) if ramp is None else ramp
            for km, *_, ramp in readings
        ])  # fmt: skip
        require(
            rows.max() < len(scenario.ramps)
            and (np.isfinite(scenario.km).all() or all(it.km is None for it in readings)),
            "a detector is not on this road, as its distances have changed; fit it to its tables "
            "again",
        )
        km = np.array(
            [
                scenario.km[row] if it.km is None else it.km
                for it, row in zip(readings, rows, strict=True)
            ]
        )
        _, first, which = np.unique(np.c_[rows, np.nan_to_num(km)], True, True, axis=0)
        start, end = np.array([it[1:3] for it in readings], float).T
        # The longest of the detectors' periods, since a reading says nothing of its own parts.
        usual = max(np.median((end - start)[which.ravel() == each]) for each in range(len(first)))
        width = usual * np.ceil(QUARTER / usual - 1e-6)
        edges = start.min() + width * np.arange(
            np.ceil((end.max() - start.min()) / width - 1e-6) + 1
        )
        edges[-1] = end.max()
        values = np.full((len(first), len(edges) - 1), np.nan)
        for band, (low, high) in enumerate(pairwise(edges)):
            overlap = (np.minimum(end, high) - np.maximum(start, low)).clip(0)
            minutes, sums = (np.bincount(which.ravel(), overlap * part) for part in (1, rates))
            np.divide(sums, minutes, out=values[:, band], where=minutes > (high - low) / 2 + 1e-9)
        alive = np.isfinite(values).any(axis=1)
        require(
            alive.any(), f"no detector has readings for most of any {width:g} minutes; give more"
        )
        return cls(scenario, km[first][alive], rows[first][alive], edges, values[alive])

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2


class Speeds(Detectors):
    """Its `values` are paces, in minutes a km."""

    @classmethod
    def observed(cls, scenario: Scenario) -> "Speeds":
        readings = scenario.observed_speeds
        return cls(**vars(cls.of(scenario, readings, 60 / np.array([it.value for it in readings]))))

    @cached_property
    def delays_behind(self) -> Floats:
        """The delay on the stretch behind each row, by band. The first row also takes that beyond.

        Each detector speaks for the road halfway to its neighbours. While it has no reading, the
        delay is NaN on every stretch that has some of its road.
        """
        scenario = self.scenario
        borders = (self.km[:-1] + self.km[1:]) / 2
        marks = np.unique([0, *scenario.km, *borders])
        free = np.diff(np.interp(marks, [0, *scenario.km], [0, *scenario.free_flow]))
        lengths, paces = np.diff(marks), self.values[np.searchsorted(borders, marks[:-1], "right")]
        pieces = (lengths[:, None] * paces - free[:, None]).clip(0)
        pieces[lengths < _SLIVER] = 0
        delays = np.zeros((len(scenario.ramps), len(self.middles)))
        np.add.at(delays, np.searchsorted(scenario.km[1:], marks[:-1], "right"), pieces)
        # No road is behind the top row, which is seen for as long as the top detector reads.
        delays[-1, np.isnan(self.values[-1])] = np.nan
        return delays

    @cached_property
    def delays(self) -> Floats:
        """D: the delay from the top down to each row, by band; NaN if some of it was not seen."""
        return _from_the_top(self.delays_behind)

    @cached_property
    def seen_delays(self) -> Floats:
        """D over the stretches that were seen; NaN only if none was."""
        return self._where_seen(self.delays_behind)

    @cached_property
    def heads(self) -> list[int]:
        """The rows that are slow behind, in some band, and are seen to be far less so after."""
        drive = self.scenario.drive
        slowness = np.zeros((len(drive) + 1, len(self.middles)))  # that beyond the first row is 0
        for row in reversed(range(len(drive) - 1)):
            delay = self.delays_behind[row]
            slowness[row + 1] = delay / drive[row + 1] if drive[row + 1] else slowness[row + 2]
        is_head = (slowness[1:] > SLOW) & (slowness[:-1] < slowness[1:] / 2)
        return np.flatnonzero(is_head.any(axis=1)).tolist()

    @property
    def is_ever_slow(self) -> Bools:
        """For each detector."""
        scenario = self.scenario
        free = scenario.drive[self.rows] / np.diff(scenario.km, prepend=0)[self.rows].clip(1e-9)
        return np.asarray((self.values > (1 + SLOW) * free[:, None]).any(axis=1) & (free > 0))

    def modelled(self, solution: Solution) -> Floats:
        """The model's D."""
        return _from_the_top(self._waits(solution))

    def modelled_where_seen(self, solution: Solution) -> Floats:
        """The model's counterpart of `seen_delays`."""
        return self._where_seen(self._waits(solution))

    def misses(self, solution: Solution) -> Floats:
        return self.modelled_where_seen(solution) - self.seen_delays

    def _waits(self, solution: Solution) -> Floats:
        """By row and band. Each wait is placed at the clock time halfway through it."""
        samples = self.edges[:-1] + np.outer((np.arange(15) + 0.5) / 15, np.diff(self.edges))
        waits = []
        for row in range(len(self.scenario.ramps)):
            reach, wait = solution.wait(Place("bottleneck", row))
            waits.append(Curve(reach + wait / 2, wait)(samples).mean(axis=0))
        return np.array(waits)

    def _where_seen(self, by_row: Floats) -> Floats:
        is_seen = np.isfinite(self.delays_behind)
        sums = _from_the_top(np.where(is_seen, by_row, 0))
        return np.where(_from_the_top(is_seen.astype(float)) > 0, sums, np.nan)


class Counts(Detectors):
    """Its `values` are flows, in vehicles a minute."""

    @classmethod
    def observed(cls, scenario: Scenario) -> "Counts":
        readings = scenario.observed_counts
        flows = np.array([it.value / (it.end - it.start) for it in readings])
        return cls(**vars(cls.of(scenario, readings, flows)))

    @cached_property
    def means(self) -> Floats:
        return np.asarray(np.nanmean(self.values, axis=1).clip(1e-9))

    @cached_property
    def busy_means(self) -> Floats:
        """Each detector's mean over its busiest hours, which an empty night does not dilute."""
        bands = round(_BUSY / np.diff(self.edges).max())
        busiest = -np.sort(-self.values, axis=1)[:, :bands]  # any NaN comes last
        return np.asarray(np.nanmean(busiest, axis=1).clip(1e-9))

    def modelled(self, solution: Solution) -> Floats:
        """The flow out of the bottleneck at the top of each detector's stretch."""
        counts = [_outflow(solution, row)(self.edges) for row in self.rows.tolist()]
        return np.asarray(np.diff(counts) / np.diff(self.edges))

    def misses(self, solution: Solution) -> Floats:
        """As shares of each detector's mean in its busiest hours."""
        return np.asarray((self.modelled(solution) - self.values) / self.busy_means[:, None])

    def shape(self, times: Floats) -> Floats:
        """The log of the flow at some times, less its mean."""
        known = np.isfinite(self.values)
        usual = self.means @ known
        shares = np.nansum(self.values, axis=0)[usual > 0] / usual[usual > 0]
        logs = np.log(np.interp(times, self.middles[usual > 0], shares).clip(1e-3))
        return np.asarray(logs - logs.mean())


def busiest_flows(solution: Solution) -> Floats:
    """Through each bottleneck, in vehicles a minute, over its busiest quarter of an hour."""
    counts = (_outflow(solution, row) for row in range(len(solution.scenario.ramps)))
    return np.array(
        [(count(count.times + QUARTER) - count.values).max() / QUARTER for count in counts]
    )


def _from_the_top(by_row: Floats) -> Floats:
    return np.cumsum(by_row[::-1], axis=0)[::-1]


def _outflow(solution: Solution, row: int) -> Curve:
    return Curve(solution.leaving(row), solution.passed(Place("bottleneck", row)))
