"""The hours that a fit covers, and a preferred time from which all of them can be told.

A scenario's times count from its preferred time. Its file has them as clock times, and each is read
back as within 12 hours of that. So the observations of a fit must lie within those 24 hours.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from analytics.fit.detectors import QUARTER, Speeds
from sim import Observation, Reading, Scenario
from sim.arrays import Floats
from sim.model.clock import DAY, day_begins, minutes_from
from sim.model.tariff import Tariff

_Row = TypeVar("_Row", Observation, Reading)

_MARGIN = 60  # minutes beyond the observations, in which some commuters still travel
_JAMMED = 0.25  # of the worst delay


def shifted(scenario: Scenario, minutes: float) -> Scenario:
    """With every preferred time so much later.

    Tolls, capacity bands and observations keep their clock times.
    """
    return replace(
        _with_observations_at(scenario, lambda start: start - minutes),
        preferred_arrival=(scenario.preferred_arrival + minutes) % DAY,
        tariffs=tuple(_earlier(tariff, minutes) for tariff in scenario.tariffs),
    )


def centred(scenario: Scenario) -> Scenario:
    """With its observations in one unbroken span, within 12 hours of the preferred time.

    The preferred time moves only if it must. The fit replaces the profile, which is all that ties
    commuters to that time, so nothing is lost: groups stay as far apart as they were.
    """
    scenario = _counted_from_a_group(scenario)
    bands = [(it.start, it.end) for it in scenario.observed]
    bands += [(it.start, it.end) for it in (*scenario.observed_speeds, *scenario.observed_counts)]
    starts, ends = scenario.preferred_arrival + np.transpose(bands)
    begins = day_begins(starts)
    if _length(begins, starts, ends) >= DAY - _MARGIN:
        begins = _clear_of_jams(_with_day_from(scenario, begins), begins)
    length = _length(begins, starts, ends)
    middle = minutes_from(scenario.preferred_arrival, round(60 * (begins + length / 2)))
    spare = (DAY - length) / 2
    if abs(middle) > spare - _MARGIN:
        clock = scenario.preferred_arrival + middle
        if spare >= QUARTER:
            clock = QUARTER * round(clock / QUARTER)
        scenario = _moved_to(scenario, clock)
    moved = _with_day_from(scenario, scenario.preferred_arrival - DAY / 2)
    return replace(moved, observed=tuple(sorted(moved.observed)))


def _counted_from_a_group(scenario: Scenario) -> Scenario:
    """If every group is later than the scenario's time, or earlier, that moves to the nearest.

    The profile is laid over the observed hours, and each group's own time then shifts it. Without
    this, all of them would be shifted off those hours.
    """
    own = scenario.preferred[scenario.demand.any(axis=0)]
    nearest = float(np.clip(0, own.min(), own.max()))
    if not nearest:
        return scenario
    groups = (replace(group, preferred=group.preferred - nearest) for group in scenario.groups)
    return replace(shifted(scenario, nearest), groups=tuple(groups))


def _clear_of_jams(scenario: Scenario, begins: float) -> float:
    """When a whole day should begin: at `begins`, unless that would cut a jam in two."""
    if scenario.observed_speeds:
        speeds = Speeds.observed(scenario)
        starts, delays = speeds.edges[:-1], np.nan_to_num(speeds.seen_delays[0])
    else:
        starts = np.array([row.start for row in scenario.observed])
        delays = np.array([row.minutes for row in scenario.observed]) - scenario.free_flow[-1]
    clocks = scenario.preferred_arrival + starts
    jammed = clocks[delays > _JAMMED * delays.max()]

    def from_a_jam(clock: float) -> float:
        return float(abs(minutes_from(clock, 60 * jammed)).min(initial=np.inf))

    if from_a_jam(begins) > 2 * _MARGIN:
        return begins
    return float(max(np.sort(clocks % DAY), key=from_a_jam))


def _length(begins: float, starts: Floats, ends: Floats) -> float:
    """The minutes from `begins` to the end of the last of some bands, up to a day."""
    since = np.round(60 * (starts - begins)) % (60 * DAY) / 60
    return min(float((since + ends - starts).max()), DAY)


def _with_day_from(scenario: Scenario, begins: float) -> Scenario:
    """With each observation moved by whole days, to start in the 24 hours from a clock time."""
    first = begins - scenario.preferred_arrival
    return _with_observations_at(
        scenario, lambda start: first + round(60 * (start - first)) % (60 * DAY) / 60
    )


def _moved_to(scenario: Scenario, clock: float) -> Scenario:
    """With a new preferred time. A toll that does not repeat daily goes to the day nearest it."""
    later = minutes_from(scenario.preferred_arrival, round(60 * clock))
    if not later:
        return scenario
    scenario, tariffs = shifted(scenario, later), []
    for tariff in scenario.tariffs:
        times = [point.time for point in tariff.points if not point.daily] or [0]
        tariffs.append(_earlier(tariff, DAY * round((min(times) + max(times)) / 2 / DAY)))
    return replace(scenario, tariffs=tuple(tariffs))


def _earlier(tariff: Tariff, minutes: float) -> Tariff:
    """Only its breakpoints that count from the preferred time move."""
    points = (at if at.daily else at._replace(time=at.time - minutes) for at in tariff.points)
    return replace(tariff, points=tuple(points))


def _with_observations_at(scenario: Scenario, new_start: Callable[[float], float]) -> Scenario:
    def moved(rows: tuple[_Row, ...]) -> tuple[_Row, ...]:
        starts = (new_start(row.start) for row in rows)
        return tuple(
            row._replace(start=start, end=start + (row.end - row.start))
            for row, start in zip(rows, starts, strict=True)
        )

    return replace(
        scenario,
        observed=moved(scenario.observed),
        observed_speeds=moved(scenario.observed_speeds),
        observed_counts=moved(scenario.observed_counts),
    )
