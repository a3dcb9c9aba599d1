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
def responsive_rate(waiting: float, highest: float, lowest: float, full: float) -> float:
    """Return a responsive meter's rate, in vehicles a minute.

    The rate is `highest` while no vehicle is `waiting` at the meter's bottleneck. It falls in a
    straight line as that queue grows, and is `lowest` once the queue has `full` vehicles.
    """
    return highest - (highest - lowest) * min(waiting / full, 1.0)


@kernel
def end_of_red(leave: int, weight: float, rate: float) -> int:
    """Return the tick until which a responsive meter stays red, after an agent has left it."""
    return leave + int(np.rint(weight * TICKS_PER_MINUTE / rate))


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
