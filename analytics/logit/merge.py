"""The merge in the forward pass: how a ramp and the mainline share a bottleneck in one step.

This is Daganzo's merge. While both lines are waiting, the ramp gets its share of the flow. What one
line does not need goes to the other.

A step fixes the mainline's vehicles, so the question is how many of the ramp's pass along with
them. Each further vehicle makes the step last longer at the bottleneck. A longer step in turn gives
more of the ramp's vehicles time to be ready. The package's docstring defines the words.
"""

from typing import NamedTuple

from analytics.logit.layout import RoadArrays
from analytics.logit.queues import ramp_advance, time_to_pass
from sim.kernel import kernel

# Anderson's method needs a pass that is smooth, so a merge is solved almost to round-off.
_RELATIVE_MISS = 1e-10
_MOST_GUESSES = 60


class _Merge(NamedTuple):
    """The givens from which the ramp's vehicles are worked out, for one merge in one step."""

    interchange: int
    step: int
    mainline_vehicles: float  # without those who take the exit
    least_minutes: float  # the step's length at the merge, if the mainline is delayed no further


@kernel
def merge_advances(
    road: RoadArrays, index: int, step: int, mainline_vehicles: float, least_minutes: float
) -> tuple[float, float]:
    """Return the advances of a merging ramp's clock, and of the mainline clock after the merge."""
    merge = _Merge(index, step, mainline_vehicles, least_minutes)
    entry_rate, share = road.interchanges[index].entry_rate, road.interchanges[index].merge_share
    if entry_rate == 0:
        minutes = _minutes_with(road, merge, 0.0)
        return _ready_advance(road, merge, minutes), minutes

    # Usually all who are ready fit in.
    advance = _ready_advance(road, merge, least_minutes)
    ready = entry_rate * advance
    if _time_with(road, merge, ready) <= least_minutes:
        return advance, least_minutes

    # If the mainline needs less than its share, the ramp takes what it leaves.
    fair = mainline_vehicles * share / (1 - share)
    minutes = _time_with(road, merge, fair)
    if minutes <= least_minutes:
        return _solve(road, merge, fair, ready, True) / entry_rate, least_minutes

    # If both lines wait, each gets its share.
    if entry_rate * _ready_advance(road, merge, minutes) >= fair:
        return fair / entry_rate, minutes

    # The ramp needs less than its share, and the mainline waits for all that it sends.
    minutes = _minutes_with(road, merge, _solve(road, merge, 0.0, fair, False))
    return _ready_advance(road, merge, minutes), minutes


@kernel
def _time_with(road: RoadArrays, merge: _Merge, ramp_vehicles: float) -> float:
    """Return the minutes that the bottleneck needs for the mainline's and some ramp vehicles."""
    vehicles = merge.mainline_vehicles + ramp_vehicles
    return time_to_pass(road, merge.interchange, merge.step, vehicles)


@kernel
def _minutes_with(road: RoadArrays, merge: _Merge, ramp_vehicles: float) -> float:
    """Return the step's length at the merge, if so many of the ramp's vehicles pass in it."""
    return max(merge.least_minutes, _time_with(road, merge, ramp_vehicles))


@kernel
def _ready_advance(road: RoadArrays, merge: _Merge, minutes: float) -> float:
    """Return the ramp clock's advance, if the merge takes all who are ready in some minutes."""
    index = merge.interchange
    ramp, joined = road.ramp_clocks[index], road.mainline_clocks[index - 1]
    return ramp_advance(road.interchanges[index], ramp, joined, minutes, road.capacity_periods)


@kernel
def _excess(road: RoadArrays, merge: _Merge, ramp_vehicles: float, fills_the_rest: bool) -> float:
    """Return a number that is above 0 if the ramp sends too many vehicles, and below 0 if too few.

    A ramp that `fills_the_rest` should send as many as fit without delaying the mainline. Any other
    should send just those that are ready.
    """
    if fills_the_rest:
        return _time_with(road, merge, ramp_vehicles) - merge.least_minutes
    advance = _ready_advance(road, merge, _minutes_with(road, merge, ramp_vehicles))
    return float(ramp_vehicles - road.interchanges[merge.interchange].entry_rate * advance)


@kernel
def _solve(road: RoadArrays, merge: _Merge, low: float, high: float, fills_the_rest: bool) -> float:
    """Return the ramp's vehicles, between `low` and `high`, at which the `_excess` is 0.

    The excess is piecewise linear, so regula falsi needs only a few guesses. This is its Illinois
    form, which halves the excess at an end that has been kept twice in a row.
    """
    low_excess = _excess(road, merge, low, fills_the_rest)
    high_excess = _excess(road, merge, high, fills_the_rest)
    if low_excess >= 0:
        return low
    allowed = _RELATIVE_MISS * (high_excess - low_excess)
    guess, last_excess = low, 0.0
    for _ in range(_MOST_GUESSES):
        guess = low - low_excess * (high - low) / (high_excess - low_excess)
        excess = _excess(road, merge, guess, fills_the_rest)
        if not abs(excess) > allowed:  # NaN ends the search too
            break
        if excess > 0:
            high, high_excess = guess, excess
            if last_excess > 0:
                low_excess /= 2
        else:
            low, low_excess = guess, excess
            if last_excess < 0:
                high_excess /= 2
        last_excess = excess
    return guess
