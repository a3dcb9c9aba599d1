"""The vector engine: the trips of the SimPy engine, computed on arrays. It has two paths.

Where every capacity is constant and no queue acts on another, all the headways are known in
advance. A whole queue is then a sort and a running maximum in NumPy, which is the path in this
module. Otherwise an agent's headway depends on when it leaves, or its leaving depends on another
queue, so the agents must be served one by one. `compiled_engine.py` does that with Numba.

The compiled loop could serve every road. The NumPy path is kept because a process must first load
Numba and the compiled code, which takes far longer than NumPy needs for 100,000 agents.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from sim.arrays import BATCH, Floats
from sim.engines.departures import Departures, departures_at
from sim.engines.rule import LONG_AGO, NEVER
from sim.engines.ticks import TICKS_PER_MINUTE, drive_ticks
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
    mainline = Departures(*np.empty((2, 0), np.int64))
    for section in reversed(range(len(road.sections))):
        ramp, bottleneck = Place("ramp", section), Place("bottleneck", section)
        joining = departures_at(schedule, section)
        if ramp in capacity_at:
            logs[ramp] = _serve([joining], schedule.weight, capacity_at[ramp])
            joining = Departures(logs[ramp].agents, logs[ramp].leave_ticks)

        # The mainline is listed first, so it wins ties.
        log = logs[bottleneck] = _serve(
            [mainline, joining], schedule.weight, capacity_at[bottleneck]
        )
        if section > 0:
            mainline = Departures(log.agents, log.leave_ticks + drive[section])
            if has_exits:
                goes_on = (road.last_queue < section)[schedule.exit[log.agents]]
                mainline = Departures(*(column[goes_on] for column in mainline))
    return {place: logs[place] for place in capacity_at}


def _serve(lines: Sequence[Departures], weight: Floats, capacity: Capacity) -> QueueLog:
    """Return the log of a queue that some `lines` of agents join.

    A point queue is a stable sort and a running maximum. With `work` the service time of all who
    came earlier, the queue's rule becomes

        leave - work = max(reach - work, the previous agent's leave - work).
    """
    count = sum(len(line.agents) for line in lines)
    # The agents' numbers fit in 32 bits, which saves an eighth of the log's memory.
    log = QueueLog(np.empty(count, np.int32), *np.empty((3, count), np.int64))
    served, passed, last_leave_less_work = 0, 0.0, LONG_AGO
    for agents, reach in _in_order_of_reach(lines):
        vehicles_ahead = np.append(passed, weight[agents]).cumsum()
        work = np.rint(vehicles_ahead * (TICKS_PER_MINUTE / capacity.rate)).astype(np.int64)
        leave_less_work = reach - work[:-1]
        leave_less_work[0] = max(leave_less_work[0], last_leave_less_work)
        np.maximum.accumulate(leave_less_work, out=leave_less_work)

        entries = slice(served, served + len(agents))
        log.agents[entries] = agents
        log.reach_ticks[entries] = reach
        log.leave_ticks[entries] = leave_less_work + work[:-1]
        log.free_ticks[entries] = leave_less_work + work[1:]
        served, passed, last_leave_less_work = entries.stop, vehicles_ahead[-1], leave_less_work[-1]
    return log


def _in_order_of_reach(lines: Sequence[Departures]) -> Iterator[Departures]:
    """Merge some lines, and yield the result in batches. At equal ticks, the earlier line wins."""
    cuts = np.unique(np.concatenate([line.reach[::BATCH] for line in lines]))
    for start, end in pairwise([*cuts, NEVER]):
        parts = [slice(*np.searchsorted(line.reach, [start, end])) for line in lines]
        agents, reach = (
            np.concatenate([column[part] for column, part in zip(columns, parts, strict=True)])
            for columns in zip(*lines, strict=True)
        )
        order = np.argsort(reach, kind="stable")
        yield Departures(agents[order], reach[order])
