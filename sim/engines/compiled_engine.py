"""The vector engine's second path: a loop, compiled by Numba, that serves the agents one by one.

It takes the roads on which a running maximum will not do: those with a capacity that changes, a
capacity drop, spillback or a responsive meter. `rule.py` says when an agent leaves a queue, and
`compiled_state.py` describes the arrays.

The loop has no clock. It goes down the road from the upstream end, and at each bottleneck serves
as many agents as it can. It has to stop at a bottleneck when it does not yet know who comes next
from upstream, or when there will be space downstream. It repeats this until all are through, or
until the logs are full.
"""

from collections.abc import Iterator

from sim.arrays import Floats, Ints
from sim.compiled import compiled
from sim.engines.compiled_state import Logs, Record, State, first_state, queues_of, with_new_logs
from sim.engines.rule import (
    NEVER,
    credit_after,
    end_of_red,
    first_open,
    free_again,
    pace_at,
    ramp_goes_next,
    ready_on_ramp,
    responsive_rate,
    space_arrives,
    start_of_headway,
)
from sim.engines.ticks import TICKS_PER_MINUTE
from sim.engines.trips import QueueLog
from sim.kernel import inlined_kernel, kernel
from sim.model.controls import Controls
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule


def run(road: Road, schedule: Schedule, controls: Controls) -> dict[Place, QueueLog]:
    """Return the log of each of the road's `queue_places`."""
    (logs,) = run_in_parts(road, schedule, controls, most_agents=len(schedule))
    return logs


def run_in_parts(
    road: Road, schedule: Schedule, controls: Controls, most_agents: int
) -> Iterator[dict[Place, QueueLog]]:
    """Yield the logs a part at a time, with at most so many agents of each queue in a part.

    A caller that keeps only some of each part then needs far less memory than the whole logs take.
    """
    state = first_state(road, schedule, controls)
    queues = queues_of(state.sections, road, controls)
    while any(queue["to_serve"] for queue in queues.values()):
        state = with_new_logs(state, most_agents)
        first_entries = {place: int(queue["log_next"]) for place, queue in queues.items()}
        compiled(_serve_all, (state,))(state)
        yield {
            place: _log_of(state.logs, slice(first_entries[place], queue["log_next"]))
            for place, queue in queues.items()
        }


def _log_of(logs: Logs, entries: slice) -> QueueLog:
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


@inlined_kernel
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


@inlined_kernel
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
    return bool(upstream.bottleneck.to_serve == 0)


@inlined_kernel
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


@inlined_kernel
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


@inlined_kernel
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


@inlined_kernel
def _weight_at(state: State, agent: int, index: int) -> float:
    """Return the vehicles for which an agent in a bottleneck's queue uses its capacity.

    On a Road, a trip's exit is the index of the last bottleneck whose capacity it uses.
    """
    if state.exit[agent] <= index:
        return float(state.weight[agent])
    return 0.0


@inlined_kernel
def _capacity(state: State, queue: Record) -> tuple[Ints, Floats]:
    """Return one queue's `starts` and `paces`."""
    start, end = queue.pace_start, queue.pace_end
    return state.starts[start:end], state.paces[start:end]


@inlined_kernel
def _add_to_log(
    logs: Logs, queue: Record, agent: int, weight: float, reach: int, leave: int, free: int
) -> None:
    entry = queue.log_next
    logs.agent[entry] = agent
    logs.reach[entry] = reach
    logs.leave[entry] = leave
    logs.free[entry] = free
    queue.log_next += 1
    queue.to_serve -= 1
    queue.passed += weight
