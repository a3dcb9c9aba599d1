"""Choosing among flows that are equally good.

Ramps with no queue or price between them can share out their time in many ways at the same
costs. The simplex method picks a corner of that set, in which they take turns at random.
"""

import numpy as np
from scipy import sparse

from analytics.numerical.cells import Cells
from analytics.numerical.highs import Bounds, LinearProgram, LinearProgramError
from analytics.solution import Solution
from sim.arrays import Bools, Floats
from sim.place import Place


def spread_evenly(cells: Cells, solution: Solution, full: Bools, deadline: float) -> Floats:
    """Cumulative arrivals from the middle of the set, with `solution`'s queues, tolls and costs.

    `full` says where each bottleneck has a queue or a price, and so must stay at capacity.
    """
    scenario, metered = cells.scenario, list(solution.meters)
    flow = np.diff(solution.arrived[cells.ramp, cells.group]) / cells.unit
    places = [Place("ramp", ramp) for ramp in range(len(scenario.ramps))]
    paid = np.array([solution.paid(ramp) for ramp in range(len(places))])
    cost = paid[cells.ramp, 1:] + cells.schedule_cost + scenario.free_flow[cells.ramp, None]
    best = (cost - solution.costs[cells.ramp, cells.group, None] < 1e-7) | (flow > 0)

    clocks = np.diff([solution.times, *(solution.times - solution.mainline_wait)]) / cells.unit
    by_ramp = cells.of_ramp.T @ flow
    slack = scenario.capacity[:, None] * clocks[:-1] - by_ramp[::-1].cumsum(axis=0)[::-1]
    rates = np.array([*solution.meters.values()])
    meter_slack = rates[:, None] * clocks[1:][metered] - by_ramp[metered]
    meter_full = np.array([solution.queue(place)[1:] > 0 for place in places])[metered]

    matrix = sparse.block_array(
        [
            [cells.each_cell(cells.of_ramp.T), cells.less_downstream.T, None],
            [
                cells.each_cell(cells.of_ramp.T[metered]),
                None,
                cells.each_cell(np.eye(len(metered))),
            ],
            [cells.total, None, None],
        ],
        format="csc",
    )
    free = np.r_[best.ravel(), ~full[:, 1:].ravel(), ~meter_full.ravel()]
    now = np.maximum(np.r_[flow.ravel(), slack.ravel(), meter_slack.ravel()], 0)
    matrix = matrix[:, free]
    rows = matrix @ now[free]
    try:
        now[free] = LinearProgram(
            matrix, Bounds(np.full(free.sum(), np.inf), rows, rows), deadline
        ).centre()
    except LinearProgramError:
        return solution.arrived
    return cells.arrived(now[: flow.size])
