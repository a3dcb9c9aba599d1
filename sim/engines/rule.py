"""The one rule of every queue whose rate changes, in ticks. Both engines call these very lines.

    leave = max(reach, free, room)        free = later(leave, weight / kept)

A capacity is here its `paces`, in ticks a vehicle, each from one of `starts` to the next. A pace of
0 is no limit, and an infinite one a closure.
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

NEVER = 8 * 10**18  # past the horizon, and within 64 bits


def paces_of(capacity: Capacity) -> tuple[list[int], list[float]]:
    """The last of each only marks the end."""
    paces = [TICKS_PER_MINUTE / rate if rate else np.inf for rate in capacity.every_rate]
    return [-NEVER, *to_ticks(capacity.times).tolist(), NEVER], [*paces, 0.0]


@kernel
def opened(starts: Starts, paces: Paces, tick: int) -> int:
    """Nobody passes a closed road, though its queue be empty."""
    stage = _stage(starts, tick)
    while paces[stage] == np.inf:
        stage += 1
    return max(tick, starts[stage])


@kernel
def later(starts: Starts, paces: Paces, tick: int, before: float, after: float) -> int:
    """When the capacity from `tick` on has been enough to take a count from `before` to `after`."""
    stage, vehicles = _stage(starts, tick), after - before
    if paces[stage] < np.inf and vehicles * paces[stage] <= float(starts[stage + 1]) - float(tick):
        # Rounding the running total, and not each headway, keeps an odd rate from drifting.
        return tick + int(np.rint(after * paces[stage]) - np.rint(before * paces[stage]))
    while tick < NEVER:
        left = float(starts[stage + 1]) - float(tick)
        if paces[stage] < np.inf:
            if vehicles * paces[stage] <= left:
                return tick + int(np.rint(vehicles * paces[stage]))
            vehicles -= left / paces[stage]
        stage += 1
        tick = starts[stage]
    return NEVER


@kernel
def freed(
    starts: Starts, paces: Paces, drop: float, reach: int, leave: int, before: float, weight: float
) -> int:
    """When a queue comes free behind an agent, which follows `before` vehicles through it."""
    beyond = ((leave - reach) / TICKS_PER_MINUTE - DROP_BEGINS) / DROP_GROWS_FOR
    kept = 1 - drop * min(max(beyond, 0.0), 1.0)
    return later(starts, paces, leave, before, before + weight / kept)


@kernel
def room(starts: Starts, paces: Paces, gone: int, drive: int, since: float) -> int:
    """When a gap gets back to a bottleneck, from one who was `gone` from the next queue, and who
    came through here so many vehicles `since`."""
    return later(starts, paces, gone - drive, 0.0, WAVE_SHARE * since)


@kernel
def held(
    leave: int, weight: float, waiting: float, highest: float, lowest: float, full: float
) -> int:
    """Until when a responsive meter stays red, after letting an agent on to a `waiting` queue."""
    rate = responsive_rate(waiting, highest, lowest, full)
    return leave + int(np.rint(weight * TICKS_PER_MINUTE / rate))


@kernel
def responsive_rate(waiting: float, highest: float, lowest: float, full: float) -> float:
    """A responsive meter's vehicles a minute, with so many `waiting` at its bottleneck."""
    return highest - (highest - lowest) * min(waiting / full, 1.0)


@kernel
def _stage(starts: Starts, tick: int) -> int:
    low, high = 0, len(starts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if starts[middle] <= tick else (low, middle)
    return low
