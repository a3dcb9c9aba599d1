"""A solution's own check: its departures, passed through fluid queues."""

from typing import NamedTuple

import numpy as np

from analytics.solution import Solution
from sim.arrays import Floats
from sim.place import Place, route

_POINTS_PER_CELL = 4


class Curve(NamedTuple):
    """Straight between its points, and level beyond them."""

    times: Floats
    values: Floats

    def __call__(self, time: Floats) -> Floats:
        return np.interp(time, self.times, self.values)


class FluidReplay(NamedTuple):
    """Total regret over total cost net of free flow; and the worst misses, in minutes."""

    gap: float
    time_error: float
    cost_error: float


def replay_fluid(solution: Solution) -> FluidReplay:
    """Only departures and tolls go in, so this tells whether the flows would build the queues."""
    scenario, tolls = solution.scenario, solution.controls.tolls
    delays, drive = _delays(solution), scenario.drive
    nodes = np.arange(len(solution.times))
    # Even points are the ends of the parts of a cell, and odd ones their middles.
    points = np.linspace(0, nodes[-1], 2 * _POINTS_PER_CELL * nodes[-1] + 1)
    arrival = np.interp(points, nodes, solution.times)
    regret = paid = time_error = cost_error = 0.0
    for ramp in np.flatnonzero(scenario.demand.any(axis=1)).tolist():
        time = np.interp(points, nodes, solution.clock(Place("ramp", ramp)))
        cost = np.zeros(len(time))
        for place in route(ramp):
            wait = delays[place](time) if place in delays else 0
            cost += wait + (tolls[place](time) if place in tolls else 0)
            time = time + wait + (drive[place.ramp] if place.kind == "bottleneck" else 0)
        costs = cost + scenario.schedule_costs(time)
        vehicles = np.diff(solution.arrived[ramp]).repeat(_POINTS_PER_CELL, axis=1)
        regrets = costs[:, 1::2] - costs.min(axis=1, keepdims=True)
        regret += (vehicles * regrets).sum()
        paid += (vehicles * costs[:, 1::2]).sum()
        misses = costs[:, 1::2] + scenario.free_flow[ramp] - solution.costs[ramp, :, None]
        time_error = abs(time - arrival)[1::2].max(where=vehicles.any(axis=0), initial=time_error)
        cost_error = np.maximum(abs(misses), regrets).max(where=vehicles > 0, initial=cost_error)
    return FluidReplay(float(regret / paid) if regret else 0.0, time_error, cost_error)


def _delays(solution: Solution) -> dict[Place, Curve]:
    """The wait at each queue, by the time of reaching it."""
    scenario = solution.scenario
    delays = {}
    mainline = Curve(solution.times[:1], np.zeros(1))
    for ramp in reversed(range(len(scenario.ramps))):
        on_ramp = Place("ramp", ramp)
        # Departures at one instant are spread over a moment, so that a curve can hold them.
        moment = 1e-10 * np.ptp(solution.times) * np.arange(len(solution.times))
        departure = solution.forward_clock(on_ramp) + moment
        joining = Curve(departure, solution.passed(on_ramp))
        if ramp in solution.meters:
            delays[on_ramp], joining = _serve(joining, solution.meters[ramp])
        times = np.union1d(mainline.times, joining.times)
        merged = Curve(times, mainline(times) + joining(times))
        delays[Place("bottleneck", ramp)], served = _serve(merged, scenario.capacity[ramp])
        mainline = Curve(served.times + scenario.drive[ramp], served.values)
    return delays


def _serve(reached: Curve, rate: float) -> tuple[Curve, Curve]:
    """The wait at a fluid queue, and the cumulative count that has left it. Both are exact."""
    times = np.append(reached.times, reached.times[-1] + reached.values[-1] / rate)
    excess = reached(times) - rate * times
    backlog = excess - np.minimum.accumulate(excess)
    clears = np.flatnonzero((backlog[:-1] > 0) & (backlog[1:] == 0))
    cleared = times[clears] + np.diff(times)[clears] * backlog[clears] / -np.diff(excess)[clears]
    times, backlog = np.insert(times, clears + 1, cleared), np.insert(backlog, clears + 1, 0)
    return Curve(times, backlog / rate), Curve(times, reached(times) - backlog)
