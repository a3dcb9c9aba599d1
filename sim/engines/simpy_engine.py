"""The model, stated in SimPy: a process an agent, and one timeout from each queue to the next.

SimPy serves simultaneous events in the order they were scheduled, which is not the model's rule
for ties. So each tick is cut into phases that run down the road: at each ramp its meter, then
the mainline into its bottleneck, then the ramp into its bottleneck. An agent's phase only rises
along its trip, so the rule holds even where neither road nor queue takes any time.
"""

from array import array
from collections.abc import Generator, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import simpy

from sim.arrays import Ints
from sim.engines import rule
from sim.engines.ticks import TICKS_PER_MINUTE, to_ticks
from sim.engines.trips import QueueLog
from sim.model.capacity import Capacity
from sim.model.place import Place, route
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule
from sim.progress import progress_bar

Process: TypeAlias = Generator[simpy.Event, None, None]
METER, MAINLINE, MERGE = PHASES = range(3)


class PointQueue:
    """A first-in-first-out queue with a rate. It can tell a newcomer at once when it will leave."""

    def __init__(self, capacity: Capacity) -> None:
        self.ticks_per_vehicle = TICKS_PER_MINUTE / capacity.rate
        self.free_at = -(2**63)
        self.vehicles = 0.0
        self.work = 0
        self.entries = array("q")

    def join(self, agent: int, weight: float, reach: int) -> int:
        leave = reach if reach > self.free_at else self.free_at
        # Rounding the running total, and not each headway, keeps an odd rate from drifting.
        self.vehicles += weight
        work = round(self.vehicles * self.ticks_per_vehicle)
        self.free_at, self.work = leave + work - self.work, work
        self.entries.extend((agent, reach, leave, self.free_at))
        return leave

    def log(self) -> QueueLog:
        return QueueLog(*np.array(self.entries, np.int64).reshape(-1, 4).T)


class ChangingQueue(PointQueue):
    """One with bands, or a capacity drop."""

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(capacity)
        self.paces, self.drop = rule.paces_of(capacity), capacity.drop

    def join(self, agent: int, weight: float, reach: int, room: int = -rule.NEVER) -> int:
        leave = rule.opened(*self.paces, max(reach, self.free_at, room))
        self.free_at = rule.freed(*self.paces, self.drop, reach, leave, self.vehicles, weight)
        self.vehicles += weight
        self.entries.extend((agent, reach, leave, self.free_at))
        return leave


class Leg(NamedTuple):
    """The free-flow drive to a queue, and the phase in which the agent joins it."""

    drive: int
    phase: int
    queue: PointQueue


def run(
    scenario: Scenario, schedule: Schedule, rates: Mapping[Place, Capacity], progress: bool
) -> dict[Place, QueueLog]:
    queues = {
        place: ChangingQueue(capacity) if capacity.times or capacity.drop else PointQueue(capacity)
        for place, capacity in rates.items()
    }
    phases = len(PHASES) * len(scenario.ramps)
    departure = to_ticks(schedule.departure)
    env = simpy.Environment(initial_time=int(departure.min()) * phases)

    def commuter(agent: int, weight: float, tick: int, first: Leg, rest: list[Leg]) -> Process:
        tick = first.queue.join(agent, weight, tick)
        for drive, phase, queue in rest:
            tick += drive
            yield env.timeout(tick * phases + phase - env.now)
            tick = queue.join(agent, weight, tick)

    def source(ramp: int) -> Process:
        first, *rest = _legs(scenario, ramp, queues)
        as_far_as = [rest[: len(rest) - exit] for exit in range(ramp + 1)]
        for agent, weight, tick, exit in departing(schedule, departure, ramp):
            yield env.timeout(tick * phases + first.phase - env.now)
            env.process(commuter(agent, weight, tick, first, as_far_as[exit]))
            bar.update()

    with progress_bar(progress, "simulating", "agents", len(schedule)) as bar:
        for ramp in range(len(scenario.ramps)):
            env.process(source(ramp))
        env.run()
    return {place: queue.log() for place, queue in queues.items()}


def departing(
    schedule: Schedule, departure: Ints, ramp: int
) -> Iterator[tuple[int, float, int, int]]:
    """One ramp's agents in their order, each with its weight, departure tick and exit."""
    agents = np.flatnonzero(schedule.ramp == ramp)
    agents = agents[np.argsort(departure[agents], kind="stable")]
    columns = agents, schedule.weight[agents], departure[agents], schedule.exit[agents]
    return zip(*(column.tolist() for column in columns), strict=True)


def _legs(scenario: Scenario, ramp: int, queues: Mapping[Place, PointQueue]) -> list[Leg]:
    to_go = to_ticks(scenario.free_flow).tolist()
    legs = []
    for place in filter(queues.__contains__, route(ramp)):
        first_phase = len(PHASES) * (len(to_go) - 1 - place.ramp)
        if place.ramp == ramp:
            drive, phase = 0, METER if place.kind == "ramp" else MERGE
        else:
            drive, phase = to_go[place.ramp + 1] - to_go[place.ramp], MAINLINE
        legs.append(Leg(drive, first_phase + phase, queues[place]))
    return legs
