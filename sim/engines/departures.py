"""The order in which agents come to their ramps, and how many pass each queue, in any engine."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sim.arrays import Ints
from sim.engines.ticks import to_ticks
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule


class Departures(NamedTuple):
    """A day's waiting line: its agents in order, and the ticks at which they reach it."""

    agents: Ints
    reach: Ints


def departures_at(schedule: Schedule, ramp: int) -> Departures:
    """Return one ramp's agents in order of departure; at equal ticks, in the schedule's order."""
    agents = np.flatnonzero(schedule.ramp == ramp)
    reach = to_ticks(schedule.departure[agents])
    order = np.argsort(reach, kind="stable")
    reach = reach[order]  # This frees the unsorted ticks before the agents are copied.
    return Departures(agents[order], reach)


def agents_passing(road: Road, schedule: Schedule, places: Iterable[Place]) -> dict[Place, int]:
    """Return how many agents will be in the log of each of some queues."""
    entering = np.bincount(schedule.ramp, minlength=len(road.sections))
    finishing = np.bincount(road.last_queue[schedule.exit], minlength=len(road.sections))
    # An agent is in the log of every bottleneck from that of its ramp down to its last queue.
    entering_downstream = entering.cumsum() - entering
    counts = {"ramp": entering, "bottleneck": finishing.cumsum() - entering_downstream}
    return {place: int(counts[place.kind][place.ramp]) for place in places}
