"""The state of the compiled engine, and how it is set up. `compiled_engine.py` has the loop.

As in the SimPy engine, a *line* holds the agents that a queue has yet to serve, and a *log* holds
those that it has served. The compiled code allocates nothing, so its state is in NumPy records and
in long arrays that all the queues share. An *entry* is an index into those arrays.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.departures import agents_passing, departures_at
from sim.engines.rule import LONG_AGO, paces_of
from sim.engines.ticks import drive_ticks, to_ticks
from sim.model.controls import Controls, Meter, capacity_of, queue_places
from sim.model.place import Place
from sim.model.road import Road
from sim.model.schedule import Schedule

Record: TypeAlias = Any  # one element of an array whose type is one of those below

_USUAL_LAYOUT: Any = ("C_CONTIGUOUS", "WRITEABLE")

LINE = np.dtype(
    [
        ("head", np.int64),  # the entry of the next agent to be served
        ("end", np.int64),  # one past a ramp line's last entry
        ("ready", np.int64),  # the tick at which the head could go; NEVER if nobody is left
    ]
)
QUEUE = np.dtype(
    [
        ("to_serve", np.int64),  # the agents that have yet to pass it
        ("log_next", np.int64),  # the entry that the next agent to be served will get
        ("log_end", np.int64),  # one past the last entry that it may fill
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


def first_state(road: Road, schedule: Schedule, controls: Controls) -> State:
    """Return the state before anyone has been served. Its logs have no entries yet."""
    sections = np.zeros(len(road.sections) + 1, SECTION)
    queues = queues_of(sections, road, controls)
    for place, agents in agents_passing(road, schedule, queues).items():
        queues[place]["to_serve"] = agents
    ramp_lines = _set_up_ramp_lines(sections, schedule)
    starts, paces = _set_up_capacities(queues, road, controls)
    _set_up_sections(sections, road, controls)
    no_logs = Logs(*(np.zeros(0, np.int64) for _ in Logs._fields))
    # Numba would compile anew for an array that is read-only, or that has another layout.
    weight = np.require(schedule.weight, requirements=_USUAL_LAYOUT)
    exits = np.require(schedule.exit, requirements=_USUAL_LAYOUT)
    last_queue = np.require(road.last_queue, requirements=_USUAL_LAYOUT)
    return State(
        sections, ramp_lines, no_logs, starts, paces, weight, exits, last_queue, road.has_spillback
    )


def queues_of(sections: Any, road: Road, controls: Controls) -> dict[Place, Record]:
    """Return the record of each of the road's queues. It follows any change to `sections`."""
    return {place: sections[place.kind][place.ramp] for place in queue_places(road, controls)}


def with_new_logs(state: State, most_agents: int) -> State:
    """Return the state with new logs, in which each queue can serve up to `most_agents` more.

    The entries that the loop will look back at are copied over, and the rest are left behind.
    """
    sections, old = state.sections, state.logs
    bottlenecks, ramps = sections["bottleneck"], sections["ramp"]
    # A bottleneck's log is also the line of the next one down, if that has anyone left to serve.
    is_a_line = np.append(False, bottlenecks["to_serve"][:-1] > 0)
    heads = np.where(is_a_line, np.roll(sections["mainline"]["head"], 1), bottlenecks["log_next"])
    first_kept = _first_entries_needed(sections, heads)
    kept = bottlenecks["log_next"] - first_kept
    # A bottleneck does not run far ahead of the next one, or ever more would have to be kept.
    in_next_line = bottlenecks["log_next"] - heads
    space = np.minimum(bottlenecks["to_serve"], most_agents - in_next_line)
    ramp_space = np.minimum(ramps["to_serve"], space)

    bottlenecks["log_end"] = (kept + space).cumsum()
    bottlenecks["log_next"] = bottlenecks["log_end"] - space
    ramps["log_end"] = bottlenecks["log_end"][-1] + ramp_space.cumsum()
    ramps["log_next"] = ramps["log_end"] - ramp_space
    new_first = bottlenecks["log_next"] - kept
    moved_by = new_first - first_kept
    sections["mainline"]["head"][:-1] += moved_by[1:]
    sections["stretch"]["holder"] += moved_by
    sections["meter"]["first_waiting"] += moved_by

    entries = ramps["log_end"][-1]
    agent, reach, leave, free = (np.empty(entries, np.int64) for _ in range(4))
    vacated = np.empty(entries if state.has_spillback else 0, np.int64)
    for old_column, column in ((old.agent, agent), (old.leave, leave), (old.vacated, vacated)):
        for source, target, count in zip(first_kept, new_first, kept, strict=True):
            column[target : target + count] = old_column[source : source + count]
    return state._replace(logs=Logs(agent, reach, leave, free, vacated))


def _first_entries_needed(sections: Any, heads: Ints) -> Ints:
    """Return the first entry of each bottleneck's log that a line, a stretch or a meter needs."""
    stretches, meters = sections["stretch"], sections["meter"]
    holders = np.where(stretches["storage"] < np.inf, stretches["holder"], heads)
    counts_its_queue = (meters["highest"] > 0) & (sections["merge_share"] == 0)
    first_waiting = np.where(counts_its_queue, meters["first_waiting"], heads)
    return np.asarray(np.min([heads, holders, first_waiting], axis=0))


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
    """Fill in the stretches, merges and meters, once each queue knows how many it is to serve."""
    stretches, meters = sections["stretch"], sections["meter"]
    stretches["drive"][:-1] = drive_ticks(road)
    stretches["storage"][:-1] = road.storage
    sections["ramp_has_queue"] = sections["ramp"]["to_serve"] > 0
    for ramp in np.flatnonzero(road.merges).tolist():
        sections["merge_share"][ramp] = road.merge_share(ramp)
    meters["red_until"] = LONG_AGO
    for ramp in controls.responsive:
        settings = Meter.at(road, ramp)
        meters["highest"][ramp] = settings.highest
        meters["lowest"][ramp] = settings.lowest
        meters["full_queue"][ramp] = settings.full_queue
        meters["full_wait"][ramp] = settings.full_wait
        meters["longest_wait"][ramp] = to_ticks(settings.longest_wait)
