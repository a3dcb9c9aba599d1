"""Where rates depend on the traffic, fluid queues have no exact form. Light agents stand in."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sim.engines import simulate
from sim.loading.fluid import Curve
from sim.loading.probe import Probe
from sim.model.capacity import UNLIMITED
from sim.model.controls import Controls, capacities
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule

_AGENTS_A_VEHICLE = (4.0, 16.0, 64.0, 256.0)
_MOST_PASSAGES = 30_000_000
_GOLDEN = (5**0.5 - 1) / 2


def lighter_and_lighter(
    road: Scenario, departures: Mapping[tuple[int, int], Curve], controls: Controls
) -> Iterator[tuple[Probe, float]]:
    """The road as each replay leaves it, and its agents' weight. `departures` are cumulative."""
    passages = sum(
        curve.values[-1] * (ramp - exit + 1) for (ramp, exit), curve in departures.items()
    )
    most, ramps = _MOST_PASSAGES / passages, list(road.ramps)
    for place, capacity in capacities(road.road, controls).items():
        # A queue let go at once would reach the mainline in one tick, and a probe lose its place.
        if capacity.times and np.inf in capacity.every_rate:
            ramps[place.ramp] = replace(ramps[place.ramp], ramp_capacity=UNLIMITED)
    road = road if tuple(ramps) == road.ramps else replace(road, ramps=tuple(ramps))
    for per_vehicle in [each for each in _AGENTS_A_VEHICLE if each <= most] or [most]:
        counts = [max(round(per_vehicle * curve.values[-1]), 1) for curve in departures.values()]
        weights, times = [], []
        for route, (count, curve) in enumerate(zip(counts, departures.values(), strict=True)):
            weights.append(curve.values[-1] / count)
            # Each route has its own phase, so that they do not all send an agent at once.
            ranks = (np.arange(count) + (0.5 + _GOLDEN * route) % 1) * weights[-1]
            times.append(np.interp(ranks, curve.values, curve.times))
        ramp, exit = np.repeat(list(departures), counts, axis=0).T
        agents = Schedule(ramp, 0 * ramp, np.concatenate(times), np.repeat(weights, counts), exit)
        yield Probe(simulate(road, agents, controls, engine="vector")), 1 / per_vehicle
