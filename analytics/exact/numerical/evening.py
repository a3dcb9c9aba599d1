"""The rate of every clock and the flow of every class, during one phase of an evening.

This takes the place of `phase`, which defines the words used here. In the evening the root's clock
is the time of departure, the nodes are the bottlenecks in order from the entry, and a class's node
is the last bottleneck that it passes. A node's `load` is its flow in a minute of departure time.

Let x be the rate of the clock on *leaving* a bottleneck. The wait there grows at x less the x of
the bottleneck before, which is the opposite sign to the morning's. Storing 2 - x as the node's rate
reverses that sign, so that the forward pass can treat both peaks alike.
"""

from analytics.exact.numerical.phase import FULL, insert_sorted, stop_flows
from analytics.exact.numerical.tree import ROOT, Records
from sim.arrays import Ints
from sim.kernel import kernel

_ENTRY = 1  # the node of the first bottleneck


@kernel
def solve_evening_phase(nodes: Records, classes: Records, order: Ints) -> None:
    """Set each node's `rate` and each class's `flow`. `order` is scratch space for sorting.

    The road is cut into sections, each of which begins at a queue or at the entry. The farthest is
    solved first, since its traffic has to pass through all the others.
    """
    stop_flows(classes)
    end = len(nodes)
    through_flow = 0.0
    for first in range(len(nodes) - 1, ROOT, -1):
        if nodes[first].queued or first == _ENTRY:
            for index in range(first, end):
                nodes[index].load = through_flow
            _load_section(nodes, classes, order, first, end)
            end = first
            through_flow = nodes[first].load
    _set_rates(nodes)


@kernel
def _load_section(nodes: Records, classes: Records, order: Ints, first: int, end: int) -> None:
    """Let each tight class take the capacity that is left on its way through one section.

    The class with the highest break-even rate, which can bear the fastest-growing wait, goes first.
    """
    count = 0
    for index in range(nodes[first].first_class, nodes[end - 1].end_class):
        commuters = classes[index]
        commuters.break_even_rate = 1 - commuters.cost_slope
        # At a rate under 1 its wait would have to shrink, which takes a queue.
        if commuters.tight and (nodes[first].queued or commuters.break_even_rate > 1):
            insert_sorted(classes, order, count, index)
            count += 1
    for position in range(count - 1, -1, -1):
        commuters = classes[order[position]]
        rate = commuters.break_even_rate
        spare_capacity = nodes[first].capacity * rate
        for index in range(first, commuters.node + 1):
            spare_capacity = min(spare_capacity, nodes[index].capacity * rate - nodes[index].load)
        commuters.flow = max(spare_capacity, 0.0)
        for index in range(first, commuters.node + 1):
            nodes[index].load += commuters.flow


@kernel
def _set_rates(nodes: Records) -> None:
    """Set the clocks from the entry on. Only a queued or overloaded bottleneck changes the rate."""
    leaving_rate = 1.0
    for index in range(len(nodes)):
        node = nodes[index]
        if index != ROOT and (node.queued or FULL * node.load > leaving_rate * node.capacity):
            leaving_rate = node.load / node.capacity
        node.last_rate = node.rate
        node.rate = 2 - leaving_rate
