"""The vector engine: the trips of the SimPy engine, computed on arrays. It has two paths.

Where every capacity is constant and no queue acts on another, all the headways are known in
advance. A whole queue is then a sort and a running maximum in NumPy, which is the path in this
module. Otherwise an agent's headway depends on when it leaves, or its leaving depends on another
queue, so the agents must be served one by one. `compiled_engine.py` does that with Numba.

The compiled loop could serve every road. The NumPy path is kept because a process must first load
Numba and the compiled code, which takes far longer than NumPy needs for 100,000 agents.
"""

from collections.abc import Mapping

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.ticks import TICKS_PER_MINUTE, drive_ticks, to_ticks
from sim.engines.trips import QueueLog
from sim.model.capacity import Capacity
from sim.model.controls import Controls, capacities, has_feedback
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule


def run(road: Road, schedule: Schedule, controls: Controls) -> dict[Place, QueueLog]:
    """Return the log of each of the road's `queue_places`."""
    capacity_at = capacities(road, controls)
    if has_feedback(road, controls) or any(capacity.times for capacity in capacity_at.values()):
        from sim.engines import compiled_engine  # Numba is slow to load

        return compiled_engine.run(road, schedule, controls)
    return _run_point_queues(road, schedule, capacity_at)


def _run_point_queues(
    road: Road, schedule: Schedule, capacity_at: Mapping[Place, Capacity]
) -> dict[Place, QueueLog]:
    """Serve one whole queue at a time, from the upstream end of the road."""
    drive = drive_ticks(road)
    has_exits = schedule.exit.any()
    logs = {}
    mainline = mainline_reach = np.empty(0, np.int64)
    for section in reversed(range(len(road.sections))):
        ramp, bottleneck = Place("ramp", section), Place("bottleneck", section)
        agents = np.flatnonzero(schedule.ramp == section)
        reach = to_ticks(schedule.departure[agents])
        if ramp in capacity_at:
            logs[ramp] = _serve(agents, reach, schedule.weight, capacity_at[ramp])
            agents, reach = logs[ramp].agents, logs[ramp].leave_ticks

        # The mainline is listed first, so it wins ties.
        agents = np.concatenate([mainline, agents])
        reach = np.concatenate([mainline_reach, reach])
        logs[bottleneck] = _serve(agents, reach, schedule.weight, capacity_at[bottleneck])

        mainline = logs[bottleneck].agents
        mainline_reach = logs[bottleneck].leave_ticks + drive[section]
        if has_exits:
            goes_on = (road.last_queue < section)[schedule.exit[mainline]]
            mainline, mainline_reach = mainline[goes_on], mainline_reach[goes_on]
    return {place: logs[place] for place in capacity_at}


def _serve(agents: Ints, reach: Ints, weight: Floats, capacity: Capacity) -> QueueLog:
    """Return the log of a queue whose line is `agents`, who come to it at the ticks `reach`.

    A point queue is a stable sort and a running maximum. With `work` the service time of all who
    came earlier, the queue's rule becomes

        leave - work = max(reach - work, the previous agent's leave - work).

    The arrays are reused where they can be, as each may hold millions of agents.
    """
    order = np.argsort(reach, kind="stable")
    agents, reach = agents[order], reach[order]
    ahead = np.zeros(len(agents) + 1)
    np.cumsum(weight[agents], out=ahead[1:])
    ahead *= TICKS_PER_MINUTE / capacity.rate
    work = np.rint(ahead, out=ahead).astype(np.int64)
    leave_less_work = reach - work[:-1]
    np.maximum.accumulate(leave_less_work, out=leave_less_work)
    leave = leave_less_work + work[:-1]
    free = np.add(leave_less_work, work[1:], out=leave_less_work)
    return QueueLog(agents, reach, leave, free)
