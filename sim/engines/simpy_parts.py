"""The bookkeeping of the SimPy engine: its clock, its logs, and the rule for one capacity."""

from array import array
from bisect import bisect_right
from collections.abc import Generator
from typing import Any, TypeAlias

import numpy as np
import simpy

from sim.engines import rule
from sim.engines.ticks import TICKS_PER_MINUTE
from sim.engines.trips import QueueLog
from sim.model.capacity import WAVE_SHARE, Capacity

Process: TypeAlias = Generator[simpy.Event, Any, None]
WaitForTick: TypeAlias = Generator[simpy.Event, Any, int]  # `yield from` it gives a tick

CONTROLLER_PHASE = 0


class Clock:
    """SimPy's clock, with the model's rule for ties.

    SimPy takes simultaneous events in the order in which they were scheduled. In the model, the
    mainline goes before the ramp. So each tick is cut into *phases*, and SimPy's time counts those.
    The controllers have the first phase. The rest run down the road: at each section the mainline
    reaches the bottleneck, then the ramp does, and then a merge chooses between them. An agent's
    phase only rises along its trip, so the rule holds even where neither road nor queue takes any
    time.

    The clock starts at `first_tick`, the last whole minute that is not after the first departure.
    """

    def __init__(self, sections: int, first_departure: int) -> None:
        self._phases = 1 + 3 * sections
        self.first_tick = first_departure // TICKS_PER_MINUTE * TICKS_PER_MINUTE
        self.env = simpy.Environment(initial_time=self.first_tick * self._phases)

    @property
    def tick(self) -> int:
        return int(self.env.now // self._phases)

    def mainline_phase(self, section: int) -> int:
        return self.merge_phase(section) - 2

    def ramp_phase(self, section: int) -> int:
        return self.merge_phase(section) - 1

    def merge_phase(self, section: int) -> int:
        """Section 0 is the furthest downstream, so it has the last phase."""
        return self._phases - 1 - 3 * section

    def has_passed(self, tick: int, phase: int) -> bool:
        return tick * self._phases + phase < self.env.now

    def until(self, tick: int, phase: int) -> simpy.Event:
        """Return a timeout that ends in one phase of a tick."""
        return simpy.Timeout(self.env, tick * self._phases + phase - self.env.now)


class LiveLog:
    """A QueueLog that is still being written: the agents served so far, in order of service.

    `counts[k]` is the number of vehicles that were served before the k-th agent. It has one entry
    more than the other columns, so `counts[-1]` is the total.
    """

    def __init__(self) -> None:
        self.agents = array("q")
        self.reach = array("q")
        self.leave = array("q")
        self.free = array("q")
        self.counts = array("d", [0])

    def add(self, agent: int, weight: float, reach: int, leave: int, free: int) -> None:
        self.agents.append(agent)
        self.reach.append(reach)
        self.leave.append(leave)
        self.free.append(free)
        self.counts.append(self.counts[-1] + weight)

    def passed_by(self, tick: int) -> float:
        """Return the vehicles that have left the queue at or before `tick`."""
        return self.counts[bisect_right(self.leave, tick)]

    def finished(self) -> QueueLog:
        columns = self.agents, self.reach, self.leave, self.free
        return QueueLog(*(np.array(column, np.int64) for column in columns))


class ChangingService:
    """The functions of `rule.py`, for one queue's capacity and its capacity drop."""

    def __init__(self, starts: list[int], paces: list[float], drop: float = 0.0) -> None:
        self.starts = starts
        self.paces = paces
        self.drop = drop

    def first_open(self, tick: int) -> int:
        return rule.first_open(self.starts, self.paces, tick)

    def pace_at(self, tick: int) -> float:
        return rule.pace_at(self.starts, self.paces, tick)

    def free_again(self, reach: int, leave: int, passed: float, weight: float) -> int:
        return rule.free_again(self.starts, self.paces, self.drop, reach, leave, passed, weight)

    def space_arrives(self, vacated: int, drive: int, vehicles: float) -> int:
        return rule.space_arrives(self.starts, self.paces, vacated, drive, vehicles)


class SteadyService:
    """What those functions come to when the capacity never changes. This form is much quicker."""

    def __init__(self, rate: float) -> None:
        self.pace = TICKS_PER_MINUTE / rate

    def first_open(self, tick: int) -> int:
        return tick

    def pace_at(self, tick: int) -> float:
        return self.pace

    def free_again(self, reach: int, leave: int, passed: float, weight: float) -> int:
        # Rounding the running total, and not each headway, keeps an odd rate from drifting.
        return leave + round((passed + weight) * self.pace) - round(passed * self.pace)

    def space_arrives(self, vacated: int, drive: int, vehicles: float) -> int:
        return vacated - drive + round(WAVE_SHARE * vehicles * self.pace)


Service: TypeAlias = ChangingService | SteadyService


def service_of(capacity: Capacity) -> Service:
    if capacity.times or capacity.drop:
        return ChangingService(*rule.paces_of(capacity), capacity.drop)
    return SteadyService(capacity.rate)
