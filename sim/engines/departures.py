"""The order in which agents come to their ramps, which is the same in every engine."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Ints
from sim.engines.ticks import to_ticks
from sim.model.schedule import Schedule


class Departures(NamedTuple):
    """A ramp's waiting line for the whole day: its agents, and the ticks at which they reach it."""

    agents: Ints
    reach: Ints


def departures_at(schedule: Schedule, ramp: int) -> Departures:
    """Return one ramp's agents in order of departure; at equal ticks, in the schedule's order."""
    agents = np.flatnonzero(schedule.ramp == ramp)
    reach = to_ticks(schedule.departure[agents])
    order = np.argsort(reach, kind="stable")
    return Departures(agents[order], reach[order])
