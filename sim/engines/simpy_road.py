"""The model in SimPy, where queues act on one another: by taking up room, or through their meters.

A bottleneck's head waits on an event until there is room. A ramp is a process that lets its agents
on one by one, so its meter may change while they wait. Ticks have phases, as in `simpy_engine`.
"""

from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import simpy

from sim.engines import rule
from sim.engines.live_meter import LiveMeter
from sim.engines.simpy_engine import MAINLINE, MERGE, PHASES, ChangingQueue, Process, departing
from sim.engines.ticks import TICKS_PER_MINUTE, to_ticks
from sim.engines.trips import QueueLog
from sim.model.capacity import Capacity
from sim.model.controls import Controls, Meter, capacities, meter_at, ramp_capacity
from sim.model.place import Place
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule
from sim.progress import progress_bar


class Space(NamedTuple):
    """An agent's place in a stretch's count, `vacated` when it leaves the next queue."""

    before: float
    after: float
    vacated: simpy.Event


class Bottleneck(ChangingQueue):
    """A queue whose head may have to wait for room on the stretch after it."""

    def __init__(
        self, env: simpy.Environment, capacity: Capacity, storage: float, drive: int
    ) -> None:
        super().__init__(capacity)
        self.env, self.storage, self.drive = env, storage, drive
        self.reached = 0.0
        self.leaves, self.counts = array("q"), array("d", [0])
        self.spaces: deque[Space] = deque()
        self.last_turn = env.event().succeed()

    def get_through(
        self, agent: int, weight: float, reach: int
    ) -> Generator[simpy.Event, Any, tuple[int, simpy.Event]]:
        """Gives the tick of leaving, and the event by which the agent will vacate the stretch."""
        self.reached += weight
        ahead, turn = self.last_turn, self.env.event()
        self.last_turn = turn
        if not ahead.triggered:
            yield ahead
        room = -rule.NEVER
        if self.vehicles >= self.storage:
            while self.spaces[0].after <= self.vehicles - self.storage:
                self.spaces.popleft()
            before, _, vacated = self.spaces[0]
            gone: Any = vacated.value if vacated.triggered else (yield vacated)
            room = rule.room(*self.paces, gone, self.drive, self.vehicles - before)
        space = Space(self.vehicles, self.vehicles + weight, self.env.event())
        if weight and self.storage < np.inf:
            self.spaces.append(space)
        self.leaves.append(leave := self.join(agent, weight, reach, room))
        self.counts.append(self.vehicles)
        turn.succeed()
        return leave, space.vacated

    def passed(self, tick: int) -> float:
        return self.counts[bisect_right(self.leaves, tick)]

    def queued(self, tick: int) -> float:
        return self.reached - self.passed(tick)


class OnRamp:
    """A ramp's queue, under its own capacity, any `meter` with a rate and any `responsive` one."""

    def __init__(self, road: "Road", row: int, controls: Controls) -> None:
        self.road, self.row = road, row
        self.responsive = Meter.at(road.scenario.road, row) if row in controls.responsive else None
        self.longest_wait = int(to_ticks(self.responsive.longest_wait)) if self.responsive else 0
        self.agents = list(departing(road.schedule, road.departure, row))
        self.reaches = [reach for _, _, reach, _ in self.agents]
        self.counts = np.cumsum([0, *(weight for _, weight, _, _ in self.agents)]).tolist()
        self.leaves, self.reds = list[int](), [-rule.NEVER]
        self.changed = road.env.event()
        own = ramp_capacity(road.scenario.road, row, Capacity(np.inf))
        self.meter = LiveMeter(own, meter_at(road.scenario.road, controls, row))

    def set_meter(self, time: float, rate: float) -> bool:
        """Return whether this changes the meter. If so, the agent at the head is woken."""
        if not self.meter.set_rate(time, rate):
            return False
        changed, self.changed = self.changed, self.road.env.event()
        changed.succeed()
        return True

    def let_on(self) -> Process:
        road, bottleneck = self.road, self.road.bottlenecks[self.row]
        for index, (agent, weight, reach, exit) in enumerate(self.agents):
            while True:
                leave = rule.opened(*self.meter.paces, max(reach, self._free(index, reach)))
                green = (
                    road.until(leave, self.row, MERGE) if leave < rule.NEVER else road.env.event()
                )
                yield green | self.changed if road.is_controlled else green
                if green.processed:
                    break
            red = -rule.NEVER
            if meter := self.responsive:
                red = rule.held(leave, weight, bottleneck.queued(leave), *meter[:3])
            self.leaves.append(leave)
            self.reds.append(red)
            road.env.process(road.commuter(agent, weight, leave, self.row, exit))

    def _free(self, count: int, reach: int) -> int:
        """When it is clear of its first `count` agents, for one who came at `reach`."""
        if not count:
            return -rule.NEVER
        before, after = self.counts[count - 1 : count + 1]
        free = rule.later(*self.meter.paces, self.leaves[count - 1], before, after)
        return max(free, min(self.reds[count], reach + self.longest_wait))

    def passed(self, tick: int) -> float:
        return float(self.counts[bisect_right(self.leaves, tick)])

    def queued(self, tick: int) -> float:
        return float(self.counts[bisect_right(self.reaches, tick)] - self.passed(tick))

    def log(self) -> QueueLog:
        frees = [self._free(count, reach) for count, reach in enumerate(self.reaches, 1)]
        columns = [agent for agent, *_ in self.agents], self.reaches, self.leaves, frees
        return QueueLog(*(np.array(column, np.int64) for column in columns))


class Road:
    """`travelling` agents have yet to learn their arrival; `last_arrival` is the others' latest."""

    def __init__(
        self,
        scenario: Scenario,
        schedule: Schedule,
        controls: Controls,
        is_controlled: bool = False,
    ) -> None:
        self.scenario, self.schedule, self.is_controlled = scenario, schedule, is_controlled
        self.departure, rows = to_ticks(schedule.departure), range(len(scenario.ramps))
        self.phases = len(PHASES) * len(rows)
        self.first_tick = int(self.departure.min()) // TICKS_PER_MINUTE * TICKS_PER_MINUTE
        self.env = simpy.Environment(initial_time=self.first_tick * self.phases)
        self.travelling, self.last_arrival = len(schedule), self.first_tick
        rates = capacities(scenario.road)
        drives = np.diff(to_ticks(scenario.free_flow), prepend=0).tolist()
        self.bottlenecks = [
            Bottleneck(
                self.env, rates[Place("bottleneck", row)], scenario.storage[row], drives[row]
            )
            for row in rows
        ]
        self.ramps = [OnRamp(self, row, controls) for row in rows]

    def until(self, tick: int, row: int, phase: int) -> simpy.Event:
        phase += len(PHASES) * (len(self.bottlenecks) - 1 - row)
        return self.env.timeout(tick * self.phases + phase - self.env.now)

    def commuter(self, agent: int, weight: float, tick: int, ramp: int, exit: int) -> Process:
        on_stretch = None
        for _, row in self.scenario.queues_on(ramp, exit)[1:]:
            if row < ramp:
                yield self.until(tick, row, MAINLINE)
            # One who only waits for the exit takes none of the bottleneck's capacity.
            bottleneck, goes_through = self.bottlenecks[row], row >= exit
            tick, onward = yield from bottleneck.get_through(agent, weight * goes_through, tick)
            if on_stretch:
                on_stretch.succeed(tick)
            tick, on_stretch = tick + bottleneck.drive * goes_through, onward
        self.travelling, self.last_arrival = self.travelling - 1, max(self.last_arrival, tick)
        self.bar.update()

    def run(self, progress: bool) -> None:
        with progress_bar(progress, "simulating", "agents", len(self.schedule)) as self.bar:
            for ramp in self.ramps:
                self.env.process(ramp.let_on())
            self.env.run()

    def queue(self, place: Place) -> Bottleneck | OnRamp:
        return (self.ramps if place.kind == "ramp" else self.bottlenecks)[place.ramp]
