"""Evening out a morning's flows, among those that are all equally good.

Ramps with no queue or price between them can share their time in many ways at the same costs. The
perturbation picks an extreme one, in which the ramps take turns at high flows. This module solves a
linear program for the one with the lowest peak flows, and leaves the costs and queues as they are.

An *interval* lies between two neighbouring times of the solution. A *period* is a run of intervals
that differ only by the perturbation. The program moves each class's vehicles between the periods in
which it is *tight*, which means that it could arrive then at its equilibrium cost.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytics.check import replay_flow
from analytics.solution import Solution
from sim import Place
from sim.arrays import Bools, Floats, Ints
from sim.model.controls import capacities, ramp_rates

_SHORTEST_PERIOD = 1e-3  # minutes; a shorter one is left alone
_MOST_UNKNOWNS = 6_000  # past this, the linear program takes far longer than the solve
_MOST_ITERATIONS = 50_000


def spread_evenly(solution: Solution) -> Floats:
    """Return the cumulative arrivals with the lowest peaks, at the solution's costs and queues.

    If there is nothing to share, or the program is too large, or it or its fluid replay fails,
    these are the solution's own arrivals.
    """
    tight = _tight(solution)
    full = _full(solution)
    edges = _period_edges(solution, tight, full)
    # From here on, the last axis goes by period.
    tight = tight[:, :, edges[:-1]]
    full = full[:, edges[:-1]]
    sharing = _sharing(solution, edges, tight, full)
    unknowns = np.nonzero(tight & sharing[:, None])
    if not 0 < len(unknowns[0]) <= _MOST_UNKNOWNS:
        return solution.arrived
    vehicles = np.diff(solution.arrived[:, :, edges])
    changes = _Program(solution, edges, vehicles, full, *unknowns).solve()
    if changes is None:
        return solution.arrived

    vehicles[unknowns] = np.maximum(vehicles[unknowns] + changes, 0)
    arrived = _cumulative_arrivals(solution, edges, vehicles, sharing)
    if replay_flow(replace(solution, arrived=arrived)).worst <= solution.tolerance:
        return arrived
    return solution.arrived


def _tight(solution: Solution) -> Bools:
    """Return whether each class could arrive at its cost, by [ramp, group, interval]."""
    ramps = range(len(solution.scenario.ramps))
    slack = np.array([solution.trip_costs(ramp) for ramp in ramps]) - solution.costs[:, :, None]
    near_zero = abs(slack) <= solution.accuracy.cost_error / 2
    arrives = np.diff(solution.arrived) > 0
    return np.asarray((near_zero[:, :, :-1] & near_zero[:, :, 1:]) | arrives)


def _full(solution: Solution) -> Bools:
    """Return whether each place has a queue or a price, and so must run at capacity.

    The result goes by [place, interval]: first the bottlenecks, and then each ramp with a capacity.
    """
    places = capacities(solution.scenario.road, solution.controls)
    charge_at = solution.price if solution.policy.is_optimal else solution.queue
    charges = np.array([charge_at(place) for place in places])
    highest = np.maximum(charges[:, :-1], charges[:, 1:])
    return np.asarray(highest > solution.accuracy.cost_error / 3)


def _period_edges(solution: Solution, tight: Bools, full: Bools) -> Ints:
    """Return the indices of the times at which periods begin and end.

    A period ends where a wait changes its slope, or the tight classes or the full places change.
    """
    waits = np.vstack([solution.mainline_wait, *solution.queues.values()])
    slopes = np.diff(waits) / np.diff(solution.times)
    allowed = solution.accuracy.cost_error / max(np.nanmax(solution.costs) / 10, 1e-9)
    bends = (abs(np.diff(slopes)) > allowed * (1 + abs(slopes[:, 1:]))).any(axis=0)
    differs = bends | np.diff(tight).any(axis=(0, 1)) | np.diff(full).any(axis=0)
    return np.flatnonzero(np.r_[True, differs, True])


def _sharing(solution: Solution, edges: Ints, tight: Bools, full: Bools) -> Bools:
    """Return whether each ramp could trade flow with another, by [ramp, period].

    Two ramps can if both have a tight class, and no place that must stay full is between them.
    """
    ramp_count = len(solution.scenario.ramps)
    period_count = len(edges) - 1
    is_free = tight.any(axis=1) & (np.diff(solution.times[edges]) > _SHORTEST_PERIOD)
    limited_ramps = ramp_rates(solution.scenario.road, solution.meters)
    for ramp, is_full in zip(limited_ramps, full[ramp_count:], strict=True):
        is_free[ramp] &= ~is_full
    # The full bottlenecks cut the road into sections. Count the free ramps in each.
    section = full[:ramp_count].cumsum(axis=0)
    free_ramps = np.zeros((ramp_count + 1, period_count), int)
    np.add.at(free_ramps, (section, np.arange(period_count)), is_free)
    return np.asarray(is_free & (np.take_along_axis(free_ramps, section, axis=0) > 1))


def _cumulative_arrivals(
    solution: Solution, edges: Ints, vehicles: Floats, sharing: Bools
) -> Floats:
    """Return arrivals at the solution's own times, from each class's `vehicles` in each period.

    A ramp that is `sharing` has a steady flow through the period, and any other keeps its old flow.
    """
    times = solution.times
    period = np.arange(len(edges) - 1).repeat(np.diff(edges))  # of each interval
    steady = vehicles[:, :, period] * (np.diff(times) / np.diff(times[edges])[period])
    by_interval = np.where(sharing[:, None, period], steady, np.diff(solution.arrived))
    arrived = np.zeros_like(solution.arrived)
    arrived[:, :, 1:] = by_interval.cumsum(axis=2)
    arrived *= (solution.scenario.demand / np.maximum(arrived[:, :, -1], 1e-300))[:, :, None]
    return arrived


class _Inequalities(NamedTuple):
    """Constraints of the form `rows @ unknowns <= bounds`."""

    rows: sparse.csr_array
    bounds: Floats


@dataclass(frozen=True, eq=False)
class _Program:
    """The linear program, which minimises the sum over the ramps of peak flow divided by demand.

    Unknown u is the change in `vehicles[ramp[u], group[u], period[u]]`. After those comes one more
    unknown for each ramp, which is its peak flow.
    """

    solution: Solution
    edges: Ints
    vehicles: Floats  # by [ramp, group, period]
    full: Bools  # by [place, period]
    ramp: Ints
    group: Ints
    period: Ints

    def solve(self) -> Floats | None:
        """Return the best changes in vehicles, or None if the solver fails."""
        from scipy.optimize import linprog  # slow to load, and many corridors have nothing to share

        change_count = len(self.ramp)
        at_full_places, within_capacity = self._capacity_constraints()
        equalities = sparse.vstack([self._demand_constraints(), *at_full_places])
        inequalities = [*within_capacity, *self._peak_constraints(), *self._total_constraints()]
        demand = self.solution.scenario.demand.sum(axis=1)
        peak_weights = demand.max() / np.where(demand > 0, demand, np.inf)
        lowest = np.r_[-self.vehicles[self.ramp, self.group, self.period], np.zeros(len(demand))]
        answer = linprog(  # type: ignore[call-overload]  # its stubs know no sparse arrays
            np.r_[np.zeros(change_count), peak_weights],
            A_ub=sparse.vstack([block.rows for block in inequalities]),
            b_ub=np.concatenate([block.bounds for block in inequalities]),
            A_eq=equalities,
            b_eq=np.zeros(equalities.shape[0]),
            bounds=np.column_stack([lowest, np.full(len(lowest), np.inf)]),
            options={"presolve": False, "maxiter": _MOST_ITERATIONS},
        )
        if answer.x is None or not answer.success:
            return None
        return np.asarray(answer.x[:change_count], float)

    @cached_property
    def _ramp_vehicles(self) -> Floats:
        """The vehicles before any change, by [ramp, period]."""
        return np.asarray(self.vehicles.sum(axis=1))

    def _sums(self, keys: Ints, chosen: Bools) -> tuple[Ints, sparse.csr_array]:
        """Return the distinct keys of the `chosen` changes, and rows that sum those by key."""
        distinct_keys, rows = np.unique(keys[chosen], return_inverse=True)
        entries = np.ones(len(rows)), (rows, np.flatnonzero(chosen))
        unknown_count = len(self.ramp) + len(self.solution.scenario.ramps)
        return distinct_keys, sparse.csr_array(entries, shape=(len(distinct_keys), unknown_count))

    def _demand_constraints(self) -> sparse.csr_array:
        """Return rows that must come to 0, so that each class keeps its demand."""
        class_numbers = self.ramp * len(self.solution.scenario.groups) + self.group
        _, rows = self._sums(class_numbers, chosen=np.ones(len(self.ramp), bool))
        return rows

    def _capacity_constraints(self) -> tuple[list[sparse.csr_array], list[_Inequalities]]:
        """Return the constraints on the flow through each place, in each period.

        The first are rows that must come to 0, so that a full place keeps its flow. The second
        hold any other place to its capacity.
        """
        solution = self.solution
        places = capacities(solution.scenario.road, solution.controls)
        equalities = []
        inequalities = []
        for (place, capacity), is_full in zip(places.items(), self.full, strict=True):
            ramp_passes = solution.scenario.routes.passing(place)
            passes = ramp_passes[self.ramp]
            _, rows = self._sums(self.period, passes & is_full[self.period])
            equalities.append(rows)
            periods, rows = self._sums(self.period, passes & ~is_full[self.period])
            leaving = solution.clock(place) + solution.queue(place)
            most_vehicles = capacity.rate * np.diff(leaving[self.edges])
            spare = np.maximum(most_vehicles - self._ramp_vehicles[ramp_passes].sum(axis=0), 0)
            inequalities.append(_Inequalities(rows, spare[periods]))
        return equalities, inequalities

    def _peak_constraints(self) -> list[_Inequalities]:
        """Return constraints that hold each ramp's flow, in each period, to its peak flow."""
        inequalities = []
        for ramp in np.unique(self.ramp).tolist():
            periods, rows = self._sums(self.period, self.ramp == ramp)
            minutes = np.diff(self.solution.clock(Place("bottleneck", ramp))[self.edges])[periods]
            peak_column = np.full(len(periods), len(self.ramp) + ramp)
            entries = minutes, (np.arange(len(periods)), peak_column)
            at_peak_flow = sparse.csr_array(entries, shape=rows.shape)
            bounds = -self._ramp_vehicles[ramp, periods]
            inequalities.append(_Inequalities(rows - at_peak_flow, bounds))
        return inequalities

    def _total_constraints(self) -> list[_Inequalities]:
        """Return constraints that keep the revenue and the total queueing within the stated error.

        The solution reports those totals from the forward pass's flows, and they must stay true.
        """
        solution = self.solution
        ramp_count = len(solution.scenario.ramps)
        worth = solution.scenario.worth[self.group]
        inequalities = []
        for charges_on, weights in ((solution.tolls_on, 1), (solution.waits_on, worth)):
            paid = np.array([charges_on(ramp)[self.edges] for ramp in range(ramp_count)])
            mean_paid = (paid[self.ramp, self.period] + paid[self.ramp, self.period + 1]) / 2
            row = np.r_[mean_paid * weights, np.zeros(ramp_count)]
            bounds = np.full(2, solution.accuracy.social_cost_error)
            inequalities.append(_Inequalities(sparse.csr_array([row, -row]), bounds))
        return inequalities
