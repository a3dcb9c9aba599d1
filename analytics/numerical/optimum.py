"""The system optimum as a linear program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytics.numerical.cells import Cells
from analytics.numerical.highs import Bounds, LinearProgram
from sim.arrays import Bools, Floats
from sim.scenario import Scenario


class Optimum(NamedTuple):
    """`prices` is P_i, all that a commuter from each ramp pays in optimal tolls."""

    arrived: Floats
    costs: Floats
    prices: Floats


def solve_optimum(cells: Cells, deadline: float) -> Optimum:
    """Minimise the schedule cost of the flows q, with demand served and y_i within capacity."""
    scenario = cells.scenario
    cost = cells.schedule_cost.ravel()
    room = cells.room(np.where(_redundant(scenario), np.inf, scenario.capacity))
    matrix = sparse.block_array(
        [[cells.total, None], [-cells.each_cell(cells.of_ramp.T), cells.less_downstream.T]],
        format="csc",
    )
    rows = np.r_[cells.demand, np.zeros(len(room))]
    bounds = Bounds(np.r_[np.full(len(cost), np.inf), room], rows, rows)
    program = LinearProgram(matrix, bounds, deadline)
    flow = program.minimise(np.r_[cost, np.zeros(len(room))])[: len(cost)]
    column_duals, row_duals = program.duals()
    return Optimum(
        arrived=cells.arrived(flow),
        costs=cells.costs(row_duals[: len(cells.demand)]),
        prices=cells.curves(-column_duals[len(cost) :]).cumsum(axis=0),
    )


def _redundant(scenario: Scenario) -> Bools:
    """Bottlenecks whose limit follows from another's.

    Leaving them out settles where the price goes when two capacities are equal: to the one that
    carries more traffic, or else to the one upstream, where the queue would form.
    """
    ramps = np.arange(len(scenario.ramps))
    rank = np.argsort(np.lexsort((-ramps, -scenario.through_demand, scenario.capacity)))
    carries_all = scenario.through_demand[:, None] >= scenario.through_demand
    return np.asarray((carries_all & (rank[:, None] < rank)).any(axis=0))
