"""The hours that a fit covers, and a preferred time from which all of them can be counted.

A scenario's times count from its preferred time. Its file has them as clock times, and each is read
back as within 12 hours of that. So the observations of a fit must lie within those 24 hours, and
`centred` sees to that before the search. For example, readings from 18:00 to 23:00 do not suit a
preferred time of 09:00, as the later ones would be read back as those of the evening before.

In this module, a `clock` is in minutes after midnight.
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

_Period = TypeVar("_Period", Observation, Reading)

_MARGIN = 60  # minutes beyond the observations, in which some commuters still travel
_JAMMED = 0.25  # a period is in a jam if its delay is more than this share of the worst


def shifted(scenario: Scenario, minutes: float) -> Scenario:
    """Return the scenario with every preferred time so many minutes later.

    Tolls, capacity bands and observations keep their clock times.
    """
    return replace(
        _with_observations_at(scenario, lambda start: start - minutes),
        preferred_arrival=(scenario.preferred_arrival + minutes) % DAY,
        tariffs=tuple(_earlier(tariff, minutes) for tariff in scenario.tariffs),
    )


def centred(scenario: Scenario) -> Scenario:
    """Return the scenario with its observations in one span, within 12 hours of the preferred time.

    The preferred time moves only if it must. The fit replaces the profile, which is all that ties
    commuters to that time, so nothing is lost: groups stay as far apart as they were.
    """
    scenario = _counted_from_a_group(scenario)
    first_clock, length = _observed_span(scenario)
    to_middle = minutes_from(scenario.preferred_arrival, round(60 * (first_clock + length / 2)))
    # The middle of the span can be this far from the preferred time before an end is out of reach.
    leeway = (DAY - length) / 2
    if abs(to_middle) > leeway - _MARGIN:
        clock = scenario.preferred_arrival + to_middle
        if leeway >= QUARTER:
            clock = QUARTER * round(clock / QUARTER)
        scenario = _with_preferred_time(scenario, clock)
    moved = _with_day_from(scenario, scenario.preferred_arrival - DAY / 2)
    return replace(moved, observed=tuple(sorted(moved.observed)))


def _counted_from_a_group(scenario: Scenario) -> Scenario:
    """If all groups are later than the scenario's time, or all earlier, move it to the nearest.

    The profile is laid over the observed hours, and each group's own time then shifts it. Without
    this step, every group would be shifted off those hours.
    """
    own_times = scenario.preferred[scenario.demand.any(axis=0)]
    nearest = float(np.clip(0, own_times.min(), own_times.max()))
    if not nearest:
        return scenario
    groups = (replace(group, preferred=group.preferred - nearest) for group in scenario.groups)
    return replace(shifted(scenario, nearest), groups=tuple(groups))


def _observed_span(scenario: Scenario) -> tuple[float, float]:
    """Return the clock at which the observations begin, and the minutes that they last."""
    periods = [(period.start, period.end) for period in scenario.observed]
    for readings in (scenario.observed_speeds, scenario.observed_counts):
        periods += [(reading.start, reading.end) for reading in readings]
    starts, ends = scenario.preferred_arrival + np.transpose(periods)
    first_clock = day_begins(starts)
    if _span_length(first_clock, starts, ends) >= DAY - _MARGIN:
        first_clock = _start_clear_of_jams(_with_day_from(scenario, first_clock), first_clock)
    return first_clock, _span_length(first_clock, starts, ends)


def _start_clear_of_jams(scenario: Scenario, first_clock: float) -> float:
    """Return the clock at which a whole day of observations should begin.

    That is `first_clock`, unless a jam is so near it that the peak would be cut in two. The day
    then begins with the period that is furthest from any jam.
    """
    if scenario.observed_speeds:
        speeds = Speeds.observed(scenario)
        starts = speeds.edges[:-1]
        delays = np.nan_to_num(speeds.seen_delays[0])
    else:
        starts = np.array([period.start for period in scenario.observed])
        delays = np.array([period.minutes for period in scenario.observed]) - scenario.free_flow[-1]
    clocks = scenario.preferred_arrival + starts
    jammed_clocks = clocks[delays > _JAMMED * delays.max()]

    def minutes_from_a_jam(clock: float) -> float:
        return float(abs(minutes_from(clock, 60 * jammed_clocks)).min(initial=np.inf))

    if minutes_from_a_jam(first_clock) > 2 * _MARGIN:
        return first_clock
    return float(max(np.sort(clocks % DAY), key=minutes_from_a_jam))


def _span_length(first_clock: float, starts: Floats, ends: Floats) -> float:
    """Return the minutes from `first_clock` to the end of the last of some periods, up to a day."""
    to_starts = np.round(60 * (starts - first_clock)) % (60 * DAY) / 60  # in whole seconds
    return min(float((to_starts + ends - starts).max()), DAY)


def _with_day_from(scenario: Scenario, first_clock: float) -> Scenario:
    """Move each observation by whole days, so that it starts in the 24 hours from `first_clock`."""
    first = first_clock - scenario.preferred_arrival

    def within_the_day(start: float) -> float:
        return first + round(60 * (start - first)) % (60 * DAY) / 60  # in whole seconds

    return _with_observations_at(scenario, within_the_day)


def _with_preferred_time(scenario: Scenario, clock: float) -> Scenario:
    """Move the preferred time to `clock`. A toll that does not repeat goes to the nearest day."""
    later = minutes_from(scenario.preferred_arrival, round(60 * clock))
    if not later:
        return scenario
    scenario = shifted(scenario, later)
    tariffs = []
    for tariff in scenario.tariffs:
        times = [point.time for point in tariff.points if not point.daily] or [0]
        days_away = round((min(times) + max(times)) / 2 / DAY)
        tariffs.append(_earlier(tariff, DAY * days_away))
    return replace(scenario, tariffs=tuple(tariffs))


def _earlier(tariff: Tariff, minutes: float) -> Tariff:
    """Move the points that count from the preferred time. Daily ones are clock times, and stay."""
    points = (
        point if point.daily else point._replace(time=point.time - minutes)
        for point in tariff.points
    )
    return replace(tariff, points=tuple(points))


def _with_observations_at(scenario: Scenario, new_start: Callable[[float], float]) -> Scenario:
    """Move every observation to the `new_start` of its old start, keeping its length."""

    def moved(period: _Period) -> _Period:
        start = new_start(period.start)
        return period._replace(start=start, end=start + (period.end - period.start))

    return replace(
        scenario,
        observed=tuple(moved(period) for period in scenario.observed),
        observed_speeds=tuple(moved(reading) for reading in scenario.observed_speeds),
        observed_counts=tuple(moved(reading) for reading in scenario.observed_counts),
    )
