"""The same model in NumPy, a queue at a time from the far end of the road."""

from collections.abc import Mapping

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.ticks import TICKS_PER_MINUTE, to_ticks
from sim.engines.trips import QueueLog
from sim.model.capacity import Capacity
from sim.model.place import Place
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule


def run(
    scenario: Scenario, schedule: Schedule, rates: Mapping[Place, Capacity]
) -> dict[Place, QueueLog]:
    drive = np.diff(to_ticks(scenario.free_flow), prepend=0)
    queues, has_exits = {}, schedule.exit.any()
    mainline = mainline_reach = np.empty(0, np.int64)
    for ramp in reversed(range(len(scenario.ramps))):
        agents = np.flatnonzero(schedule.ramp == ramp)
        reach = to_ticks(schedule.departure[agents])
        if (place := Place("ramp", ramp)) in rates:
            log = queues[place] = _serve(agents, reach, schedule.weight, rates[place])
            agents, reach = log.agents, log.leave_ticks
        # The mainline is listed first, so it wins ties.
        agents, reach = np.concatenate([mainline, agents]), np.concatenate([mainline_reach, reach])
        place = Place("bottleneck", ramp)
        log = queues[place] = _serve(agents, reach, schedule.weight, rates[place])
        mainline, mainline_reach = log.agents, log.leave_ticks + drive[ramp]
        if has_exits:
            stays = schedule.exit[mainline] < ramp
            mainline, mainline_reach = mainline[stays], mainline_reach[stays]
    return queues


def _serve(agents: Ints, reach: Ints, weight: Floats, capacity: Capacity) -> QueueLog:
    """A point queue is a stable sort and a running maximum.

    With `work` the service time of all who came earlier, the queue's rule becomes
    leave - work = max(reach - work, the previous agent's leave - work).
    """
    order = np.argsort(reach, kind="stable")
    agents, reach = agents[order], reach[order]
    ahead = np.zeros(len(agents) + 1)
    np.cumsum(weight[agents], out=ahead[1:])
    ahead *= TICKS_PER_MINUTE / capacity.rate
    work = np.rint(ahead, out=ahead).astype(np.int64)
    start = reach - work[:-1]
    np.maximum.accumulate(start, out=start)
    leave = start + work[:-1]
    return QueueLog(agents, reach, leave, np.add(start, work[1:], out=start))
