"""One phase of an evening, whose root is the clock of departure.

There `x` is the rate of the clock on leaving a bottleneck, so that a wait grows at x less the x
before it. The forward pass is given 2 - x, with which waits and slacks move just as in the morning.
"""

from analytics.exact.numerical.phase import FULL, insert
from analytics.exact.numerical.tree import Records
from sim.arrays import Ints
from sim.kernel import kernel


@kernel
def solve_evening_phase(nodes: Records, classes: Records, order: Ints) -> None:
    """Cut the road into runs, each from a queue or the entry, and solve them from the far end."""
    for commuters in classes:
        commuters.last_flow, commuters.flow = commuters.flow, 0.0
    end, passing = len(nodes), 0.0
    for first in range(len(nodes) - 1, 0, -1):
        if nodes[first].queued or first == 1:
            for index in range(first, end):
                nodes[index].load = passing
            _fill_run(nodes, classes, order, first, end)
            end, passing = first, nodes[first].load
    rate = 1.0
    for index in range(len(nodes)):
        node = nodes[index]
        if index and (node.queued or FULL * node.load > rate * node.capacity):
            rate = node.load / node.capacity
        node.last_rate, node.rate = node.rate, 2 - rate


@kernel
def _fill_run(nodes: Records, classes: Records, order: Ints, first: int, end: int) -> None:
    """By falling limit, each tight class takes the room that is left on its way through the run."""
    count = 0
    for index in range(nodes[first].first_class, nodes[end - 1].end_class):
        commuters = classes[index]
        commuters.limit = 1 - commuters.slope
        if commuters.tight and (nodes[first].queued or commuters.limit > 1):
            insert(classes, order, count, index)
            count += 1
    for place in range(count - 1, -1, -1):
        commuters = classes[order[place]]
        room = nodes[first].capacity * commuters.limit
        for index in range(first, commuters.node + 1):
            room = min(room, nodes[index].capacity * commuters.limit - nodes[index].load)
        commuters.flow = max(room, 0.0)
        for index in range(first, commuters.node + 1):
            nodes[index].load += commuters.flow
