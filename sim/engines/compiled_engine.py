"""The vector engine's second path: a loop, compiled by Numba, that serves the agents one by one.

It takes the roads on which a running maximum will not do: those with a capacity that changes, a
capacity drop, spillback or a responsive meter. `rule.py` says when an agent leaves a queue.

The loop has no clock. It goes down the road from the upstream end, and at each bottleneck serves
as many agents as it can. It has to stop at a bottleneck when it does not yet know who comes next
from upstream, or when there will be space downstream. It repeats this until all are through.

As in the SimPy engine, a *line* holds the agents that a queue has yet to serve, and a *log* holds
those that it has served. The compiled code allocates nothing, so its state is in NumPy records and
in long arrays that all the queues share. An *entry* is an index into those arrays.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sim.arrays import Floats, Ints
from sim.compiled import compiled
from sim.engines.departures import departures_at
from sim.engines.rule import (
    LONG_AGO,
    NEVER,
    credit_after,
    end_of_red,
    first_open,
    free_again,
    pace_at,
    paces_of,
    ramp_goes_next,
    ready_on_ramp,
    responsive_rate,
    space_arrives,
    start_of_headway,
)
from sim.engines.ticks import TICKS_PER_MINUTE, drive_ticks, to_ticks
from sim.engines.trips import QueueLog
from sim.kernel import kernel
from sim.model.controls import Controls, Meter, capacity_of, queue_places
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule

Record: TypeAlias = Any  # one element of an array whose type is one of those below

LINE = np.dtype(
    [
        ("head", np.int64),  # the entry of the next agent to be served
        ("end", np.int64),  # one past the line's last entry
        ("ready", np.int64),  # the tick at which the head could go; NEVER if nobody is left
    ]
)
QUEUE = np.dtype(
    [
        ("log_start", np.int64),  # the queue's first entry in the logs
        ("log_next", np.int64),  # the entry that the next agent to be served will get
        ("log_end", np.int64),  # one past its last entry
        ("pace_start", np.int64),  # where its capacity begins in `starts` and `paces`
        ("pace_end", np.int64),
        ("drop", float),  # the capacity drop
        ("passed", float),  # the vehicles served so far
        ("free", np.int64),  # the tick at which it can serve the next agent
    ]
)
STRETCH = np.dtype(
    [
        ("drive", np.int64),  # the free-flow ticks along it
        ("storage", float),  # the vehicles that it can hold
        ("holder", np.int64),  # the log entry of the agent whose space is needed next
        ("before_holder", float),  # the vehicles that entered before that agent
    ]
)
RESPONSIVE_METER = np.dtype(
    [
        ("highest", float),  # 0 if the ramp has no such meter; see Meter for these five
        ("lowest", float),
        ("full_queue", float),
        ("full_wait", float),
        ("longest_wait", np.int64),
        ("red_until", np.int64),
        ("first_waiting", np.int64),  # the bottleneck's first log entry that had yet to leave
        ("vehicles_gone", float),  # the vehicles before that entry
    ]
)
SECTION = np.dtype(
    [
        ("mainline", LINE),  # its entries are those of the log of the next bottleneck upstream
        ("ramp_line", LINE),  # its entries are in the RampLines
        ("ramp_has_queue", np.int64),  # 1 or 0; a narrower type would misalign the other fields
        ("ramp", QUEUE),
        ("meter", RESPONSIVE_METER),
        ("merge_share", float),  # 0 if the ramp does not merge
        ("credit", float),  # the vehicles that the ramp is owed at its merge
        ("bottleneck", QUEUE),
        ("stretch", STRETCH),
    ]
)


class RampLines(NamedTuple):
    """Every ramp's agents in order of departure, one ramp after another."""

    agent: Ints
    reach: Ints


class Logs(NamedTuple):
    """Every queue's log, one after another.

    `vacated` is the tick at which the agent left the next queue downstream, and so gave up its
    space on the stretch. That column is empty without spillback.
    """

    agent: Ints
    reach: Ints
    leave: Ints
    free: Ints
    vacated: Ints


class State(NamedTuple):
    """All that the loop reads and writes."""

    sections: Any  # a SECTION for each of the road's, and an empty one upstream of them all
    ramp_lines: RampLines
    logs: Logs
    starts: Ints  # every queue's capacity, in the form that `rule.py` takes
    paces: Floats
    weight: Floats  # by agent
    exit: Ints  # by agent
    last_queue: Ints  # by exit: the road's
    has_spillback: bool


def run(road: Road, schedule: Schedule, controls: Controls) -> dict[Place, QueueLog]:
    """Return the log of each of the road's `queue_places`."""
    sections = np.zeros(len(road.sections) + 1, SECTION)
    queues = {place: sections[place.kind][place.ramp] for place in queue_places(road, controls)}
    ramp_lines = _set_up_ramp_lines(sections, schedule)
    logs = _set_up_logs(queues, road, schedule)
    starts, paces = _set_up_capacities(queues, road, controls)
    _set_up_sections(sections, road, controls)
    # These are fresh copies, as Numba would compile anew for each other layout of an array.
    weight = np.array(schedule.weight)
    exits = np.array(schedule.exit)
    last_queue = np.array(road.last_queue)
    state = State(
        sections, ramp_lines, logs, starts, paces, weight, exits, last_queue, road.has_spillback
    )
    compiled(_serve_all, (state,))(state)
    return {place: _log_of(queue, logs) for place, queue in queues.items()}


def _set_up_ramp_lines(sections: Any, schedule: Schedule) -> RampLines:
    lines = RampLines(np.empty(len(schedule), np.int64), np.empty(len(schedule), np.int64))
    start = 0
    for index, line in enumerate(sections["ramp_line"][:-1]):
        departures = departures_at(schedule, index)
        end = start + len(departures.agents)
        line["head"], line["end"] = start, end
        lines.agent[start:end] = departures.agents
        lines.reach[start:end] = departures.reach
        start = end
    return lines


def _set_up_logs(queues: dict[Place, Record], road: Road, schedule: Schedule) -> Logs:
    """Give each queue an entry for every agent that will pass it."""
    entering = np.bincount(schedule.ramp, minlength=len(road.sections))
    finishing = np.bincount(road.last_queue[schedule.exit], minlength=len(road.sections))
    # An agent is in the log of every bottleneck from that of its ramp down to its last queue.
    entering_downstream = entering.cumsum() - entering
    sizes = {"ramp": entering, "bottleneck": finishing.cumsum() - entering_downstream}
    entries = 0
    for place, queue in queues.items():
        queue["log_start"] = queue["log_next"] = entries
        entries += sizes[place.kind][place.ramp]
        queue["log_end"] = entries
    agent, reach, leave, free = (np.empty(entries, np.int64) for _ in range(4))
    vacated = np.empty(entries if road.has_spillback else 0, np.int64)
    return Logs(agent, reach, leave, free, vacated)


def _set_up_capacities(
    queues: dict[Place, Record], road: Road, controls: Controls
) -> tuple[Ints, Floats]:
    """Return the `starts` and `paces` of all the queues, and tell each where its own are."""
    starts: list[int] = []
    paces: list[float] = []
    for place, queue in queues.items():
        capacity = capacity_of(road, controls, place)
        own_starts, own_paces = paces_of(capacity)
        queue["pace_start"] = len(starts)
        starts += own_starts
        paces += own_paces
        queue["pace_end"] = len(starts)
        queue["drop"] = capacity.drop
        queue["free"] = LONG_AGO
    return np.array(starts), np.array(paces)


def _set_up_sections(sections: Any, road: Road, controls: Controls) -> None:
    """Fill in the mainline, stretches, merges and meters, once the logs have their entries."""
    bottlenecks, stretches, meters = sections["bottleneck"], sections["stretch"], sections["meter"]
    sections["mainline"]["head"][:-1] = bottlenecks["log_start"][1:]
    sections["mainline"]["end"][:-1] = bottlenecks["log_end"][1:]
    stretches["drive"][:-1] = drive_ticks(road)
    stretches["storage"][:-1] = road.storage
    stretches["holder"] = bottlenecks["log_start"]
    sections["ramp_has_queue"] = sections["ramp"]["log_end"] > sections["ramp"]["log_start"]
    for ramp in np.flatnonzero(road.merges).tolist():
        sections["merge_share"][ramp] = road.merge_share(ramp)
    meters["red_until"] = LONG_AGO
    meters["first_waiting"] = bottlenecks["log_start"]
    for ramp in controls.responsive:
        settings = Meter.at(road, ramp)
        meters["highest"][ramp] = settings.highest
        meters["lowest"][ramp] = settings.lowest
        meters["full_queue"][ramp] = settings.full_queue
        meters["full_wait"][ramp] = settings.full_wait
        meters["longest_wait"][ramp] = to_ticks(settings.longest_wait)


def _log_of(queue: Record, logs: Logs) -> QueueLog:
    entries = slice(queue["log_start"], queue["log_end"])
    return QueueLog(
        logs.agent[entries], logs.reach[entries], logs.leave[entries], logs.free[entries]
    )


@kernel
def _serve_all(state: State) -> int:
    """Fill the logs. The result is always 0, as `compiled` expects an integer."""
    section_count = len(state.sections) - 1
    for index in range(section_count):
        _find_ramp_head(state, state.sections[index])
    while True:
        served = 0
        for index in range(section_count - 1, -1, -1):
            served += _serve_bottleneck(state, index)
        if served == 0:
            return 0


@kernel
def _serve_bottleneck(state: State, index: int) -> int:
    """Serve as many agents at one bottleneck as can be served for now, and return how many."""
    section, logs = state.sections[index], state.logs
    queue, mainline, ramp_line = section.bottleneck, section.mainline, section.ramp_line
    stretch = section.stretch
    starts, paces = _capacity(state, queue)
    first_entry = queue.log_next
    while queue.log_next < queue.log_end and _find_mainline_head(state, index):
        earliest = queue.free
        if queue.passed >= stretch.storage:
            if not _find_holder(state, index):
                break
            vacated = logs.vacated[stretch.holder]
            vehicles = queue.passed - stretch.before_holder
            earliest = max(earliest, space_arrives(starts, paces, vacated, stretch.drive, vehicles))
        leave = first_open(starts, paces, max(min(mainline.ready, ramp_line.ready), earliest))

        ramp_is_ready, mainline_is_ready = ramp_line.ready <= leave, mainline.ready <= leave
        if section.merge_share:
            from_ramp = ramp_goes_next(ramp_is_ready, mainline_is_ready, section.credit)
        else:  # There is one queue, and the mainline wins a tie.
            from_ramp = ramp_line.ready < mainline.ready

        if from_ramp:
            agent = state.ramp_lines.agent[ramp_line.head]
            # At a merge, the agent has done all its waiting on the ramp.
            reach = leave if section.merge_share else ramp_line.ready
            if section.ramp_has_queue:
                _serve_ramp(state, index, reach)
            ramp_line.head += 1
            _find_ramp_head(state, section)
        else:
            agent = logs.agent[mainline.head]
            reach = mainline.ready
            if state.has_spillback:
                logs.vacated[mainline.head] = leave
            mainline.head += 1

        weight = _weight_at(state, agent, index)
        if section.merge_share:
            both_were_ready = ramp_is_ready and mainline_is_ready
            section.credit = credit_after(
                section.credit, section.merge_share, weight, from_ramp, both_were_ready
            )
        queue.free = free_again(starts, paces, queue.drop, reach, leave, queue.passed, weight)
        _add_to_log(logs, queue, agent, weight, reach, leave, queue.free)
    return int(queue.log_next - first_entry)


@kernel
def _serve_ramp(state: State, index: int, leave: int) -> None:
    """Let the head of a ramp's line leave, at the tick `leave`."""
    section = state.sections[index]
    queue, line, meter = section.ramp, section.ramp_line, section.meter
    agent = state.ramp_lines.agent[line.head]
    reach = state.ramp_lines.reach[line.head]
    weight = state.weight[agent]
    starts, paces = _capacity(state, queue)
    pace = pace_at(starts, paces, line.ready)
    if meter.highest > 0:
        rate = responsive_rate(_fullness(state, index, leave), meter.highest, meter.lowest)
        meter.red_until = end_of_red(line.ready, leave, weight, pace, rate, meter.highest)
    start = start_of_headway(line.ready, leave, weight, pace)
    queue.free = free_again(starts, paces, queue.drop, reach, start, queue.passed, weight)
    # The log's `free` counts the red light too, for an agent that came along with this one.
    free = ready_on_ramp(reach, queue.free, meter.red_until, meter.longest_wait)
    _add_to_log(state.logs, queue, agent, weight, reach, leave, free)


@kernel
def _find_mainline_head(state: State, index: int) -> bool:
    """Find who comes next from upstream, and when. Return False if that is not yet known."""
    line, upstream = state.sections[index].mainline, state.sections[index + 1]
    while line.head < upstream.bottleneck.log_next:
        agent = state.logs.agent[line.head]
        if state.last_queue[state.exit[agent]] <= index:
            line.ready = state.logs.leave[line.head] + upstream.stretch.drive
            return True
        line.head += 1  # This agent has taken its exit.
    line.ready = NEVER
    return bool(line.head == line.end)


@kernel
def _find_ramp_head(state: State, section: Record) -> None:
    """Find when the head of a ramp's line is ready to leave the ramp."""
    line, meter = section.ramp_line, section.meter
    if line.head == line.end:
        line.ready = NEVER
    elif section.ramp_has_queue:
        reach = state.ramp_lines.reach[line.head]
        ready = ready_on_ramp(reach, section.ramp.free, meter.red_until, meter.longest_wait)
        starts, paces = _capacity(state, section.ramp)
        line.ready = first_open(starts, paces, ready)
    else:
        line.ready = state.ramp_lines.reach[line.head]


@kernel
def _find_holder(state: State, index: int) -> bool:
    """Find the agent whose space the next one needs, and return whether it has vacated that space.

    It is the agent that entered the stretch as many vehicles ago as the stretch can hold.
    """
    section = state.sections[index]
    stretch = section.stretch
    while True:
        weight = _weight_at(state, state.logs.agent[stretch.holder], index)
        if stretch.before_holder + weight > section.bottleneck.passed - stretch.storage:
            return bool(stretch.holder < state.sections[index - 1].mainline.head)
        stretch.before_holder += weight
        stretch.holder += 1


@kernel
def _fullness(state: State, index: int, tick: int) -> float:
    """Return what a responsive meter reads of the mainline's queue. `tick` never goes back."""
    section = state.sections[index]
    queue, meter = section.bottleneck, section.meter
    if section.merge_share:
        wait_so_far = tick - min(section.mainline.ready, tick)
        return float(wait_so_far / TICKS_PER_MINUTE / meter.full_wait)
    # Those who are waiting are in the bottleneck's log, and leave after `tick`.
    while meter.first_waiting < queue.log_next and state.logs.leave[meter.first_waiting] <= tick:
        meter.vehicles_gone += _weight_at(state, state.logs.agent[meter.first_waiting], index)
        meter.first_waiting += 1
    return float((queue.passed - meter.vehicles_gone) / meter.full_queue)


@kernel
def _weight_at(state: State, agent: int, index: int) -> float:
    """Return the vehicles for which an agent in a bottleneck's queue uses its capacity.

    On a Road, a trip's exit is the index of the last bottleneck whose capacity it uses.
    """
    if state.exit[agent] <= index:
        return float(state.weight[agent])
    return 0.0


@kernel
def _capacity(state: State, queue: Record) -> tuple[Ints, Floats]:
    """Return one queue's `starts` and `paces`."""
    start, end = queue.pace_start, queue.pace_end
    return state.starts[start:end], state.paces[start:end]


@kernel
def _add_to_log(
    logs: Logs, queue: Record, agent: int, weight: float, reach: int, leave: int, free: int
) -> None:
    entry = queue.log_next
    logs.agent[entry] = agent
    logs.reach[entry] = reach
    logs.leave[entry] = leave
    logs.free[entry] = free
    queue.log_next += 1
    queue.passed += weight
