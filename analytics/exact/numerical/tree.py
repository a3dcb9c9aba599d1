"""The road as a tree of nodes, and the classes that start on it: all that the forward pass reads.

Node 0 is the destination. Then comes each bottleneck, followed by its ramp if that has a limit or
a tariff. So a node's parent is the next one downstream, and all that is upstream of a node follows
it in one run. Classes are in the order of their nodes.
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

Records: TypeAlias = NDArray[Any]

NODE = np.dtype(
    [
        ("parent", int),
        ("end", int),  # one past the last node upstream
        ("first_class", int),
        ("end_class", int),  # one past the last class that starts here
        ("capacity", float),
        ("first_point", int),  # of its toll; the destination's are the knots
        # The state of the forward pass.
        ("point", int),  # the next one on its clock
        ("ahead", float),  # how far off that is; a clock time itself would be too coarse
        ("wait", float),  # U_p - U_n
        ("toll_slope", float),  # f_n'
        ("row", int),  # whose clock it keeps: its own, or with no queue its parent's
        ("queued", bool),
        # The phase.
        ("head", bool),
        ("beyond", bool),  # upstream of a head that has yet to be solved
        ("load", float),
        ("slopes_to_head", float),  # B
        ("rate", float),  # x_n
        ("last_rate", float),
        ("toll_rate", float),  # the sum of f_j' x_j from here to the destination
    ],
    align=True,
)
CLASS = np.dtype(
    [
        ("node", int),
        ("ramp", int),
        ("group", int),
        ("beta", float),
        ("rank", float),  # j / C: its share of the perturbation
        ("toll_rank", float),  # that of its tolls by the root's clock: 1, or 0 for a tariff
        ("exchange", float),  # m_c: its own minutes in a minute of toll
        ("reward", float),  # the most that it could be paid
        # The state of the forward pass.
        ("slope", float),  # g_c'
        ("slack", float),
        ("mass", float),
        ("least_slack", float),
        ("tight", bool),
        ("standing", bool),
        # The phase.
        ("limit", float),
        ("load", float),
        ("flow", float),  # q_c
        ("last_flow", float),
        ("slack_rate", float),
    ],
    align=True,
)


class Curves(NamedTuple):
    """Costs and tolls. Row k has the value at `times[k]`, and the slope on the way there.

    The destination's points come first, and then each toll's. Each run of them ends in infinity.
    """

    times: Floats
    tolls: Floats  # on their own clocks
    toll_slopes: Floats
    costs: Floats  # c, for the destination's points; a column a group
    cost_slopes: Floats
    prices: Floats  # the paper's tolls, which go by arrival time; a column a ramp
    price_slopes: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved. With `priced`, prices take the place of queues: that is the optimum.

    Costs are straight between `knots`, and so are the paper's `tolls`, which go by arrival time.
    An evening's tariff `at_entry` goes by the root's clock too, and its corners are among the
    knots.
    """

    scenario: Scenario
    knots: Floats
    meters: Mapping[int, float] = field(default_factory=dict)
    tariffs: Mapping[Place, Toll] = field(default_factory=dict)
    tolls: Mapping[Place, Floats] = field(default_factory=dict)
    priced: bool = False
    at_entry: Toll | None = None

    @classmethod
    def under(
        cls,
        road: Scenario,
        knots: Floats,
        meters: Mapping[int, float],
        tariffs: Mapping[Place, Toll],
    ) -> "Problem":
        """`tariffs` are those of the real road; in the evening, only the entry's."""
        if not (road.evening and tariffs):
            return cls(road, knots, meters, tariffs)
        (toll,) = tariffs.values()
        return cls(road, with_knots(knots, toll.times), at_entry=toll)

    @cached_property
    def by_root(self) -> Mapping[Place, Floats]:
        """Every toll that goes by the root's clock, at the knots."""
        return {Place("bottleneck", 0): self.at_entry(self.knots)} if self.at_entry else self.tolls


def with_knots(knots: Floats, corners: Floats) -> Floats:
    """Two lie before any toll, since the forward pass starts from the cost alone."""
    return distinct(np.r_[knots, corners, corners[0] - [1, 2], corners[-1] + [1, 2]])


def distinct(times: Floats) -> Floats:
    """In order, and far enough apart for a slope between two of them to mean something."""
    times = np.unique(times)
    return np.asarray(times[np.diff(times, prepend=-np.inf) > 1e-8])


@dataclass(frozen=True, eq=False)
class Tree:
    """`places` says where each node but the destination stands."""

    problem: Problem
    places: list[Place]
    nodes: Records
    classes: Records
    curves: Curves

    @property
    def demand(self) -> Floats:
        return np.asarray(self.problem.scenario.demand[self.classes["ramp"], self.classes["group"]])


def build_tree(problem: Problem) -> Tree:
    scenario = problem.scenario
    places, rates = [], ramp_rates(scenario, problem.meters)
    for ramp in range(len(scenario.ramps)):
        places.append(Place("bottleneck", ramp))
        if ramp in rates or Place("ramp", ramp) in problem.tariffs:
            places.append(Place("ramp", ramp))
    index = {place: node for node, place in enumerate(places, 1)}
    classes = _classes(problem, index)
    capacity = np.where(problem.priced & _redundant(scenario), np.inf, scenario.capacity)

    nodes = np.zeros(len(places) + 1, NODE)
    nodes["end"], nodes["capacity"] = len(nodes), np.inf
    # The end slopes of the cost go on, so its outermost knots are no events.
    times = [*problem.knots[1:-1].tolist(), np.inf, np.inf]
    tolls, slopes = [0.0] * len(times), [0.0] * len(times)
    nodes["first_point"][1:] = len(times) - 1
    for place, node in zip(places, nodes[1:], strict=True):
        if place.kind == "ramp":
            node["parent"], node["end"] = index[place] - 1, index[place] + 1
            node["capacity"] = rates.get(place.ramp, np.inf)
        else:
            node["parent"] = index.get(Place("bottleneck", place.ramp - 1), 0)
            node["capacity"] = capacity[place.ramp]
        if toll := problem.tariffs.get(place):
            node["first_point"] = len(times)
            tolls += [*toll.amounts.tolist(), 0.0]
            times += [*(toll.times + scenario.free_flow[place.ramp]).tolist(), np.inf]
            slopes += [0.0, *(np.diff(toll.amounts) / np.diff(toll.times)).tolist(), 0.0]
    nodes["first_class"] = np.searchsorted(classes["node"], np.arange(len(nodes)), "left")
    nodes["end_class"] = np.searchsorted(classes["node"], np.arange(len(nodes)), "right")
    curves = Curves(np.array(times), np.array(tolls), np.array(slopes), *_by_arrival(problem))
    return Tree(problem, places, nodes, classes, curves)


def _classes(problem: Problem, index: Mapping[Place, int]) -> Records:
    scenario = problem.scenario
    ramps, groups = np.array(scenario.classes).T
    classes = np.zeros(len(ramps), CLASS)
    classes["ramp"], classes["group"] = ramps, groups
    classes["node"] = [
        index.get(Place("ramp", ramp)) or index[Place("bottleneck", ramp)]
        for ramp in ramps.tolist()
    ]
    worth = scenario.worth[groups]
    classes["beta"] = scenario.beta[groups] * (worth if problem.priced else 1)
    classes["exchange"] = 1 / worth
    for place, toll in problem.tariffs.items():
        pays = scenario.routes.passing(place)[ramps]
        classes["reward"] -= pays * toll.amounts.min() / worth
    classes["toll_rank"] = problem.at_entry is None
    if problem.at_entry:
        classes["reward"] -= problem.at_entry.amounts.min() / worth
    classes["rank"] = np.argsort(np.argsort(-classes["beta"], kind="stable")) / len(classes)
    return classes


def _by_arrival(problem: Problem) -> tuple[Floats, Floats, Floats, Floats]:
    scenario, knots = problem.scenario, problem.knots
    pairs = zip(scenario.costs, scenario.preferred, strict=True)
    costs = np.column_stack([cost(knots - preferred) for cost, preferred in pairs])
    tolls = np.zeros((len(knots), len(scenario.ramps)))
    for ramp, column in enumerate(tolls.T if problem.by_root else ()):
        column += sum(problem.by_root[at] for at in route(ramp) if at in problem.by_root)
    lengths = np.diff(knots)[:, None]
    return costs[1:], np.diff(costs, axis=0) / lengths, tolls[1:], np.diff(tolls, axis=0) / lengths


def _redundant(scenario: Scenario) -> Bools:
    """Bottlenecks whose limit follows from another's.

    Leaving them out settles where the price goes when two capacities are equal: to the one that
    carries more traffic, or else to the one upstream, where the queue would form.
    """
    ramps = np.arange(len(scenario.ramps))
    rank = np.argsort(np.lexsort((-ramps, -scenario.through_demand, scenario.capacity)))
    carries_all = scenario.through_demand[:, None] >= scenario.through_demand
    return np.asarray((carries_all & (rank[:, None] < rank)).any(axis=0))
