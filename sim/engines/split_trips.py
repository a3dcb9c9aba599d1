"""The trips of a replay on several facilities, each of which was simulated by itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.trips import QueueLog, Trips
from sim.model.controls import Controls, queue_places
from sim.model.place import Place
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule


@dataclass(frozen=True, eq=False)
class SplitTrips(Trips):
    """Trips whose arrays and totals cover every facility, and whose places are the main road's.

    `parts` are the trips of each facility that carried any agents, by its index.
    """

    parts: Mapping[int, Trips] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        schedule: Schedule,
        controls: Controls,
        engine: str,
        parts: Mapping[int, Trips],
    ) -> "SplitTrips":
        """Join the trips of the facilities, whose agents are in the order of `schedule`."""
        nobody = np.zeros(0, np.int64)
        empty_log = QueueLog(nobody, nobody, nobody, nobody)
        queues = dict.fromkeys(queue_places(scenario.road, controls), empty_log)
        if 0 in parts:
            agents = agents_on(schedule, 0)
            logs = parts[0].queues.items()
            queues = {place: replace(log, agents=agents[log.agents]) for place, log in logs}
        return cls(scenario, schedule, controls, engine, queues, parts)

    @property
    def by_facility(self) -> Mapping[int, Trips]:
        return self.parts

    def _gathered(self, values_of: Callable[[Trips], Floats]) -> Floats:
        """Return each agent's entry in an array of its own facility's trips."""
        values = np.empty(len(self.schedule))
        for facility, trips in self.parts.items():
            values[agents_on(self.schedule, facility)] = values_of(trips)
        return values

    @cached_property
    def arrival(self) -> Floats:
        return self._gathered(attrgetter("arrival"))

    @property
    def free_flow(self) -> Floats:
        return self._gathered(attrgetter("free_flow"))

    @cached_property
    def wait(self) -> Floats:
        return self._gathered(attrgetter("wait"))

    @cached_property
    def charged(self) -> Floats:
        return self._gathered(attrgetter("charged"))

    def toll_at(self, place: Place) -> Floats:
        return np.where(self.schedule.facility == 0, super().toll_at(place), 0)

    @cached_property
    def cost(self) -> Floats:
        access = np.array([facility.access for facility in self.scenario.facilities])
        return np.asarray(self._gathered(attrgetter("cost")) + access[self.schedule.facility])


def agents_on(schedule: Schedule, facility: int) -> Ints:
    """Return the indices of the agents that take a facility."""
    return np.flatnonzero(schedule.facility == facility)
