"""The mainline of the SimPy engine: its bottlenecks, its merges, and the space between them.

A bottleneck serves an agent as soon as it can tell when the agent will leave, which may be well
before that time. That takes no event, and a point queue can always do it at once. With spillback,
two things can keep an agent in line until more is known:

- The `Storage` ahead is full, and it is not yet known when the space that it needs will be freed.
- At a `Merge`, a vehicle from the ramp could come before the agent leaves, and take its turn.
"""

from array import array
from collections import deque
from typing import NamedTuple

import numpy as np
import simpy

from sim.engines import rule
from sim.engines.departures import Departures
from sim.engines.simpy_parts import Clock, LiveLog, Process, Service, service_of
from sim.engines.ticks import TICKS_PER_MINUTE
from sim.model.controls import Controls, Meter, capacity_of
from sim.model.place import Place
from sim.model.road import Road


class Waiting(NamedTuple):
    """An agent in a line. Its process sleeps until `served`, whose value is the tick of leaving.

    Its `weight` is 0 unless it `drives_on`, since one who takes the exit uses no capacity.
    """

    agent: int
    weight: float
    drives_on: bool
    reach: int
    served: simpy.Event


class Bottleneck:
    """A first-in-first-out queue on the mainline. This one is a point queue.

    The stretch after it takes `drive` ticks at free flow.
    """

    def __init__(
        self, clock: Clock, road: Road, controls: Controls, section: int, drive: int
    ) -> None:
        self.clock = clock
        self.mainline_phase = clock.mainline_phase(section)
        self.drive = drive
        self.service = service_of(capacity_of(road, controls, Place("bottleneck", section)))
        self.log = LiveLog()
        self.vehicles_reached = 0.0
        self.free = rule.LONG_AGO

    def reached_by(
        self, agent: int, weight: float, drives_on: bool, reach: int
    ) -> int | simpy.Event:
        """Take an agent who reaches the queue now, and return the tick at which it leaves.

        If that is not known yet, return an event that will have the tick as its value.
        """
        self.vehicles_reached += weight
        leave = self.service.first_open(max(reach, self.free))
        self.free = self.service.free_again(reach, leave, self.log.counts[-1], weight)
        self.log.add(agent, weight, reach, leave, self.free)
        return leave

    def queued(self, tick: int) -> float:
        """Return the vehicles that have come so far, less those that have left by `tick`."""
        return self.vehicles_reached - self.log.passed_by(tick)

    def fullness(self, meter: Meter, tick: int) -> float:
        """Return what a responsive meter reads of this queue; at 1, the meter is at its slowest."""
        return self.queued(tick) / meter.full_queue


class Merge(Bottleneck):
    """A bottleneck on a road with spillback, which the mainline's `line` shares with a ramp.

    `ramp_line` holds the head of the ramp, from when the ramp would let it go until its turn.
    `storage` is that of the stretch ahead, and `storage_behind` that of the stretch that leads
    here. Either is None if there is no limit. At the road's upstream end nothing merges, and the
    ramp's agents make up the `line`.
    """

    def __init__(
        self,
        clock: Clock,
        road: Road,
        controls: Controls,
        section: int,
        drive: int,
        ramp: Departures,
    ) -> None:
        super().__init__(clock, road, controls, section, drive)
        self.phase = clock.merge_phase(section)
        self.storage: Storage | None = None
        self.storage_behind: Storage | None = None
        if road.storage[section] < np.inf:
            self.storage = Storage(float(road.storage[section]), self.service, drive)
        self.line: deque[Waiting] = deque()
        self.ramp_line: deque[Waiting] = deque()
        self.has_ramp = bool(road.merges[section])
        self.share = road.merge_share(section) if self.has_ramp else 0.0
        self.credit = 0.0
        # The departures of the ramp's agents who have yet to pass. None can be ready any sooner.
        self._ramp_departures = deque([*(ramp.reach.tolist() if self.has_ramp else ()), rule.NEVER])
        self._someone_joins: simpy.Event | None = None  # set while both lines are empty
        clock.env.process(self._serve_both_lines())

    def reached_by(
        self, agent: int, weight: float, drives_on: bool, reach: int
    ) -> int | simpy.Event:
        self.vehicles_reached += weight
        if not self.line:
            leave = self._earliest_leave(reach)
            if leave is not None and leave < self._ramp_departures[0]:
                self._let_pass(agent, weight, drives_on, reach, leave)
                return leave
        return self._join(self.line, agent, weight, drives_on, reach)

    def reached_from_ramp(self, agent: int, weight: float) -> simpy.Event:
        """Take the head of the ramp, which is ready now, and return the event of its passing."""
        return self._join(self.ramp_line, agent, weight, True, self.clock.tick)

    def fullness(self, meter: Meter, tick: int) -> float:
        """At a merge, a meter reads how long the head of the mainline has waited so far."""
        if not self.has_ramp:
            return super().fullness(meter, tick)
        wait_so_far = tick - self.line[0].reach if self.line else 0
        return wait_so_far / TICKS_PER_MINUTE / meter.full_wait

    def _join(
        self, line: deque[Waiting], agent: int, weight: float, drives_on: bool, reach: int
    ) -> simpy.Event:
        """Put an agent at the back of a line, and return the event of its being served."""
        served = simpy.Event(self.clock.env)
        line.append(Waiting(agent, weight, drives_on, reach, served))
        if self._someone_joins:
            self._someone_joins.succeed()
            self._someone_joins = None
        return served

    def _serve_both_lines(self) -> Process:
        env, line, ramp_line = self.clock.env, self.line, self.ramp_line
        while True:
            if not (line or ramp_line):
                self._someone_joins = simpy.Event(env)
                yield self._someone_joins
            reach = (line or ramp_line)[0].reach
            if line and ramp_line:
                reach = min(reach, ramp_line[0].reach)
            while (leave := self._earliest_leave(reach)) is None:
                assert self.storage
                yield self.storage.space_is_freed(env)
            if leave >= self._ramp_departures[0]:  # Whose turn it is depends on who comes by then.
                yield self.clock.until(leave, self.phase)
            both_are_ready = bool(ramp_line and line)
            if rule.ramp_goes_next(bool(ramp_line), bool(line), self.credit):
                # A responsive meter now reads the mainline, before anyone else is served.
                yield self._serve_ramp(leave, both_are_ready)
            else:
                agent, weight, drives_on, reach, served = line.popleft()
                self._let_pass(
                    agent, weight, drives_on, reach, leave, both_were_ready=both_are_ready
                )
                served.succeed(leave)

    def _earliest_leave(self, reach: int) -> int | None:
        """Return when the next agent can leave; None if it needs space that is not yet freed."""
        space = self.storage.space_arrives() if self.storage else rule.LONG_AGO
        if space is None:
            return None
        return self.service.first_open(max(reach, self.free, space))

    def _serve_ramp(self, leave: int, both_are_ready: bool) -> simpy.Event:
        """Let the head of the ramp pass, and return the event that tells its ramp so."""
        agent, weight, _, _, served = self.ramp_line.popleft()
        self._ramp_departures.popleft()
        # It has done all its waiting on the ramp, so it reaches the bottleneck only now.
        self.vehicles_reached += weight
        self._let_pass(
            agent, weight, True, leave, leave, from_ramp=True, both_were_ready=both_are_ready
        )
        return served.succeed(leave)

    def _let_pass(
        self,
        agent: int,
        weight: float,
        drives_on: bool,
        reach: int,
        leave: int,
        from_ramp: bool = False,
        both_were_ready: bool = False,
    ) -> None:
        """Record that an agent leaves, and move it from the stretch behind to the one ahead."""
        self.free = self.service.free_again(reach, leave, self.log.counts[-1], weight)
        self.log.add(agent, weight, reach, leave, self.free)
        self.credit = rule.credit_after(self.credit, self.share, weight, from_ramp, both_were_ready)
        if self.storage_behind and not from_ramp:
            self.storage_behind.vacate(leave)
        if self.storage and drives_on:
            self.storage.enter(weight)


class Storage:
    """The space on the stretch after a bottleneck, which holds `size` vehicles.

    Agents leave a stretch in the order in which they entered it. `counts[k]` is the number of
    vehicles that entered before the k-th agent, and `vacated[k]` is the tick at which that agent
    leaves the queue at the far end. The next agent to enter needs the space of the `holder`, which
    is the one that entered `size` vehicles before it.
    """

    def __init__(self, size: float, service: Service, drive: int) -> None:
        self.size = size
        self.service = service
        self.drive = drive
        self.counts = array("d", [0])
        self.vacated = array("q")
        self.holder = -1  # none, until as many have entered as the stretch can hold
        self._holder_vacates: simpy.Event | None = None

    def enter(self, weight: float) -> None:
        counts = self.counts
        entered = counts[-1] + weight
        counts.append(entered)
        while counts[self.holder + 1] <= entered - self.size:
            self.holder += 1

    def vacate(self, tick: int) -> None:
        """Record when the foremost agent leaves, and wake the bottleneck if it needs that space."""
        self.vacated.append(tick)
        if self._holder_vacates and self.holder < len(self.vacated):
            self._holder_vacates.succeed()
            self._holder_vacates = None

    def space_arrives(self) -> int | None:
        """Return the tick from which there is space for the next agent; None if not yet known."""
        holder = self.holder
        if holder < 0:
            return rule.LONG_AGO
        if holder >= len(self.vacated):
            return None
        vehicles = self.counts[-1] - self.counts[holder]
        return self.service.space_arrives(self.vacated[holder], self.drive, vehicles)

    def space_is_freed(self, env: simpy.Environment) -> simpy.Event:
        """Return the event after which `space_arrives` is known."""
        self._holder_vacates = simpy.Event(env)
        return self._holder_vacates
