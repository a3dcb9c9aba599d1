"""An even split, among flows that are equally good.

Ramps with no queue or price between them can share their time in many ways at the same costs, and
the perturbation picks one in which they take turns at high flows. One linear program moves vehicles
between the stretches in which their class is tight, so that the ramps' peak flows are least.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from analytics.check import replay_flow
from analytics.solution import Solution
from sim import Place
from sim.arrays import Bools, Floats, Ints
from sim.model.controls import capacities, ramp_rates

_SHORTEST = 1e-3  # minutes; a stretch shorter than this is left alone
_MOST_UNKNOWNS = 6_000  # past this, the LP takes far longer than the solve


def spread_evenly(solution: Solution) -> Floats:
    """Cumulative arrivals at `solution`'s own costs and queues; its own, if that fails."""
    scenario, times = solution.scenario, solution.times
    tight, full = _tight(solution), _full(solution)
    edges = _stretches(solution, tight, full)
    tight, full = tight[:, :, edges[:-1]], full[:, edges[:-1]]
    # Ramps can trade places only if no queue that has to stay full stands between them.
    active = tight.any(axis=1) & (np.diff(times[edges]) > _SHORTEST)
    for ramp, busy in zip(ramp_rates(scenario, solution.meters), full[len(active) :], strict=True):
        active[ramp] &= ~busy
    section = full[: len(active)].cumsum(axis=0)
    company = np.zeros((len(active) + 1, len(edges) - 1), int)
    np.add.at(company, (section, np.arange(len(edges) - 1)), active)
    shared = (active & (np.take_along_axis(company, section, axis=0) > 1))[:, None]
    unknowns = np.nonzero(tight & shared)
    if not 0 < len(unknowns[0]) <= _MOST_UNKNOWNS:
        return solution.arrived
    vehicles = np.diff(solution.arrived[:, :, edges])
    if (moved := _moves(solution, edges, vehicles, unknowns, full)) is None:
        return solution.arrived

    vehicles[unknowns] = np.maximum(vehicles[unknowns] + moved, 0)
    stretch = np.arange(len(edges) - 1).repeat(np.diff(edges))
    even = vehicles[:, :, stretch] * (np.diff(times) / np.diff(times[edges])[stretch])
    arrived = np.zeros_like(solution.arrived)
    arrived[:, :, 1:] = np.where(shared[:, :, stretch], even, np.diff(solution.arrived)).cumsum(
        axis=2
    )
    arrived *= (scenario.demand / np.maximum(arrived[:, :, -1], 1e-300))[:, :, None]
    holds = replay_flow(replace(solution, arrived=arrived)).worst <= solution.tolerance
    return arrived if holds else solution.arrived


def _tight(solution: Solution) -> Bools:
    """Whether each class could arrive in each interval at its cost."""
    ramps = range(len(solution.scenario.ramps))
    slack = np.array([solution.trip_costs(ramp) for ramp in ramps]) - solution.costs[:, :, None]
    near = abs(slack) <= solution.accuracy.cost_error / 2
    return np.asarray((near[:, :, :-1] & near[:, :, 1:]) | (np.diff(solution.arrived) > 0))


def _full(solution: Solution) -> Bools:
    """Whether each queue must run at capacity in each interval: it is real, or it has a price."""
    places = capacities(solution.scenario, solution.controls)
    level = solution.price if solution.policy.is_optimal else solution.queue
    levels = np.array([level(place) for place in places])
    return np.asarray(np.maximum(levels[:, :-1], levels[:, 1:]) > solution.accuracy.cost_error / 3)


def _stretches(solution: Solution, tight: Bools, full: Bools) -> Ints:
    """The indices at which intervals that differ only by the perturbation begin and end."""
    rates = np.diff(solution.mainline_wait) / np.diff(solution.times)
    rates = np.vstack(
        [rates, *(np.diff(queue) / np.diff(solution.times) for queue in solution.queues.values())]
    )
    allowed = solution.accuracy.cost_error / max(np.nanmax(solution.costs) / 10, 1e-9)
    bends = (abs(np.diff(rates)) > allowed * (1 + abs(rates[:, 1:]))).any(axis=0)
    differs = bends | np.diff(tight).any(axis=(0, 1)) | np.diff(full).any(axis=0)
    return np.flatnonzero(np.r_[True, differs, True])


def _moves(
    solution: Solution, edges: Ints, vehicles: Floats, unknowns: tuple[Ints, ...], full: Bools
) -> Floats | None:
    """The change to each unknown's vehicles. Beside them, each ramp's peak flow is an unknown."""
    from scipy.optimize import linprog  # slow to load, and many corridors have nothing to share

    scenario, (ramp, group, stretch) = solution.scenario, unknowns
    ramps, count = len(scenario.ramps), len(ramp)
    by_ramp, demand = vehicles.sum(axis=1), scenario.demand.sum(axis=1)

    def sums(row: Ints, chosen: Bools) -> tuple[Ints, sparse.csr_array]:
        """A row for each distinct `row` among the chosen unknowns, which adds those up."""
        keys, rows = np.unique(row[chosen], return_inverse=True)
        entries = np.ones(len(rows)), (rows, np.flatnonzero(chosen))
        return keys, sparse.csr_array(entries, shape=(len(keys), count + ramps))

    equal = [sums(ramp * len(scenario.groups) + group, ramp >= 0)[1]]
    at_most, bounds = [], []
    for (place, capacity), busy in zip(
        capacities(scenario, solution.controls).items(), full, strict=True
    ):
        ours = scenario.routes.passing(place)
        passes = ours[ramp]
        equal.append(sums(stretch, passes & busy[stretch])[1])
        keys, rows = sums(stretch, passes & ~busy[stretch])
        room = capacity.rate * np.diff((solution.clock(place) + solution.queue(place))[edges])
        at_most.append(rows)
        bounds.append(np.maximum(room - by_ramp[ours].sum(axis=0), 0)[keys])
    for index in np.unique(ramp).tolist():
        keys, rows = sums(stretch, ramp == index)
        minutes = np.diff(solution.clock(Place("bottleneck", index))[edges])[keys]
        peak = minutes, (np.arange(len(keys)), np.full(len(keys), count + index))
        at_most.append(rows - sparse.csr_array(peak, shape=rows.shape))
        bounds.append(-by_ramp[index, keys])
    # The totals were taken from the forward pass's own flows, and must stay true.
    for levels, weights in ((solution.tolls, 1), (solution.queues, scenario.worth[group])):
        paid = np.array([solution.on_route(levels, index)[edges] for index in range(ramps)])
        row = np.r_[(paid[ramp, stretch] + paid[ramp, stretch + 1]) / 2 * weights, np.zeros(ramps)]
        at_most.append(sparse.csr_array([row, -row]))
        bounds.append(np.full(2, solution.accuracy.social_cost_error))

    equalities = sparse.vstack(equal)
    answer = linprog(  # type: ignore[call-overload]  # its stubs know no sparse arrays
        np.r_[np.zeros(count), demand.max() / np.where(demand > 0, demand, np.inf)],
        A_ub=sparse.vstack(at_most),
        b_ub=np.concatenate(bounds),
        A_eq=equalities,
        b_eq=np.zeros(equalities.shape[0]),
        bounds=np.column_stack(
            [np.r_[-vehicles[unknowns], np.zeros(ramps)], np.full(count + ramps, np.inf)]
        ),
        options={"presolve": False, "maxiter": 50_000},
    )
    return None if answer.x is None or not answer.success else np.asarray(answer.x[:count], float)
