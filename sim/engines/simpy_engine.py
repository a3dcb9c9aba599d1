"""The model, stated in SimPy. Start at `Simulation`: an agent's whole trip is its method `_trip`.

Each ramp is a process that lets its agents on to the road, and each agent is then a process that
drives from one bottleneck to the next. `rule.py` says when an agent leaves a queue, and defines
*agent*, *reach*, *leave* and *free*. Every queue has a *line*, of the agents that it has yet to
serve, and a *log*, of those that it has served.

A bottleneck serves an agent as soon as it can tell when the agent will leave, which may be well
before that time. A point queue can always tell at once, so its line stays empty, and a trip takes
just one timeout for each bottleneck. Only with spillback does an agent wait on other events: until
the agents ahead of it have been served, and until it is known when there will be space for it.

The clock and the logs are in `simpy_parts.py`.
"""

from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Generator
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import simpy

from sim.arrays import Floats
from sim.engines import rule
from sim.engines.departures import Departures, departures_at
from sim.engines.live_meter import LiveMeter
from sim.engines.simpy_parts import ChangingService, Clock, LiveLog, service_of
from sim.engines.ticks import drive_ticks, to_ticks
from sim.engines.trips import QueueLog
from sim.model.capacity import Capacity
from sim.model.controls import Controls, Meter, capacity_of, meter_at, queue_places, ramp_capacity
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule
from sim.progress import progress_bar

Process: TypeAlias = Generator[simpy.Event, Any, None]
WaitForTick: TypeAlias = Generator[simpy.Event, Any, int]  # `yield from` it gives a tick
Route: TypeAlias = list[tuple["Bottleneck", bool]]


class Simulation:
    """One run of a schedule on a road.

    With `has_controllers`, any ramp may be given a meter as the traffic runs, so all have queues.
    `travelling` counts the agents whose arrival is not yet known, and `last_arrival` is the latest
    tick at which one of the others arrives.
    """

    def __init__(
        self, road: Road, schedule: Schedule, controls: Controls, has_controllers: bool = False
    ) -> None:
        self.road = road
        self.schedule = schedule
        self.clock = Clock(len(road.sections), int(to_ticks(schedule.departure.min())))
        self.travelling = len(schedule)
        self.last_arrival = self.clock.first_tick

        sections = range(len(road.sections))
        self.departures = [departures_at(schedule, section) for section in sections]
        self.bottlenecks = [
            Bottleneck(self.clock, road, controls, section, drive)
            for section, drive in enumerate(drive_ticks(road).tolist())
        ]
        places = queue_places(road, controls)
        self.ramps = {
            section: OnRamp(self, controls, section, has_controllers)
            for section in sections
            if has_controllers or Place("ramp", section) in places
        }

    def run(self, progress: bool) -> None:
        with progress_bar(progress, "simulating", "agents", len(self.schedule)) as self._bar:
            for section in range(len(self.road.sections)):
                self.clock.env.process(self._entrance(section))
            self.clock.env.run()

    def queue(self, place: Place) -> "Bottleneck | OnRamp":
        if place.kind == "ramp":
            return self.ramps[place.ramp]
        return self.bottlenecks[place.ramp]

    def logs(self, controls: Controls) -> dict[Place, QueueLog]:
        """Return the log of each queue that the road has under `controls`, after the run."""
        places = queue_places(self.road, controls)
        return {place: self.queue(place).log.finished() for place in places}

    def _entrance(self, section: int) -> Process:
        """Let one section's agents on to the road, one by one, and start the trip of each."""
        ramp = self.ramps.get(section)
        phase = self.clock.ramp_phase(section)
        route_to = cache(lambda exit: self._route(section, exit))
        agents, reaches = self.departures[section]
        columns = agents, self.schedule.weight[agents], reaches, self.schedule.exit[agents]
        for agent, weight, tick, exit in zip(*(column.tolist() for column in columns), strict=True):
            if ramp:
                tick = yield from ramp.pass_through(agent, weight, tick)
            else:
                yield self.clock.until(tick, phase)
            self.clock.env.process(self._trip(agent, weight, tick, route_to(exit)))

    def _trip(self, agent: int, weight: float, tick: int, route: Route) -> Process:
        """Take one agent from the end of its ramp, where it is at `tick`, to its exit."""
        previous = None
        for bottleneck, uses_capacity in route:
            if previous:
                yield self.clock.until(tick, bottleneck.mainline_phase)
            # An agent that only waits here to get to its exit takes up no capacity.
            load = weight if uses_capacity else 0.0
            bottleneck.vehicles_reached += load
            if bottleneck.storage:
                tick = yield from bottleneck.wait_in_line(agent, load, tick, bottleneck.storage)
            else:
                tick = bottleneck.serve(agent, load, tick)
            if previous and previous.storage:
                previous.storage.vacate(tick)
            if uses_capacity:
                if bottleneck.storage:
                    bottleneck.storage.enter(weight)
                tick += bottleneck.drive
            previous = bottleneck
        self.travelling -= 1
        if tick > self.last_arrival:
            self.last_arrival = tick
        self._bar.update()

    def _route(self, ramp: int, exit: int) -> Route:
        """Return each bottleneck at which a trip waits, and whether the trip uses its capacity."""
        used = set(self.road.toll_points_on(ramp, exit))
        return [
            (self.bottlenecks[place.ramp], place in used)
            for place in self.road.queues_on(ramp, exit)
            if place.kind == "bottleneck"
        ]


class Waiting(NamedTuple):
    """An agent in a bottleneck's line. If others are ahead, `turn` wakes it at the head."""

    agent: int
    reach: int
    turn: simpy.Event


class Bottleneck:
    """A first-in-first-out queue on the mainline.

    The stretch after it takes `drive` ticks at free flow. `storage` is None if that stretch can
    hold any number of vehicles.
    """

    def __init__(
        self, clock: Clock, road: Road, controls: Controls, section: int, drive: int
    ) -> None:
        self.env = clock.env
        self.mainline_phase = clock.mainline_phase(section)
        self.drive = drive
        capacity = capacity_of(road, controls, Place("bottleneck", section))
        self.service = service_of(capacity)
        self.storage = None
        if road.storage[section] < np.inf:
            self.storage = Storage(self.env, float(road.storage[section]), capacity, drive)
        self.line: deque[Waiting] = deque()
        self.log = LiveLog()
        self.vehicles_reached = 0.0
        self.free = rule.LONG_AGO

    def serve(self, agent: int, weight: float, reach: int, space: int = rule.LONG_AGO) -> int:
        """Serve the next agent, and return the tick at which it leaves.

        `space` is the tick from which the stretch ahead has space for it.
        """
        leave = self.service.first_open(max(reach, self.free, space))
        self.free = self.service.free_again(reach, leave, self.log.counts[-1], weight)
        self.log.add(agent, weight, reach, leave, self.free)
        return leave

    def wait_in_line(
        self, agent: int, weight: float, reach: int, storage: "Storage"
    ) -> WaitForTick:
        """Serve an agent once it is at the head of the line, and its space ahead is known."""
        turn = self.env.event()
        self.line.append(Waiting(agent, reach, turn))
        if len(self.line) > 1:
            yield turn
        space = yield from storage.wait_for_space()
        leave = self.serve(agent, weight, reach, space)
        self.line.popleft()
        if self.line:
            self.line[0].turn.succeed()
        return leave

    def queued(self, tick: int) -> float:
        """Return the vehicles that have come so far, less those that have left by `tick`."""
        return self.vehicles_reached - self.log.passed_by(tick)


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


class OnRamp:
    """A ramp's queue, under the ramp's own capacity, a `meter` and a `responsive` meter.

    The `line` is known from the start, and its head is the first agent that is not yet in the log.
    The head is served only when its time has come, since its meter may change until then.
    """

    def __init__(
        self, simulation: Simulation, controls: Controls, section: int, has_controllers: bool
    ) -> None:
        road = simulation.road
        self.name = road.sections[section].name
        self.clock = simulation.clock
        self.phase = self.clock.ramp_phase(section)
        self.bottleneck = simulation.bottlenecks[section]
        self.line: Departures = simulation.departures[section]
        self.weights = simulation.schedule.weight[self.line.agents]
        self.log = LiveLog()
        self.free = rule.LONG_AGO
        self._waiting_process: simpy.Process | None = None

        own_capacity = ramp_capacity(road, section, Capacity(np.inf))
        self.meter = LiveMeter(own_capacity, meter_at(road, controls, section))
        self.service = service_of(capacity_of(road, controls, Place("ramp", section)))
        if has_controllers:  # These lists follow every change of the meter.
            self.service = ChangingService(self.meter.starts, self.meter.paces)

        self.responsive = Meter.at(road, section) if section in controls.responsive else None
        self.longest_wait = int(to_ticks(self.responsive.longest_wait)) if self.responsive else 0
        self.red_until = rule.LONG_AGO

    def pass_through(self, agent: int, weight: float, reach: int) -> WaitForTick:
        """Hold the agent at the head of the line until it leaves, and return that tick."""
        leave = yield from self._wait_for_green(reach)
        if self.responsive:
            highest, lowest, full, _ = self.responsive
            rate = rule.responsive_rate(self.bottleneck.queued(leave), highest, lowest, full)
            self.red_until = rule.end_of_red(leave, weight, rate)
        self.free = self.service.free_again(reach, leave, self.log.counts[-1], weight)
        # A probe that reached the ramp with this agent would wait for the red light too, so the log
        # has the later of the two times.
        self.log.add(agent, weight, reach, leave, self._ready(reach))
        return leave

    def set_meter(self, time: float, rate: float) -> bool:
        """Set the meter's rate from the minute `time` on, and return whether that is a change."""
        if not self.meter.set_rate(time, rate):
            return False
        if self.log.agents:
            self._revise_last_headway()
        if self._waiting_process:
            self._waiting_process.interrupt()
        return True

    def queued(self, tick: int) -> float:
        """Return the vehicles that have reached the ramp by `tick`, and have not left by then."""
        agents_reached = np.searchsorted(self.line.reach, tick, "right")
        return float(self._line_counts[agents_reached] - self.log.passed_by(tick))

    @property
    def has_agents_left(self) -> bool:
        return len(self.log.agents) < len(self.line.agents)

    def _wait_for_green(self, reach: int) -> WaitForTick:
        self._waiting_process = self.clock.env.active_process
        while True:
            leave = self.service.first_open(self._ready(reach))
            try:
                if leave < rule.NEVER:
                    yield self.clock.until(leave, self.phase)
                else:  # The meter is shut, and only an interrupt can end the wait.
                    yield self.clock.env.event()
            except simpy.Interrupt:  # The meter has changed, so the time must be found anew.
                continue
            self._waiting_process = None
            return leave

    def _ready(self, reach: int) -> int:
        return rule.ready_on_ramp(reach, self.free, self.red_until, self.longest_wait)

    def _revise_last_headway(self) -> None:
        """Recompute the last agent's headway, which may still be running when the meter changes."""
        log = self.log
        weight = float(self.weights[len(log.agents) - 1])
        self.free = self.service.free_again(log.reach[-1], log.leave[-1], log.counts[-2], weight)
        log.free[-1] = self._ready(log.reach[-1])

    @cached_property
    def _line_counts(self) -> Floats:
        """The vehicles ahead of each agent in the line, and lastly all of them."""
        return np.append(0, self.weights.cumsum())
