"""The rule by which an agent leaves a queue. SimPy calls these functions, and Numba compiles them.

An *agent* is one simulated traveller, who stands for `weight` vehicles. At each queue it has three
times, all in ticks (see `ticks.py`):

    reach   when it comes to the queue
    leave   when it passes the bottleneck, or the ramp's meter
    free    when the queue could let the next agent pass, one headway after `leave`

The agent at the head of a queue leaves at the first tick at which all of these hold:

1. It has reached the queue.
2. The queue is free of the agent before it (`free_again`).
3. With spillback, there is space for it on the stretch ahead (`space_arrives`).
4. At a responsive meter, the light is no longer red (`end_of_red` and `ready_on_ramp`).
5. The road is not closed (`first_open`).

At a *merge*, a ramp's line and the mainline's share one bottleneck. The head of the mainline is
*ready* when it reaches the bottleneck, and the head of the ramp when its ramp and its meter would
let it go. The bottleneck serves the next agent as soon as it can and either head is ready. If both
are, they take turns (`ramp_goes_next`). A ramp's agent leaves its ramp only as it passes the merge.

A capacity may change through the day, so the functions take it as two lists, which `paces_of`
makes. A *pace* is the headway of one vehicle, in ticks, and `paces[k]` holds in the period from
`starts[k]` to `starts[k + 1]`. A pace of 0 is no limit, and an infinite pace is a closure.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.ticks import TICKS_PER_MINUTE, to_ticks
from sim.kernel import kernel
from sim.model.capacity import DROP_BEGINS, DROP_GROWS_FOR, WAVE_SHARE, Capacity

Starts: TypeAlias = Sequence[int] | Ints
Paces: TypeAlias = Sequence[float] | Floats

NEVER = 8 * 10**18  # a tick past the clock's horizon, and within 64 bits
LONG_AGO = -NEVER

# A ramp whose vehicle had to wait for its turn at a merge may make up this many lost headways.
_HEADWAYS_MADE_UP = 3


def paces_of(capacity: Capacity) -> tuple[list[int], list[float]]:
    """Return a capacity as `starts` and `paces`.

    The first period starts LONG_AGO. A last one, with no limit, starts at NEVER, so that every
    search through the periods comes to an end.
    """
    starts = [LONG_AGO, *to_ticks(capacity.times).tolist(), NEVER]
    paces = [TICKS_PER_MINUTE / rate if rate else np.inf for rate in capacity.every_rate]
    return starts, [*paces, 0.0]


@kernel
def first_open(starts: Starts, paces: Paces, tick: int) -> int:
    """Return `tick` if the road is open then, and otherwise the tick at which it reopens."""
    period = _period_at(starts, tick)
    while paces[period] == np.inf:
        period += 1
    return max(tick, starts[period])


@kernel
def free_again(
    starts: Starts, paces: Paces, drop: float, reach: int, leave: int, passed: float, weight: float
) -> int:
    """Return the tick at which a queue can serve its next agent, after one has left it.

    The queue stays busy for that agent's headway: at 30 vehicles a minute, an agent of weight 2
    keeps it busy for 4 seconds. A capacity `drop` lengthens the headway, by more the longer the
    agent has waited. `passed` counts the vehicles that left before this agent.
    """
    minutes_waited = (leave - reach) / TICKS_PER_MINUTE
    share_of_drop = min(max((minutes_waited - DROP_BEGINS) / DROP_GROWS_FOR, 0.0), 1.0)
    share_of_capacity = 1 - drop * share_of_drop
    return _end_of_service(starts, paces, leave, passed, passed + weight / share_of_capacity)


@kernel
def space_arrives(starts: Starts, paces: Paces, vacated: int, drive: int, vehicles: float) -> int:
    """Return the tick at which space freed downstream reaches this bottleneck, as a backward wave.

    The stretch after a bottleneck stores only so many vehicles. If it stores 100, then vehicle 130
    needs the space of vehicle 30. That space is `vacated` when vehicle 30 leaves the queue at the
    far end of the stretch.

    `vehicles` is how far apart the two are, here 100, and `drive` is the stretch's free-flow time.
    The space arrives at `vacated - drive`, plus the time that this bottleneck needs to serve
    WAVE_SHARE of that many vehicles.
    """
    return _end_of_service(starts, paces, vacated - drive, 0.0, WAVE_SHARE * vehicles)


@kernel
def ramp_goes_next(ramp_is_ready: bool, mainline_is_ready: bool, credit: float) -> bool:
    """Return whether a merge serves the head of its ramp, and not that of the mainline.

    `credit` is the vehicles that the ramp is owed. It starts at 0, and is negative while the ramp
    has had more than its share.
    """
    return ramp_is_ready and (credit >= 0 or not mainline_is_ready)


@kernel
def credit_after(
    credit: float, share: float, weight: float, from_ramp: bool, both_were_ready: bool
) -> float:
    """Return a ramp's credit after an agent has passed its merge, of which it has a `share`.

    With a share of 1/4, each of the mainline's vehicles adds 1/4 and each of the ramp's takes 3/4,
    so the ramp sends one vehicle in four. A line builds up no claim while it is empty.
    """
    if from_ramp:
        credit -= weight * (1 - share)
        return credit if both_were_ready else max(credit, -weight)
    credit += weight * share
    return credit if both_were_ready else min(credit, weight)


@kernel
def start_of_headway(ready: int, leave: int, weight: float, pace: float) -> int:
    """Return the tick from which a ramp's next headway counts, after an agent has left it.

    That is the tick at which the agent was `ready`, so a short wait for its turn at a merge costs
    the ramp none of its capacity. After a long wait, the ramp makes up only a few headways.
    """
    if leave == ready:
        return ready
    made_up = _headways_made_up(weight) * weight * pace
    return ready if leave - ready <= made_up else leave - int(np.rint(made_up))


@kernel
def _headways_made_up(weight: float) -> int:
    """Return how many headways a ramp may make up, after an agent of this weight has waited.

    That is 3 for a whole vehicle, 6 for about a quarter of one, 9 for a sixteenth, and so on. Any
    longer wait for a turn costs the ramp capacity. If the number were fixed, a busy ramp would lose
    the same part of its capacity however light the agents were, unlike a steady flow.
    """
    headways = _HEADWAYS_MADE_UP
    while 0 < weight < 0.5:
        weight *= 4
        headways += _HEADWAYS_MADE_UP
    return headways


@kernel
def pace_at(starts: Starts, paces: Paces, tick: int) -> float:
    return float(paces[_period_at(starts, tick)])


@kernel
def responsive_rate(fullness: float, highest: float, lowest: float) -> float:
    """Return a responsive meter's rate, in vehicles a minute.

    The rate is `highest` while the mainline has no queue at the meter's bottleneck. It falls in a
    straight line as that queue grows, and is `lowest` from a `fullness` of 1 on.
    """
    return highest - (highest - lowest) * min(fullness, 1.0)


@kernel
def end_of_red(
    ready: int, leave: int, weight: float, pace: float, rate: float, highest: float
) -> int:
    """Return the tick until which a responsive meter at `rate` stays red, after an agent has left.

    `pace` is that of the ramp. If the ramp has no limit, the meter's `highest` rate stands in.
    """
    start = start_of_headway(ready, leave, weight, pace if pace else TICKS_PER_MINUTE / highest)
    return start + int(np.rint(weight * TICKS_PER_MINUTE / rate))


@kernel
def ready_on_ramp(reach: int, free: int, red_until: int, longest_wait: int) -> int:
    """Return the tick at which the agent at the head of a ramp may go, if the ramp is open.

    The agent always waits until the ramp is `free`. It waits for a responsive meter too, but only
    until it has been on the ramp for `longest_wait`.
    """
    return max(reach, free, min(red_until, reach + longest_wait))


@kernel
def _end_of_service(starts: Starts, paces: Paces, tick: int, before: float, after: float) -> int:
    """Return the tick by which a queue that starts at `tick` has served some vehicles.

    They take its running total from `before` to `after`. If the capacity changes meanwhile, the
    rest of them are served at the new pace. If the road closes for good, the result is NEVER.
    """
    vehicles = after - before
    period = _period_at(starts, tick)
    pace = paces[period]
    if pace < np.inf and vehicles * pace <= float(starts[period + 1]) - float(tick):
        # Rounding the running total, and not each headway, keeps an odd rate from drifting.
        return tick + int(np.rint(after * pace) - np.rint(before * pace))
    while tick < NEVER:
        pace = paces[period]
        ticks_left = float(starts[period + 1]) - float(tick)
        if pace < np.inf:
            if vehicles * pace <= ticks_left:
                return tick + int(np.rint(vehicles * pace))
            vehicles -= ticks_left / pace
        period += 1
        tick = starts[period]
    return NEVER


@kernel
def _period_at(starts: Starts, tick: int) -> int:
    """Return the index of the period that holds `tick`. Numba cannot compile `bisect`."""
    low, high = 0, len(starts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if starts[middle] <= tick:
            low = middle
        else:
            high = middle
    return low
