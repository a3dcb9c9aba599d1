"""The model, stated in SimPy. Start at `Simulation`: an agent's whole trip is its method `_trip`.

Each ramp is a process that lets its agents on to the road, and each agent is then a process that
drives from one bottleneck to the next. `rule.py` says when an agent leaves a queue, and defines
*agent*, *reach*, *leave* and *free*. Every queue has a *line*, of the agents that it has yet to
serve, and a *log*, of those that it has served.

With point queues, a trip takes just one timeout for each bottleneck. Only with spillback may an
agent have to wait in line as well, for its turn or for space on the road ahead.

The bottlenecks and the merges are in `simpy_mainline.py`, and the clock and the logs are in
`simpy_parts.py`.
"""

from functools import cache, cached_property
from itertools import pairwise
from typing import TypeAlias, cast

import numpy as np
import simpy

from sim.arrays import Floats
from sim.engines import rule
from sim.engines.departures import Departures, departures_at
from sim.engines.live_meter import LiveMeter
from sim.engines.simpy_mainline import Bottleneck, Merge
from sim.engines.simpy_parts import (
    ChangingService,
    Clock,
    LiveLog,
    Process,
    WaitForTick,
    service_of,
)
from sim.engines.ticks import drive_ticks, to_ticks
from sim.engines.trips import QueueLog
from sim.model.capacity import Capacity
from sim.model.controls import Controls, Meter, capacity_of, meter_at, queue_places, ramp_capacity
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule
from sim.progress import progress_bar

Route: TypeAlias = list[tuple[Bottleneck, bool]]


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
        self.bottlenecks: list[Bottleneck] = []
        for section, drive in enumerate(drive_ticks(road).tolist()):
            arguments = self.clock, road, controls, section, drive
            if road.has_spillback:
                self.bottlenecks.append(Merge(*arguments, self.departures[section]))
            else:
                self.bottlenecks.append(Bottleneck(*arguments))
        for downstream, upstream in pairwise(self.bottlenecks):
            if isinstance(downstream, Merge) and isinstance(upstream, Merge):
                downstream.storage_behind = upstream.storage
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
        merge = ramp.merge if ramp else None
        phase = self.clock.ramp_phase(section)
        route_to = cache(lambda exit: self._route(section, exit))
        agents, reaches = self.departures[section]
        columns = agents, self.schedule.weight[agents], reaches, self.schedule.exit[agents]
        for agent, weight, tick, exit in zip(*(column.tolist() for column in columns), strict=True):
            if ramp:
                tick = yield from ramp.pass_through(agent, weight, tick)
            else:
                yield self.clock.until(tick, phase)
            self.clock.env.process(self._trip(agent, weight, tick, route_to(exit), merge))

    def _trip(
        self, agent: int, weight: float, tick: int, route: Route, merge: Merge | None
    ) -> Process:
        """Take one agent from the end of its ramp, where it is at `tick`, to its exit.

        If its ramp has a `merge`, the agent has just passed that, and is on the stretch after it.
        """
        is_on_a_stretch = merge is not None
        if merge:
            tick += merge.drive
        for bottleneck, drives_on in route:
            if is_on_a_stretch:
                yield self.clock.until(tick, bottleneck.mainline_phase)
            # An agent that only waits here to get to its exit takes up no capacity.
            leave = bottleneck.reached_by(agent, weight if drives_on else 0.0, drives_on, tick)
            tick = leave if isinstance(leave, int) else (yield leave)
            if drives_on:
                tick += bottleneck.drive
            is_on_a_stretch = True
        self.travelling -= 1
        if tick > self.last_arrival:
            self.last_arrival = tick
        self._bar.update()

    def _route(self, ramp: int, exit: int) -> Route:
        """Return each bottleneck at which a trip waits, and whether the trip drives on past it."""
        used = set(self.road.toll_points_on(ramp, exit))
        return [
            (self.bottlenecks[place.ramp], place in used)
            for place in self.road.queues_on(ramp, exit)
            if place.kind == "bottleneck"
        ]


class OnRamp:
    """A ramp's queue, under the ramp's own capacity, a `meter` and a `responsive` meter.

    The `line` is known from the start, and its head is the first agent that is not yet in the log.
    The head is served only when its time has come, since its meter may change until then. If the
    ramp has a `merge`, the head then stays on the ramp until its turn there.
    """

    def __init__(
        self, simulation: Simulation, controls: Controls, section: int, has_controllers: bool
    ) -> None:
        road = simulation.road
        self.name = road.sections[section].name
        self.clock = simulation.clock
        self.phase = self.clock.ramp_phase(section)
        self.bottleneck = simulation.bottlenecks[section]
        self.merge = cast(Merge, self.bottleneck) if road.merges[section] else None
        self.line: Departures = simulation.departures[section]
        self.weights = simulation.schedule.weight[self.line.agents]
        self.log = LiveLog()
        self.free = rule.LONG_AGO
        self._start_of_headway = rule.LONG_AGO  # that of the last agent to leave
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
        leave = ready = yield from self._wait_for_green(reach)
        if self.merge:
            leave = yield self.merge.reached_from_ramp(agent, weight)
        pace = self.service.pace_at(ready)
        if meter := self.responsive:
            fullness = self.bottleneck.fullness(meter, leave)
            rate = rule.responsive_rate(fullness, meter.highest, meter.lowest)
            self.red_until = rule.end_of_red(ready, leave, weight, pace, rate, meter.highest)
        start = self._start_of_headway = rule.start_of_headway(ready, leave, weight, pace)
        self.free = self.service.free_again(reach, start, self.log.counts[-1], weight)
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
        """Return the tick at which the ramp and its meter would let the head of the line go."""
        self._waiting_process = self.clock.env.active_process
        while True:
            # This may be in the past, if the agent before waited long for its turn at a merge.
            ready = self.service.first_open(self._ready(reach))
            try:
                if ready >= rule.NEVER:  # The meter is shut until an interrupt says otherwise.
                    yield self.clock.env.event()
                elif not self.clock.has_passed(ready, self.phase):
                    yield self.clock.until(ready, self.phase)
            except simpy.Interrupt:  # The meter has changed, so the time must be found anew.
                continue
            self._waiting_process = None
            return ready

    def _ready(self, reach: int) -> int:
        return rule.ready_on_ramp(reach, self.free, self.red_until, self.longest_wait)

    def _revise_last_headway(self) -> None:
        """Recompute the last agent's headway, which may still be running when the meter changes."""
        log = self.log
        weight = float(self.weights[len(log.agents) - 1])
        start = self._start_of_headway
        self.free = self.service.free_again(log.reach[-1], start, log.counts[-2], weight)
        log.free[-1] = self._ready(log.reach[-1])

    @cached_property
    def _line_counts(self) -> Floats:
        """The vehicles ahead of each agent in the line, and lastly all of them."""
        return np.append(0, self.weights.cumsum())
