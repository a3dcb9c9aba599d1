"""Turns a tariff, as a user wrote it, into the `Toll` that each toll point charges.

A tariff may be in money and go by the time of day. A Toll is in minutes at the reference value of
time, and its times count from the preferred time. It comes in two forms:

- The *posted* toll is just as the tariff says, with its sudden steps.
- The *charged* toll has each step spread over the tariff's transition. An equilibrium needs that,
  since a toll that fell in an instant would draw a crowd to that same instant.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Floats
from sim.model.clock import DAY
from sim.model.controls import Toll
from sim.model.place import Place
from sim.model.scenario import Scenario
from sim.model.tariff import Tariff, with_pauses

HALF_DAY = DAY / 2

# A sign that says 06:00 to 06:59, and then 07:00, means that there is no pause between the two.
_LONGEST_IGNORED_PAUSE = 1  # minutes
_SAME_TIME = 1e-9  # minutes; two breakpoints that are closer than this differ only by round-off
_LEAST_BEND = 1e-12  # a smaller change of slope is round-off, as a share of the largest amount


class _Piece(NamedTuple):
    """The breakpoints of a toll over some period in which it is charged without a pause."""

    times: list[float]
    amounts: list[float]


def posted_tolls(
    tariff: Tariff, scenario: Scenario, span: tuple[float, float] = (-HALF_DAY, HALF_DAY)
) -> dict[Place, Toll]:
    """Return a tariff's tolls with their sudden steps.

    A daily toll is repeated through `span`, which is in minutes from the preferred time.
    """

    def in_minutes(amount: float, in_money: bool) -> float:
        return tariff.scale * (scenario.in_minutes(amount) if in_money else amount)

    tolls = {}
    for place, bands in tariff.bands_by_place(len(scenario.ramps)).items():
        pieces = []
        for band, _, pause in with_pauses(bands):
            start = band.start % DAY
            end = start + band.length
            if pause <= _LONGEST_IGNORED_PAUSE:
                end += pause
            amount = in_minutes(band.amount_at(place, scenario.road), band.in_money)
            pieces.append(_Piece([start, end], [amount, amount]))
        toll = _repeated_daily(pieces, scenario, span)
        # A Toll still charges at its last breakpoint, but a band does not at its end. So the toll
        # gets a last step down to 0.
        tolls[place] = Toll(np.append(toll.times, toll.times[-1]), np.append(toll.amounts, 0))
    for place, points in tariff.points_by_place().items():
        amounts = [in_minutes(point.amount, point.in_money) for point in points]
        piece = _Piece([point.time for point in points], amounts)
        if points[0].daily:
            tolls[place] = _repeated_daily([piece], scenario, span)
        else:
            tolls[place] = Toll(np.array(piece.times), np.array(piece.amounts))
    return tolls


def charged_tolls(
    tariffs: Iterable[Tariff], scenario: Scenario, span: tuple[float, float] = (-HALF_DAY, HALF_DAY)
) -> dict[Place, Toll]:
    """Return the sum of some tariffs, with each sudden step spread over its tariff's transition.

    A place whose tolls add up to 0 at all times is left out.
    """
    parts: dict[Place, list[Toll]] = {}
    for tariff in tariffs:
        for place, toll in posted_tolls(tariff, scenario, span).items():
            parts.setdefault(place, []).append(spread(toll, tariff.transition))
    tolls = {}
    for place, own in sorted(parts.items()):
        times = np.unique(np.concatenate([toll.times for toll in own]))
        amounts = np.sum([toll(times) for toll in own], axis=0)
        if amounts.any():
            tolls[place] = Toll(times, amounts)
    return tolls


def steps(toll: Toll) -> tuple[Floats, Floats]:
    """Return the times and the sizes of a toll's sudden steps, including any at its two ends."""
    times = np.unique(toll.times)
    before = toll.amounts[np.searchsorted(toll.times, times, side="left")]
    after = toll.amounts[np.searchsorted(toll.times, times, side="right") - 1]
    before[0] = 0  # a toll is 0 outside its breakpoints
    after[-1] = 0
    is_step = after != before
    return times[is_step], (after - before)[is_step]


def sum_of(one: Toll, other: Toll) -> Toll:
    """Return the toll that charges both, with any sudden steps kept as they are."""
    times = np.union1d(one.times, other.times)
    after, jumps = np.zeros(len(times)), np.zeros(len(times))
    for toll in (one, other):
        after += np.where(times < toll.times[-1], toll(times), 0)
        step_times, step_sizes = steps(toll)
        jumps[np.searchsorted(times, step_times)] += step_sizes
    # A time with a step stands twice, first with the amount before it.
    is_kept = np.column_stack([jumps != 0, np.ones(len(times), bool)]).ravel()
    return Toll(times.repeat(2)[is_kept], np.column_stack([after - jumps, after]).ravel()[is_kept])


def spread(toll: Toll, transition: float) -> Toll:
    """Return the toll with each sudden step replaced by a straight rise or fall.

    That takes `transition` minutes, and is centred on the step. For example, with a transition of
    2, a step from 0 to 4 at minute 10 becomes a rise from 0 at minute 9 to 4 at minute 11.
    """
    step_times, step_sizes = steps(toll)
    half = transition / 2
    times = np.unique(np.concatenate([toll.times, step_times - half, step_times + half]))
    amounts = np.where(times < toll.times[-1], toll(times), 0)
    for time, size in zip(step_times.tolist(), step_sizes.tolist(), strict=True):
        near = slice(*np.searchsorted(times, [time - half, time + half]))
        # Near the step, swap the share of it that was taken suddenly for the gradual share.
        gradual_share = (times[near] - time + half) / transition
        sudden_share = np.where(times[near] >= time, 1, 0)
        amounts[near] += size * (gradual_share - sudden_share)
    amounts[[0, -1]] = 0

    is_distinct = np.diff(times, prepend=-np.inf) > _SAME_TIME
    times, amounts = times[is_distinct], amounts[is_distinct]
    if len(times) < 2:
        return Toll(toll.times[[0, -1]], np.zeros(2))
    return _with_only_corners(times, amounts)


def _with_only_corners(times: Floats, amounts: Floats) -> Toll:
    """Return the toll through some points, less those that lie on a straight line."""
    slopes = np.diff(amounts) / np.diff(times)
    is_corner = abs(np.diff(slopes)) > _LEAST_BEND * abs(amounts).max()
    is_kept = np.r_[True, is_corner, True]  # the two ends always stay
    return Toll(times[is_kept], amounts[is_kept])


def _repeated_daily(
    pieces: Sequence[_Piece], scenario: Scenario, span: tuple[float, float]
) -> Toll:
    """Return the toll that repeats one day's pieces through `span`, and is 0 between them.

    The pieces must be in order, with their times in minutes after midnight.
    """
    first, last = np.add(span, scenario.preferred_arrival)
    days = range(math.floor(first / DAY) - 2, math.ceil(last / DAY) + 1)
    in_span = [
        _Piece(_from_preferred(np.add(times, day * DAY), scenario), amounts)
        for day in days
        for times, amounts in pieces
        if times[0] + day * DAY <= last and times[-1] + day * DAY >= first
    ]
    breakpoints: list[tuple[float, float]] = []
    for times, amounts in in_span:
        if breakpoints:
            previous_time, previous_amount = breakpoints[-1]
            has_pause = times[0] > previous_time
            if has_pause and previous_amount:
                breakpoints.append((previous_time, 0.0))
            if has_pause and amounts[0]:
                breakpoints.append((times[0], 0.0))
        breakpoints += zip(times, amounts, strict=True)
    return Toll(*np.transpose(breakpoints))


def _from_preferred(clock: Floats, scenario: Scenario) -> list[float]:
    """Convert minutes after midnight to minutes from the preferred time.

    The times are rounded to microseconds, so that two which differ only by round-off become equal.
    """
    seconds = np.round(60 * clock, 6) - round(60 * scenario.preferred_arrival)
    return [second / 60 for second in seconds.tolist()]
