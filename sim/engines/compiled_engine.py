"""The vector engine's loop, for roads on which a running maximum will not do.

The rows are served from the top down, each as far as is known: until it needs the next agent from
above, or room that has yet to be freed below. That repeats until all are through.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.compiled import compiled
from sim.engines.rule import NEVER, freed, held, opened, paces_of, room
from sim.engines.ticks import to_ticks
from sim.engines.trips import QueueLog
from sim.kernel import kernel
from sim.model.capacity import Capacity
from sim.model.controls import Controls, Meter
from sim.model.place import Place
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule

# `first` and `end` bound a queue's entries in the logs, and `next` is the first still to be served.
# So do `first_pace` and `end_pace` its paces. `count` has passed. Three marks follow the entries:
# the next to come `from_above`, the one whose place is `wanted`, and the first not yet `gone`.
_WHOLE = "first end next first_pace end_pace free drive from_above wanted gone red longest_wait"
_REAL = "drop storage count before_wanted before_gone highest lowest full"
QUEUE = np.dtype(
    [*((name, np.int64) for name in _WHOLE.split()), *((name, float) for name in _REAL.split())]
)


class Logs(NamedTuple):
    """Every queue's entries, end to end. `onward` is when each left the next queue."""

    agent: Ints
    reach: Ints
    leave: Ints
    free: Ints
    onward: Ints


class Road(NamedTuple):
    """`bottlenecks` has an empty one above the top. `reach_of_exits` is 1 if those who leave stand
    in their own row's queue, and otherwise 0."""

    bottlenecks: Any
    ramps: Any
    starts: Ints
    paces: Floats
    weight: Floats
    exit: Ints
    reach_of_exits: int


def run(
    scenario: Scenario, schedule: Schedule, controls: Controls, rates: Mapping[Place, Capacity]
) -> dict[Place, QueueLog]:
    rows, has_room = len(scenario.ramps), int(bool(scenario.jam_density))
    entering = np.bincount(schedule.ramp, minlength=rows)
    leaving = np.bincount(schedule.exit, minlength=rows + 1).cumsum()[has_room:][:rows]
    sizes = np.r_[leaving - (entering.cumsum() - entering), 0, entering]
    queues = np.zeros(len(sizes), QUEUE)
    queues["end"] = sizes.cumsum()
    queues["first"] = queues["next"] = queues["wanted"] = queues["gone"] = queues["end"] - sizes
    queues["free"] = queues["red"] = -NEVER
    bottlenecks, ramps = queues[: rows + 1], queues[rows + 1 :]
    bottlenecks["from_above"][:-1] = bottlenecks["first"][1:]
    bottlenecks["drive"][:-1] = np.diff(to_ticks(scenario.free_flow), prepend=0)
    bottlenecks["storage"][:-1] = scenario.storage
    by_place = {Place("bottleneck", row): bottlenecks[row] for row in range(rows)}
    by_place |= {Place("ramp", row): ramps[row] for row in range(rows)}
    starts, paces = list[int](), list[float]()
    for place, queue in by_place.items():
        capacity = rates.get(place, Capacity(np.inf))
        own_starts, own_paces = paces_of(capacity)
        queue["first_pace"], queue["end_pace"] = len(starts), len(starts) + len(own_starts)
        queue["drop"], starts, paces = capacity.drop, starts + own_starts, paces + own_paces
    for row in controls.responsive:
        meter, queue = Meter.at(scenario.road, row), ramps[row]
        queue["highest"], queue["lowest"], queue["full"] = meter[:3]
        queue["longest_wait"] = to_ticks(meter.longest_wait)

    logs = Logs(*(np.empty(sizes.sum() * used, np.int64) for used in (1, 1, 1, 1, has_room)))
    for row, queue in enumerate(ramps):
        agents = np.flatnonzero(schedule.ramp == row)
        reach, own = to_ticks(schedule.departure[agents]), slice(queue["first"], queue["end"])
        order = np.argsort(reach, kind="stable")
        logs.agent[own], logs.reach[own] = agents[order], reach[order]
    # Fresh copies, as each other layout of an array would be compiled for anew.
    weight, exits = np.array(schedule.weight), np.array(schedule.exit)
    road = Road(bottlenecks, ramps, np.array(starts), np.array(paces), weight, exits, has_room)
    compiled(_run, (road, logs))((road, logs))
    spans = {place: slice(by_place[place]["first"], by_place[place]["end"]) for place in rates}
    return {
        place: QueueLog(*(column[span] for column in logs[:4])) for place, span in spans.items()
    }


@kernel
def _run(road: Road, logs: Logs) -> int:
    for ramp in road.ramps:
        _call_next(road, logs, ramp)
    served = 1
    while served:
        served = 0
        for row in range(len(road.ramps) - 1, -1, -1):
            served += _serve(road, logs, row)
    return 0


@kernel
def _serve(road: Road, logs: Logs, row: int) -> int:
    """As many at one bottleneck as can be, for now. Returns how many."""
    queue, above, ramp = road.bottlenecks[row], road.bottlenecks[row + 1], road.ramps[row]
    starts = road.starts[queue.first_pace : queue.end_pace]
    paces = road.paces[queue.first_pace : queue.end_pace]
    first, last_exit = queue.next, row + road.reach_of_exits
    while queue.next < queue.end:
        while queue.from_above < above.next and road.exit[logs.agent[queue.from_above]] > last_exit:
            queue.from_above += 1
        if queue.from_above == above.next < above.end:
            break
        earliest = queue.free
        if queue.count >= queue.storage:
            while (
                queue.before_wanted + _weight(road, logs, queue.wanted, row)
                <= queue.count - queue.storage
            ):
                queue.before_wanted += _weight(road, logs, queue.wanted, row)
                queue.wanted += 1
            if queue.wanted >= road.bottlenecks[row - 1].from_above:
                break
            gone, since = logs.onward[queue.wanted], queue.count - queue.before_wanted
            earliest = max(earliest, room(starts, paces, gone, queue.drive, since))
        mainline = (
            logs.leave[queue.from_above] + above.drive if queue.from_above < above.end else NEVER
        )
        merging = logs.leave[ramp.next] if ramp.next < ramp.end else NEVER
        entry, reach = queue.next, min(mainline, merging)
        leave = opened(starts, paces, max(reach, earliest))
        if mainline <= merging:
            logs.agent[entry] = logs.agent[queue.from_above]
            if road.reach_of_exits:
                logs.onward[queue.from_above] = leave
            queue.from_above += 1
        else:
            logs.agent[entry] = logs.agent[ramp.next]
            _let_on(road, logs, row)
        weight = _weight(road, logs, entry, row)
        queue.free = freed(starts, paces, queue.drop, reach, leave, queue.count, weight)
        logs.reach[entry], logs.leave[entry], logs.free[entry] = reach, leave, queue.free
        queue.count += weight
        queue.next += 1
    return int(queue.next - first)


@kernel
def _let_on(road: Road, logs: Logs, row: int) -> None:
    """The agent at the head of a ramp joins the mainline, which a responsive meter reads first."""
    queue, ramp = road.bottlenecks[row], road.ramps[row]
    starts = road.starts[ramp.first_pace : ramp.end_pace]
    paces = road.paces[ramp.first_pace : ramp.end_pace]
    reach = logs.reach[ramp.next]
    leave = logs.leave[ramp.next]
    weight = road.weight[logs.agent[ramp.next]]
    logs.free[ramp.next] = ramp.free = freed(starts, paces, 0.0, reach, leave, ramp.count, weight)
    if ramp.highest:
        while queue.gone < queue.next and logs.leave[queue.gone] <= leave:
            queue.before_gone += _weight(road, logs, queue.gone, row)
            queue.gone += 1
        waiting = queue.count - queue.before_gone
        ramp.red = held(leave, weight, waiting, ramp.highest, ramp.lowest, ramp.full)
        logs.free[ramp.next] = max(ramp.free, min(ramp.red, reach + ramp.longest_wait))
    ramp.count += weight
    ramp.next += 1
    _call_next(road, logs, ramp)


@kernel
def _call_next(road: Road, logs: Logs, ramp: Any) -> None:
    if ramp.next < ramp.end:
        starts = road.starts[ramp.first_pace : ramp.end_pace]
        paces = road.paces[ramp.first_pace : ramp.end_pace]
        reach = logs.reach[ramp.next]
        ready = max(reach, ramp.free, min(ramp.red, reach + ramp.longest_wait))
        logs.leave[ramp.next] = opened(starts, paces, ready)


@kernel
def _weight(road: Road, logs: Logs, entry: int, row: int) -> float:
    """One who only waits for the exit takes none of the bottleneck's capacity."""
    agent = logs.agent[entry]
    return 0.0 if road.reach_of_exits and road.exit[agent] > row else float(road.weight[agent])
