"""The rate of every clock and the flow of every class, during one phase.

A *phase* is a stretch of the forward pass in which the same nodes are queued, the same classes are
tight, and no cost or toll changes slope. Every rate is then constant. (`tree` defines nodes,
clocks, classes and slack.) This module serves the morning, and the optimum of either peak.

- An *active* node is one that runs at capacity: it has a queue, or is about to form one. The root
  counts as active too.
- An active node's *cluster* is itself and the nodes upstream that reach it without passing another
  active node. Nobody waits between them, so all their clocks run at one rate.
- A *load* is a flow in vehicles a minute of the cluster's own clock. The flow that arrives at the
  destination is the load times the rate of that clock.
- A class's *break-even rate* is the rate of its starting node's clock at which its slack stays 0.
  Suppose that arriving a minute later saves an early commuter 0.5 minutes of schedule cost. The
  queue can then grow by 0.5 minutes in that minute, so the break-even rate is 1 - 0.5.

Tolls bring two special phases. In a *pause*, a toll rises so fast that nobody joins a queue. In a
*mass departure*, a toll falls faster than any queue can grow, so that a class would like to leave
all at once, and its slack goes below 0. A trial may contain one, but an equilibrium may not.

Numba compiles these functions into the forward pass, so none of them allocates an array.
"""

import numpy as np

from analytics.exact.numerical.tree import ROOT, Records
from sim.arrays import Ints
from sim.kernel import kernel

MASS_DEPARTURE_RATE = 1e-9  # stands in for a break-even rate of 0 or less
FULL = 1 - 1e-13  # the share of its capacity at which a node is full, allowing for round-off


@kernel
def solve_phase(nodes: Records, classes: Records, order: Ints, is_optimum: bool) -> None:
    """Set each node's `rate` and each class's `flow`, cluster by cluster from the root outward.

    `order` is scratch space for sorting the classes.
    """
    for node in nodes:
        node.last_rate = node.rate
        node.active = node.queued
    stop_flows(classes)
    for active in range(len(nodes)):
        if active == ROOT or nodes[active].active:
            end = _load_from_upstream_queues(nodes, active)
            count = _sort_tight_classes(nodes, classes, order, active, end, is_optimum)
            rate = _load_classes(nodes, classes, order, count, active, is_optimum)
            if rate == np.inf:
                _pause(nodes, classes, active, end)
                return
            _set_cluster_rate(nodes, active, end, rate)
            _set_flows(nodes, classes, order, count, active, is_optimum)


@kernel
def stop_flows(classes: Records) -> None:
    """Begin a new phase with no flows, and keep the old ones in `last_flow`."""
    for commuters in classes:
        commuters.last_flow = commuters.flow
        commuters.flow = 0.0


@kernel
def _load_from_upstream_queues(nodes: Records, active: int) -> int:
    """Load the nodes upstream of `active` with what the queues among them discharge.

    Returns one past the last node that can matter to `active`. Nothing behind the next queued
    bottleneck does, since that discharges at capacity in any case.
    """
    end: int = nodes[active].upstream_end
    for index in range(active, end):
        node = nodes[index]
        node.load = 0.0
        node.cluster_toll_slope = node.toll_slope
        if index > active:
            node.cluster_toll_slope += nodes[node.parent].cluster_toll_slope
            has_nodes_upstream = node.upstream_end > index + 1
            if node.queued and has_nodes_upstream:
                end = index + 1
                break
    for index in range(end - 1, active, -1):
        node = nodes[index]
        node.load = node.capacity if node.queued else min(node.load, node.capacity)
        nodes[node.parent].load += node.load
    return end


@kernel
def _sort_tight_classes(
    nodes: Records, classes: Records, order: Ints, active: int, end: int, is_optimum: bool
) -> int:
    """Put the classes that could join the cluster into `order`, and return how many there are.

    Each gets its break-even rate, and the lowest rate comes first.
    """
    downstream_toll_rate = 0.0 if active == ROOT else nodes[nodes[active].parent].toll_rate
    count = 0
    for index in range(nodes[active].first_class, nodes[end - 1].end_class):
        commuters = classes[index]
        if not commuters.tight:
            continue
        start = nodes[commuters.node]
        if commuters.node != active and start.queued:
            continue  # it belongs to the cluster of that queue
        # What it saves by leaving a minute later for the same arrival, net of the change in tolls.
        saving = 1 - commuters.toll_weight * start.cluster_toll_slope
        if saving <= 0 and not commuters.in_mass_departure:
            continue  # its toll rises too fast for it to travel
        commuters.load = 0.0
        commuters.break_even_rate = (
            1 + commuters.cost_slope + commuters.toll_weight * downstream_toll_rate
        ) / saving
        if not is_optimum and (
            commuters.in_mass_departure or commuters.break_even_rate <= MASS_DEPARTURE_RATE
        ):
            # Each class gets a slightly different rate, so that no two of them tie.
            commuters.break_even_rate = MASS_DEPARTURE_RATE * (
                1 - 0.5 * commuters.perturbation_share
            )
        insert_sorted(classes, order, count, index)
        count += 1
    return count


@kernel
def insert_sorted(classes: Records, order: Ints, count: int, index: int) -> None:
    """Insert class `index` among the first `count` of `order`, by rising break-even rate."""
    rate = classes[index].break_even_rate
    position = count
    while position > 0 and classes[order[position - 1]].break_even_rate > rate:
        order[position] = order[position - 1]
        position -= 1
    order[position] = index


@kernel
def _load_classes(
    nodes: Records, classes: Records, order: Ints, count: int, active: int, is_optimum: bool
) -> float:
    """Add classes in `order` until the active node is at capacity, and return its clock's rate.

    Each class takes as much as its way to the active node can carry. The class that brings that
    node up to capacity sets the rate. The rate is infinite if nobody joins the node's queue.
    """
    node = nodes[active]
    parent_rate = 1.0 if active == ROOT else nodes[node.parent].rate
    # Nobody really waits in the optimum, so there the clocks do not scale any flow.
    discharge = node.capacity if is_optimum else node.capacity * parent_rate
    rate = np.inf
    for position in range(count):
        commuters = classes[order[position]]
        full_load = discharge if is_optimum else discharge / commuters.break_even_rate
        needed = full_load - node.load
        if needed <= 0 or (active == ROOT and commuters.break_even_rate >= 1):
            break
        spare_capacity = _spare_capacity(nodes, commuters.node, active)
        commuters.load = max(min(spare_capacity, needed), 0.0)
        _add_load(nodes, commuters.node, active, commuters.load)
        if spare_capacity >= needed:
            rate = commuters.break_even_rate
            break
    if rate == np.inf and not is_optimum and node.load > 0:
        rate = discharge / node.load
    # A node with no queue to drain cannot have a faster clock than its parent.
    starts_a_queue = rate < parent_rate - (1 - FULL) * abs(parent_rate)
    return rate if node.queued or starts_a_queue else parent_rate


@kernel
def _spare_capacity(nodes: Records, start: int, active: int) -> float:
    """Return the least spare capacity on the way from `start` to `active`, which is left out."""
    least = np.inf
    index = start
    while index != active:
        least = min(least, nodes[index].capacity - nodes[index].load)
        index = nodes[index].parent
    return least


@kernel
def _add_load(nodes: Records, start: int, active: int, load: float) -> None:
    """Add `load` to every node from `start` to `active`, both included."""
    index = start
    while index != active:
        nodes[index].load += load
        index = nodes[index].parent
    nodes[active].load += load


@kernel
def _set_cluster_rate(nodes: Records, active: int, end: int, rate: float) -> None:
    """Give `rate` to the clocks of the cluster, which ends at each node that is queued or full.

    Those nodes become active, so that `solve_phase` comes to their clusters later.
    """
    for index in range(active, end):
        node = nodes[index]
        parent = nodes[node.parent]
        is_upstream = index > active
        node.behind_active = (
            is_upstream and node.parent != active and (parent.active or parent.behind_active)
        )
        if is_upstream and not node.behind_active:
            node.active = node.queued or node.load >= FULL * node.capacity
        if index == active or not (node.active or node.behind_active):
            node.rate = rate
            node.toll_rate = 0.0 if index == ROOT else parent.toll_rate + node.toll_slope * rate


@kernel
def _set_flows(
    nodes: Records, classes: Records, order: Ints, count: int, active: int, is_optimum: bool
) -> None:
    """Turn loads into flows, for the classes that do start in the cluster of `active`."""
    rate = nodes[active].rate
    for position in range(count):
        commuters = classes[order[position]]
        start = nodes[commuters.node]
        if commuters.node == active or not (start.active or start.behind_active):
            commuters.flow = commuters.load if is_optimum else commuters.load * rate


@kernel
def _pause(nodes: Records, classes: Records, active: int, end: int) -> None:
    """Drain a queue that nobody joins: its cluster's clocks run, and all else stands still."""
    for node in nodes:
        node.rate = 0.0
        node.toll_rate = 0.0
    for commuters in classes:
        commuters.flow = 0.0
    _set_cluster_rate(nodes, active, end, rate=1.0)
