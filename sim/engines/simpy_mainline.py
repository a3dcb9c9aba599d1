"""The mainline of the SimPy engine: its bottlenecks, its merges, and the space between them.

A plain `Bottleneck` serves an agent as soon as it can tell when the agent will leave, which may be
well before that time. A point queue can always tell at once, so its line stays empty. With
spillback, an agent must wait until it is known when the `Storage` ahead will have space for it.

A `Merge` cannot tell in advance, since who goes next depends on who has come by then. So it is a
process of its own, which serves each agent at the tick at which that agent leaves.
"""

from array import array
from bisect import bisect_right
from collections import deque
from typing import NamedTuple

import numpy as np
import simpy

from sim.engines import rule
from sim.engines.simpy_parts import Clock, LiveLog, Process, WaitForTick, service_of
from sim.engines.ticks import TICKS_PER_MINUTE
from sim.model.capacity import Capacity
from sim.model.controls import Controls, Meter, capacity_of
from sim.model.place import Place
from sim.model.road import Road


class Waiting(NamedTuple):
    """An agent in a line, whose process sleeps until its `turn`.

    Its `weight` is 0 unless it `drives_on`, since one who takes the exit uses no capacity.
    """

    agent: int
    weight: float
    drives_on: bool
    reach: int
    turn: simpy.Event


class Bottleneck:
    """A first-in-first-out queue on the mainline.

    The stretch after it takes `drive` ticks at free flow. `storage` is None if that stretch can
    hold any number of vehicles. The queue is a point queue, in which nobody need wait to learn when
    they will leave, unless it `has_line`.
    """

    def __init__(
        self, clock: Clock, road: Road, controls: Controls, section: int, drive: int
    ) -> None:
        self.clock = clock
        self.mainline_phase = clock.mainline_phase(section)
        self.drive = drive
        capacity = capacity_of(road, controls, Place("bottleneck", section))
        self.service = service_of(capacity)
        self.storage = None
        if road.storage[section] < np.inf:
            self.storage = Storage(clock.env, float(road.storage[section]), capacity, drive)
        self.has_line = road.has_spillback
        self.line: deque[Waiting] = deque()
        self.log = LiveLog()
        self.vehicles_reached = 0.0
        self.free = rule.LONG_AGO

    def serve(self, agent: int, weight: float, reach: int, earliest: int = rule.LONG_AGO) -> int:
        """Serve the next agent, not before the tick `earliest`, and return when it leaves."""
        leave = self.service.first_open(max(reach, self.free, earliest))
        self.free = self.service.free_again(reach, leave, self.log.counts[-1], weight)
        self.log.add(agent, weight, reach, leave, self.free)
        return leave

    def wait_in_line(self, agent: int, weight: float, drives_on: bool, reach: int) -> WaitForTick:
        """Serve an agent once it is at the head of the line, and its space ahead is known."""
        waiting = Waiting(agent, weight, drives_on, reach, self.clock.env.event())
        self.line.append(waiting)
        if len(self.line) > 1:
            yield waiting.turn
        space = yield from self._wait_for_space()
        leave = self.serve(agent, weight, reach, space)
        self._take_space(self.line.popleft())
        if self.line:
            self.line[0].turn.succeed()
        return leave

    def queued(self, tick: int) -> float:
        """Return the vehicles that have come so far, less those that have left by `tick`."""
        return self.vehicles_reached - self.log.passed_by(tick)

    def fullness(self, meter: Meter, tick: int) -> float:
        """Return what a responsive meter reads of this queue; at 1, the meter is at its slowest."""
        return self.queued(tick) / meter.full_queue

    def _wait_for_space(self) -> WaitForTick:
        """Return the tick from which the stretch ahead has space for the next agent."""
        if not self.storage:
            return rule.LONG_AGO
        return (yield from self.storage.wait_for_space())

    def _take_space(self, served: Waiting) -> None:
        if self.storage and served.drives_on:
            self.storage.enter(served.weight)


class Merge(Bottleneck):
    """A bottleneck that the mainline's `line` shares with a ramp.

    `ramp_line` holds the head of the ramp, from when the ramp would let it go until its turn.
    """

    def __init__(
        self, clock: Clock, road: Road, controls: Controls, section: int, drive: int
    ) -> None:
        super().__init__(clock, road, controls, section, drive)
        self.phase = clock.merge_phase(section)
        self.share = road.merge_share(section)
        self.credit = 0.0
        self.ramp_line: deque[Waiting] = deque()
        self._wake: simpy.Event | None = None  # set while both lines are empty
        clock.env.process(self._serve_both_lines())

    def wait_in_line(self, agent: int, weight: float, drives_on: bool, reach: int) -> WaitForTick:
        """Hold an agent of the mainline until it passes, and return that tick."""
        yield self._join(self.line, agent, weight, drives_on, reach)
        return self.clock.tick

    def wait_on_ramp(self, agent: int, weight: float) -> WaitForTick:
        """Hold the head of the ramp, which is ready now, until it passes. Return that tick."""
        yield self._join(self.ramp_line, agent, weight, True, self.clock.tick)
        return self.clock.tick

    def fullness(self, meter: Meter, tick: int) -> float:
        """Here a meter reads how long the head of the mainline has waited so far."""
        wait_so_far = tick - self.line[0].reach if self.line else 0
        return wait_so_far / TICKS_PER_MINUTE / meter.full_wait

    def _join(
        self, line: deque[Waiting], agent: int, weight: float, drives_on: bool, reach: int
    ) -> simpy.Event:
        """Put an agent at the back of a line, and return the event of its passing the merge."""
        line.append(Waiting(agent, weight, drives_on, reach, self.clock.env.event()))
        if self._wake:
            self._wake.succeed()
            self._wake = None
        return line[-1].turn

    def _serve_both_lines(self) -> Process:
        while True:
            if not (self.line or self.ramp_line):
                self._wake = self.clock.env.event()
                yield self._wake
            space = yield from self._wait_for_space()
            leave = self.service.first_open(max(self.clock.tick, self.free, space))
            yield self.clock.until(leave, self.phase)
            self._serve_one_head(leave)

    def _serve_one_head(self, leave: int) -> None:
        ramp_is_ready, mainline_is_ready = bool(self.ramp_line), bool(self.line)
        from_ramp = rule.ramp_goes_next(ramp_is_ready, mainline_is_ready, self.credit)
        if from_ramp:  # It has done all its waiting on the ramp, so it reaches the bottleneck now.
            head = self.ramp_line.popleft()
            self.vehicles_reached += head.weight
            self.serve(head.agent, head.weight, leave)
        else:
            head = self.line.popleft()
            self.serve(head.agent, head.weight, head.reach, leave)
        both_were_ready = ramp_is_ready and mainline_is_ready
        self.credit = rule.credit_after(
            self.credit, self.share, head.weight, from_ramp, both_were_ready
        )
        self._take_space(head)
        head.turn.succeed()


class Storage:
    """The space on the stretch after a bottleneck, which holds `size` vehicles.

    Agents leave a stretch in the order in which they entered it. `counts[k]` is the number of
    vehicles that entered before the k-th agent, and `vacated[k]` is the tick at which that agent
    leaves the queue at the far end.
    """

    def __init__(self, env: simpy.Environment, size: float, capacity: Capacity, drive: int) -> None:
        self.env = env
        self.size = size
        self.starts, self.paces = rule.paces_of(capacity)
        self.drive = drive
        self.counts = array("d", [0])
        self.vacated = array("q")
        # The agents whose space the bottleneck's head is waiting for: one at most.
        self._awaited: dict[int, simpy.Event] = {}

    def enter(self, weight: float) -> None:
        self.counts.append(self.counts[-1] + weight)

    def vacate(self, tick: int) -> None:
        """Record when the foremost agent leaves, and wake any agent that needs its space."""
        index = len(self.vacated)
        self.vacated.append(tick)
        if index in self._awaited:
            self._awaited.pop(index).succeed()

    def wait_for_space(self) -> WaitForTick:
        """Return the tick from which there is space for the next agent to enter."""
        entered = self.counts[-1]
        if entered < self.size:
            return rule.LONG_AGO
        # The next agent needs the space of the one that entered `size` vehicles before it.
        holder = bisect_right(self.counts, entered - self.size) - 1
        if holder >= len(self.vacated):
            self._awaited[holder] = self.env.event()
            yield self._awaited[holder]
        vehicles = entered - self.counts[holder]
        vacated = self.vacated[holder]
        return rule.space_arrives(self.starts, self.paces, vacated, self.drive, vehicles)
