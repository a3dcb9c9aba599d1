"""Replays with fractional vehicles, which stand in for fluid queues where those cannot be used.

`sim.loading.fluid` cannot load a road that has a closure, or whose rates depend on the traffic. On
such a road the flow is cut into agents that each stand for a fraction of a vehicle, and the vector
engine replays them. An agent's *weight* is that fraction. The lighter the agents are, the nearer
the replay comes to a continuous flow.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sim.engines import check_horizon
from sim.engines.departures import agents_passing
from sim.loading.fluid import Curve
from sim.loading.probe import Line, lines_of, queues_for_probes
from sim.loading.traffic import Traffic
from sim.model.capacity import UNLIMITED, Capacity
from sim.model.controls import Controls, capacities, meter_at, queue_places
from sim.model.road import Road
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule
from sim.running import stop_if_asked

_AGENTS_A_VEHICLE = (4.0, 16.0, 64.0, 256.0)
_MOST_PASSAGES = 30_000_000  # of an agent through a bottleneck, in one replay
_AGENTS_IN_A_PART = 2**13  # of each queue's log
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # the fractional parts of its multiples are evenly spread


def lighter_and_lighter(
    scenario: Scenario, departures: Mapping[tuple[int, int], Curve], controls: Controls
) -> Iterator[tuple[Traffic, float]]:
    """Replay some departures with ever more agents, and yield each one's traffic and agent weight.

    `departures` are cumulative vehicles, by (ramp, exit). A replay runs only when it is asked for,
    so the caller can stop once one is accurate enough. Replays that would be too large are left
    out. If all of them would be, there is a single one, of the largest size allowed.
    """
    vehicle_passages = sum(
        curve.values[-1] * (ramp - exit + 1) for (ramp, exit), curve in departures.items()
    )
    most_per_vehicle = _MOST_PASSAGES / vehicle_passages
    affordable = [agents for agents in _AGENTS_A_VEHICLE if agents <= most_per_vehicle]
    controls = _with_finite_ramp_rates(scenario.road, controls)
    for agents_per_vehicle in affordable or [most_per_vehicle]:
        yield _replay(scenario, departures, controls, agents_per_vehicle), 1 / agents_per_vehicle


def _replay(
    scenario: Scenario,
    departures: Mapping[tuple[int, int], Curve],
    controls: Controls,
    agents_per_vehicle: float,
) -> Traffic:
    """Return what probes would meet in one replay. Its whole logs are never in memory at once."""
    from sim.engines.compiled_engine import run_in_parts  # Numba is slow to load

    road = scenario.road
    schedule = _cut_into_agents(departures, agents_per_vehicle)
    check_horizon(road, schedule, controls)
    sizes = agents_passing(road, schedule, queue_places(road, controls))
    lines = {place: Line(*np.empty((2, size), np.int64)) for place, size in sizes.items()}
    filled = dict.fromkeys(lines, 0)
    for logs in run_in_parts(road, schedule, controls, _AGENTS_IN_A_PART):
        stop_if_asked()
        for place, part in lines_of(road, schedule, logs).items():
            entries = slice(filled[place], filled[place] + len(part.reach))
            lines[place].reach[entries], lines[place].free[entries] = part
            filled[place] = entries.stop
    # A merge's line is shorter than its log, which has the ramp's agents too.
    lines = {place: Line(*(ticks[: filled[place]] for ticks in lines[place])) for place in lines}
    return Traffic(scenario, queues_for_probes(road, controls, lines), controls)


def _with_finite_ramp_rates(road: Road, controls: Controls) -> Controls:
    """Put a very fast meter on each ramp that has a limit at some times and none at others.

    Otherwise, when its limit ended, the ramp's whole queue would reach the mainline in one tick.
    A probe from the middle of that queue would then be put behind all of it. A ramp that merges
    needs no such meter, since its vehicles leave it only as fast as the merge takes them.
    """
    timetables = dict(controls.timetables)
    for place, capacity in capacities(road, controls).items():
        if capacity.times and np.inf in capacity.every_rate and not road.merges[place.ramp]:
            meter = meter_at(road, controls, place.ramp)
            timetables[place.ramp] = meter.lowest(Capacity(UNLIMITED))
    return replace(controls, timetables=timetables)


def _cut_into_agents(
    departures: Mapping[tuple[int, int], Curve], agents_per_vehicle: float
) -> Schedule:
    """Return a schedule in which each route's vehicles are shared equally among its agents."""
    agent_counts, weights, times = [], [], []
    for route, curve in enumerate(departures.values()):
        vehicles = curve.values[-1]
        agent_count = max(round(agents_per_vehicle * vehicles), 1)
        weight = vehicles / agent_count
        # Each route has its own phase, so that the routes do not all send an agent at once.
        phase = (0.5 + _GOLDEN_RATIO * route) % 1
        vehicles_before = (np.arange(agent_count) + phase) * weight
        agent_counts.append(agent_count)
        weights.append(weight)
        times.append(np.interp(vehicles_before, curve.values, curve.times))
    ramp, exit = np.repeat(np.transpose(list(departures)), agent_counts, axis=1)
    return Schedule(
        ramp=ramp,
        group=np.broadcast_to(0, len(ramp)),  # the queues treat all groups alike
        departure=np.concatenate(times),
        weight=np.repeat(weights, agent_counts),
        exit=exit,
    )
