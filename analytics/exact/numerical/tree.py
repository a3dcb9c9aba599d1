"""The road as a tree of nodes, and the commuters who start on it: the forward pass's input.

A *node* is a place where a trip can wait or pay. Node 0, the *root*, is the destination. Then comes
each bottleneck, followed by its ramp if that has a meter, a capacity or a tariff. A node's *parent*
is the next node downstream, and all the nodes upstream of a node follow it directly in the array.

Think of the commuter, real or not, who arrives at time t. A node's *clock* U_n is the time at which
that commuter reaches the node, plus the free-flow time that is left. The root's clock is therefore
t, and the wait at a node is its parent's clock less its own. For example, someone who reaches a
bottleneck 10 minutes from the destination at 08:30, and queues for 5, has clocks of 08:40 there and
08:45 at the root. In the evening the root's clock is the time of departure instead.

A *class* is the commuters of one ramp and one group. Its *slack* is what its trip would cost at the
present moment, less its equilibrium cost rho. A class with a slack of 0 is *tight*, and only a
tight class travels. A *breakpoint* is a time at which a cost or a toll changes slope.

Nodes and classes are NumPy record arrays, which Numba's compiled code can update in place.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sim import Place, Scenario, Toll
from sim.arrays import Bools, Floats
from sim.model.controls import ramp_rates
from sim.model.place import route

Record: TypeAlias = Any  # one node or one class
Records: TypeAlias = NDArray[Any]

ROOT = 0
_CLOSEST_BREAKPOINTS = 1e-8  # minutes; a slope between two closer ones would be round-off

NODE = np.dtype(
    [
        # The layout, which never changes.
        ("parent", int),
        ("upstream_end", int),  # one past the last node upstream of this one
        ("first_class", int),  # the first class that starts here
        ("end_class", int),  # one past the last class that starts here
        ("capacity", float),
        ("first_breakpoint", int),  # where its breakpoints begin in Curves.times
        # The state of the forward pass.
        ("next_breakpoint", int),
        ("to_breakpoint", float),  # minutes left on its clock; a clock time would lose digits
        ("wait", float),  # U_p - U_n, where p is the parent
        ("toll_slope", float),  # f_n', the slope of its tariff on its own clock
        ("gradient_row", int),  # the node whose clock it shares: itself, if it has a queue
        ("queued", bool),
        # The present phase. The module `phase` defines active nodes, clusters and loads.
        ("active", bool),
        ("behind_active", bool),  # upstream of an active node that has yet to be solved
        ("load", float),
        ("cluster_toll_slope", float),  # the sum of f_j' from here to its cluster's active node
        ("rate", float),  # x_n, the rate at which its clock runs
        ("last_rate", float),  # in the phase before
        ("toll_rate", float),  # the sum of f_j' x_j from here to the destination
    ],
    align=True,
)
CLASS = np.dtype(
    [
        # What never changes. The module `newton` explains the perturbation.
        ("node", int),  # where it starts; classes are sorted by this
        ("ramp", int),
        ("group", int),
        ("beta", float),
        ("perturbation_share", float),  # j / C, for the j-th of C classes by falling beta
        ("toll_perturbation_share", float),  # 1 for the paper's tolls, 0 for an evening's tariff
        ("toll_weight", float),  # its own minutes in a minute of toll: alpha / alpha_k
        ("greatest_reward", float),  # the most that negative tolls could pay it, in its own minutes
        # The state of the forward pass.
        ("cost_slope", float),  # of its schedule cost, plus the tolls that go by the root's clock
        ("slack", float),
        ("vehicles", float),  # how many have travelled so far
        ("least_slack", float),  # how near it has come to travelling, while it has no vehicles
        ("tight", bool),
        ("in_mass_departure", bool),
        # The present phase.
        ("break_even_rate", float),
        ("load", float),
        ("flow", float),  # q_c
        ("last_flow", float),  # in the phase before
        ("slack_rate", float),
    ],
    align=True,
)


class Curves(NamedTuple):
    """Costs and tolls at their breakpoints.

    Row k of each array has the value at `times[k]`, or the slope of the piece that ends there. The
    root's breakpoints come first, and then each tariff's. Each node's last one is at infinity.
    """

    times: Floats
    tariffs: Floats  # each on the clock of its own node
    tariff_slopes: Floats
    # The rest have rows for the root's breakpoints only.
    costs: Floats  # the schedule cost c, with a column for each group
    cost_slopes: Floats
    root_tolls: Floats  # the tolls that go by the root's clock, with a column for each ramp
    root_toll_slopes: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """One equilibrium to be found.

    Schedule costs are taken as straight between `breakpoints`. `tolls` are the paper's tolls at
    those breakpoints, so they go by arrival time, whereas each of `tariffs` goes by the clock at
    its own toll point. `entry_tariff` is an evening's tariff, which goes by the time of departure.

    With `is_optimum`, a full bottleneck charges a price instead of forming a queue, and the waits
    that the forward pass finds are those prices.
    """

    scenario: Scenario
    breakpoints: Floats
    meters: Mapping[int, float] = field(default_factory=dict)
    tariffs: Mapping[Place, Toll] = field(default_factory=dict)
    tolls: Mapping[Place, Floats] = field(default_factory=dict)
    is_optimum: bool = False
    entry_tariff: Toll | None = None

    @classmethod
    def under(
        cls,
        road: Scenario,
        breakpoints: Floats,
        meters: Mapping[int, float],
        tariffs: Mapping[Place, Toll],
    ) -> "Problem":
        """Return the problem of a road under meters and tariffs.

        An evening can have only one tariff, at its entry.
        """
        if not (road.evening and tariffs):
            return cls(road, breakpoints, meters, tariffs)
        (toll,) = tariffs.values()
        return cls(road, with_toll_breakpoints(breakpoints, toll.times), entry_tariff=toll)

    @cached_property
    def root_tolls(self) -> Mapping[Place, Floats]:
        """Every toll that goes by the root's clock, at the breakpoints."""
        if self.entry_tariff:
            return {Place("bottleneck", 0): self.entry_tariff(self.breakpoints)}
        return self.tolls


def with_toll_breakpoints(breakpoints: Floats, toll_times: Floats) -> Floats:
    """Return `breakpoints` together with a toll's, and two more beyond each end of the toll.

    The forward pass extends the outermost pieces for ever, so those must be free of the toll.
    """
    margins = np.array([1, 2])
    return distinct(
        np.r_[breakpoints, toll_times, toll_times[0] - margins, toll_times[-1] + margins]
    )


def distinct(times: Floats) -> Floats:
    """Return `times` in order, without any that is almost the same as the one before it."""
    times = np.unique(times)
    return np.asarray(times[np.diff(times, prepend=-np.inf) > _CLOSEST_BREAKPOINTS])


@dataclass(frozen=True, eq=False)
class Tree:
    """A problem laid out for the forward pass. Node n + 1 stands at `places[n]`."""

    problem: Problem
    places: list[Place]
    nodes: Records
    classes: Records
    curves: Curves

    @property
    def demand(self) -> Floats:
        """The vehicles in each class."""
        return np.asarray(self.problem.scenario.demand[self.classes["ramp"], self.classes["group"]])


def build_tree(problem: Problem) -> Tree:
    ramp_capacities = ramp_rates(problem.scenario.road, problem.meters)
    places = []
    for ramp in range(len(problem.scenario.ramps)):
        places.append(Place("bottleneck", ramp))
        if ramp in ramp_capacities or Place("ramp", ramp) in problem.tariffs:
            places.append(Place("ramp", ramp))
    node_at = {place: index for index, place in enumerate(places, start=1)}
    classes = _classes(problem, node_at)
    nodes = _nodes(problem, node_at, ramp_capacities, classes)
    curves, first_breakpoints = _curves(problem, places)
    nodes["first_breakpoint"] = first_breakpoints
    return Tree(problem, places, nodes, classes, curves)


def _nodes(
    problem: Problem,
    node_at: Mapping[Place, int],
    ramp_capacities: Mapping[int, float],
    classes: Records,
) -> Records:
    """Return the nodes, each with its parent, its capacity and the classes that start at it."""
    capacities = problem.scenario.capacity
    if problem.is_optimum:
        capacities = np.where(_redundant(problem.scenario), np.inf, capacities)

    nodes = np.zeros(len(node_at) + 1, NODE)
    nodes["upstream_end"] = len(nodes)
    nodes["capacity"] = np.inf
    for place, index in node_at.items():
        node = nodes[index]
        if place.kind == "ramp":
            node["parent"] = index - 1
            node["upstream_end"] = index + 1
            node["capacity"] = ramp_capacities.get(place.ramp, np.inf)
        else:
            node["parent"] = node_at.get(Place("bottleneck", place.ramp - 1), ROOT)
            node["capacity"] = capacities[place.ramp]
    nodes["first_class"] = np.searchsorted(classes["node"], np.arange(len(nodes)), side="left")
    nodes["end_class"] = np.searchsorted(classes["node"], np.arange(len(nodes)), side="right")
    return nodes


def _classes(problem: Problem, node_at: Mapping[Place, int]) -> Records:
    """Return a record for each class that has demand."""
    scenario = problem.scenario
    ramps, groups = np.array(scenario.classes).T
    classes = np.zeros(len(ramps), CLASS)
    classes["ramp"] = ramps
    classes["group"] = groups
    classes["node"] = [
        node_at.get(Place("ramp", ramp), node_at[Place("bottleneck", ramp)])
        for ramp in ramps.tolist()
    ]
    worth = scenario.worth[groups]
    classes["beta"] = scenario.beta[groups]
    if problem.is_optimum:  # the optimum adds up money, so it weighs groups by their value of time
        classes["beta"] *= worth
    classes["toll_weight"] = 1 / worth
    for place, toll in problem.tariffs.items():
        pays = scenario.routes.passing(place)[ramps]
        classes["greatest_reward"][pays] -= toll.amounts.min() / worth[pays]
    if problem.entry_tariff:
        classes["greatest_reward"] -= problem.entry_tariff.amounts.min() / worth
    else:
        classes["toll_perturbation_share"] = 1
    by_falling_beta = np.argsort(-classes["beta"], kind="stable")
    classes["perturbation_share"] = np.argsort(by_falling_beta) / len(classes)
    return classes


def _curves(problem: Problem, places: list[Place]) -> tuple[Curves, list[int]]:
    """Return the curves, and the index in them of each node's first breakpoint."""
    # The outermost pieces of the cost go on for ever, so their outer ends are not events.
    times = [*problem.breakpoints[1:-1].tolist(), np.inf]
    # All the nodes without a tariff share one more breakpoint, which they never reach.
    never = len(times)
    times.append(np.inf)
    tariffs = [0.0] * len(times)
    slopes = [0.0] * len(times)
    first_breakpoints = [0]
    for place in places:
        toll = problem.tariffs.get(place)
        if toll is None:
            first_breakpoints.append(never)
            continue
        first_breakpoints.append(len(times))
        times += [*(toll.times + problem.scenario.free_flow[place.ramp]).tolist(), np.inf]
        tariffs += [*toll.amounts.tolist(), 0.0]
        slopes += [0.0, *(np.diff(toll.amounts) / np.diff(toll.times)).tolist(), 0.0]

    costs = _schedule_costs(problem)
    root_tolls = _root_tolls_by_ramp(problem)
    lengths = np.diff(problem.breakpoints)[:, None]
    curves = Curves(
        times=np.array(times),
        tariffs=np.array(tariffs),
        tariff_slopes=np.array(slopes),
        costs=costs[1:],
        cost_slopes=np.diff(costs, axis=0) / lengths,
        root_tolls=root_tolls[1:],
        root_toll_slopes=np.diff(root_tolls, axis=0) / lengths,
    )
    return curves, first_breakpoints


def _schedule_costs(problem: Problem) -> Floats:
    """Return the schedule cost c, by [breakpoint, group]."""
    groups = zip(problem.scenario.costs, problem.scenario.preferred, strict=True)
    return np.column_stack([cost(problem.breakpoints - preferred) for cost, preferred in groups])


def _root_tolls_by_ramp(problem: Problem) -> Floats:
    """Return the sum of the `root_tolls` on a whole trip, by [breakpoint, ramp]."""
    tolls = problem.root_tolls
    ramp_count = len(problem.scenario.ramps)
    totals = np.zeros((len(problem.breakpoints), ramp_count))
    if tolls:
        for ramp in range(ramp_count):
            totals[:, ramp] += sum(tolls[place] for place in route(ramp) if place in tolls)
    return totals


def _redundant(scenario: Scenario) -> Bools:
    """Return whether each bottleneck's traffic all passes another one that is at least as narrow.

    Such a bottleneck needs no price in the optimum. Leaving it out also settles where the price
    goes when two capacities are equal: to the bottleneck that carries more traffic, or else to the
    one upstream, where the queue would form.
    """
    ramps = np.arange(len(scenario.ramps))
    narrowest_first = np.lexsort((-ramps, -scenario.through_demand, scenario.capacity))
    rank = np.argsort(narrowest_first)
    carries_all = scenario.through_demand[:, None] >= scenario.through_demand
    is_narrower = rank[:, None] < rank
    return np.asarray((carries_all & is_narrower).any(axis=0))
