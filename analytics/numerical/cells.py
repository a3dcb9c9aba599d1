"""A scenario cut into cells of arrival time: the pieces that the LP and the LCP share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from sim.arrays import Floats, Ints
from sim.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Cells:
    """Vectors run through all the cells of one class or ramp before the next.

    Flows are counts of vehicles in a cell, in a `unit` that makes them about 1. Costs are taken
    at each cell's right end.
    """

    scenario: Scenario
    times: Floats

    def __len__(self) -> int:
        return len(self.times) - 1

    @cached_property
    def ramp(self) -> Ints:
        """The ramp of each class with demand."""
        return np.nonzero(self.scenario.demand)[0]

    @cached_property
    def group(self) -> Ints:
        return np.nonzero(self.scenario.demand)[1]

    @cached_property
    def unit(self) -> float:
        return float(self.scenario.demand.sum()) / len(self)

    @property
    def demand(self) -> Floats:
        return self.scenario.demand[self.ramp, self.group] / self.unit

    @property
    def schedule_cost(self) -> Floats:
        """beta_k c, a row a class."""
        return self.scenario.schedule_costs(self.times[1:])[self.group]

    def room(self, rates: Floats) -> Floats:
        """What each of `rates` can serve in each cell."""
        return np.outer(rates / self.unit, np.diff(self.times)).ravel()

    def each_cell(self, matrix: Floats) -> csr_array:
        """`matrix`, applied in every cell."""
        return _kron(matrix, sparse.eye_array(len(self)).tocsr())

    def change(self, matrix: Floats) -> csr_array:
        """`matrix`, applied to the change across every cell, from zero before the first."""
        difference = sparse.eye_array(len(self)).tocsr() - sparse.eye_array(len(self), k=-1).tocsr()
        return _kron(matrix, difference)

    @cached_property
    def of_ramp(self) -> Floats:
        """1 where the class of a row starts from the ramp of a column."""
        return np.eye(len(self.scenario.ramps))[self.ramp]

    @cached_property
    def total(self) -> csr_array:
        """Sums each class over its cells."""
        return _kron(np.eye(len(self.ramp)), csr_array(np.ones((1, len(self)))))

    @cached_property
    def less_downstream(self) -> csr_array:
        """Takes W to w_i = W_i - W_{i-1}. Its transpose takes y to q_i = y_i - y_{i+1}."""
        ramps = len(self.scenario.ramps)
        return self.each_cell(np.eye(ramps) - np.eye(ramps, k=-1))

    def arrived(self, flow: Floats) -> Floats:
        """Cumulative vehicles by ramp, group and time, from flows by class and cell."""
        flow = flow.reshape(-1, len(self))
        flow = np.where(flow > 1e-7 * np.minimum(self.demand, 1)[:, None], flow, 0).cumsum(axis=1)
        arrived = np.zeros((*self.scenario.demand.shape, len(self.times)))
        # A class too small for the solver to see would otherwise be lost.
        for row in np.flatnonzero(flow[:, -1] == 0):
            flow[row, len(self) // 2 :] = 1
        arrived[self.ramp, self.group, 1:] = flow / flow[:, -1:]
        return arrived * self.scenario.demand[:, :, None]

    def costs(self, net_costs: Floats) -> Floats:
        """rho by ramp and group, from each class's cost net of free flow."""
        costs = np.full(self.scenario.demand.shape, np.nan)
        costs[self.ramp, self.group] = net_costs + self.scenario.free_flow[self.ramp]
        return costs

    def curves(self, values: Floats) -> Floats:
        """Queues or prices at all of `times`, a row each, from their values at the right ends."""
        values = values.reshape(-1, len(self))
        return np.pad(np.where(values > 1e-9, values, 0), ((0, 0), (1, 0)))


def unknowns_per_cell(scenario: Scenario) -> int:
    """A flow a class, and a queue and a slack a bottleneck."""
    return len(scenario.classes) + 2 * len(scenario.ramps)


def _kron(outer: Floats, inner: csr_array) -> csr_array:
    return csr_array(sparse.kron(csr_array(outer), inner, format="csr"))
