"""The merge in the forward pass: how a ramp and the mainline share a bottleneck in one step.

This is Daganzo's merge. While both lines are waiting, the ramp gets its share of the flow. What one
line does not need goes to the other.

A step fixes the mainline's vehicles, so the question is how many of the ramp's pass along with
them. Each further vehicle makes the step last longer at the bottleneck. A longer step in turn gives
more of the ramp's vehicles time to be ready. The package's docstring defines the words.
"""

from analytics.logit.layout import Clock
from analytics.logit.queues import BottleneckInStep, ramp_advance, time_to_pass
from sim.kernel import inlined_kernel, kernel

# Anderson's method needs a pass that is smooth, so a merge is solved almost to round-off.
_RELATIVE_MISS = 1e-10
_MOST_GUESSES = 60
_ALL_WHO_ARE_READY = -1.0  # a special value of `minutes_to_fill` in `_solve`


@inlined_kernel
def merge_advances(
    merge: BottleneckInStep, ramp: Clock, mainline_vehicles: float, least_minutes: float
) -> tuple[float, float]:
    """Return the advances of a merging ramp's clock, and of the mainline clock after the merge.

    `mainline_vehicles` leaves out those who take the exit. `least_minutes` is the second advance if
    the mainline is delayed no further.
    """
    entry_rate, share = merge.interchange.entry_rate, merge.interchange.merge_share

    # Usually all who are ready fit in.
    advance = _ready_advance(merge, ramp, least_minutes)
    ready = entry_rate * advance
    minutes_with_ready = time_to_pass(merge, mainline_vehicles + ready)
    if minutes_with_ready <= least_minutes:
        return advance, least_minutes

    # They make the step longer. If nobody else gets ready meanwhile, and they are within the ramp's
    # share, then they are all that it sends.
    fair = mainline_vehicles * share / (1 - share)
    longer_advance = _ready_advance(merge, ramp, minutes_with_ready)
    ready_later = entry_rate * longer_advance
    if ready_later <= min(ready, fair):
        return longer_advance, minutes_with_ready

    # If the mainline needs less than its share, the ramp takes what it leaves.
    minutes_with_fair = time_to_pass(merge, mainline_vehicles + fair)
    if minutes_with_fair <= least_minutes:
        too_few = fair, minutes_with_fair - least_minutes
        too_many = ready, minutes_with_ready - least_minutes
        vehicles, _ = _solve(merge, ramp, mainline_vehicles, too_few, too_many, least_minutes)
        return vehicles / entry_rate, least_minutes

    # If both lines wait, each gets its share.
    ready_by_then = entry_rate * _ready_advance(merge, ramp, minutes_with_fair)
    if ready_by_then >= fair:
        return fair / entry_rate, minutes_with_fair

    # The ramp needs less than its share, and the mainline waits for all that it sends.
    too_few = ready, ready - ready_later
    too_many = fair, fair - ready_by_then
    _, minutes = _solve(merge, ramp, mainline_vehicles, too_few, too_many, _ALL_WHO_ARE_READY)
    return _ready_advance(merge, ramp, minutes), minutes


@inlined_kernel
def _ready_advance(merge: BottleneckInStep, ramp: Clock, minutes: float) -> float:
    """Return the ramp clock's advance in a step of `minutes`, if the merge holds nobody back."""
    return ramp_advance(merge.interchange, ramp, merge.next_clock, minutes, merge.periods)


@kernel
def _solve(
    merge: BottleneckInStep,
    ramp: Clock,
    mainline_vehicles: float,
    too_few: tuple[float, float],
    too_many: tuple[float, float],
    minutes_to_fill: float,
) -> tuple[float, float]:
    """Return the ramp's vehicles, and the minutes that the bottleneck then needs for both lines.

    The vehicles are those that just fill `minutes_to_fill`. If that is _ALL_WHO_ARE_READY, they are
    those who get ready in the time that the bottleneck needs. The *excess* of a guess is by how
    much it overshoots that aim. `too_few` and `too_many` are two guesses, each with its excess.

    The excess is piecewise linear, so regula falsi needs only a few guesses. This is its Illinois
    form, which halves the excess at an end that has been kept twice in a row.
    """
    (low, low_excess), (high, high_excess) = too_few, too_many
    allowed = _RELATIVE_MISS * (high_excess - low_excess)
    guess = minutes = last_excess = 0.0
    for _ in range(_MOST_GUESSES):
        guess = low - low_excess * (high - low) / (high_excess - low_excess)
        minutes = time_to_pass(merge, mainline_vehicles + guess)
        if minutes_to_fill == _ALL_WHO_ARE_READY:
            excess = guess - merge.interchange.entry_rate * _ready_advance(merge, ramp, minutes)
        else:
            excess = minutes - minutes_to_fill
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
    return guess, minutes
