"""One phase: every clock's rate and every class's flow, from who is queued and who is tight.

A *head* is a node that runs at capacity, and its *cluster* the nodes that reach it without passing
another. They share its clock rate, and their flows per unit of that rate are *loads*. A class's
*limit* is the rate at which its slack stays 0. Numba compiles all of this into the forward pass.
"""

import numpy as np

from analytics.exact.numerical.tree import Records
from sim.arrays import Ints
from sim.kernel import kernel

STANDING = 1e-9  # the limit of a class whose toll falls faster than any queue can grow
FULL = 1 - 1e-13


@kernel
def solve_phase(nodes: Records, classes: Records, order: Ints, priced: bool) -> None:
    """Solve the heads from the destination outward. `order` is room to sort classes in."""
    for node in nodes:
        node.last_rate, node.head = node.rate, node.queued
    for commuters in classes:
        commuters.last_flow, commuters.flow = commuters.flow, 0.0
    for head in range(len(nodes)):
        if head == 0 or nodes[head].head:
            stop = _feed(nodes, head)
            count = _rank(nodes, classes, order, head, stop, priced)
            rate = _fill(nodes, classes, order, count, head, priced)
            if rate == np.inf:
                _pause(nodes, classes, head, stop)
                return
            _settle(nodes, head, stop, rate)
            for index in range(count):
                commuters = classes[order[index]]
                if commuters.node == head or not (
                    nodes[commuters.node].head or nodes[commuters.node].beyond
                ):
                    commuters.flow = commuters.load if priced else commuters.load * rate


@kernel
def _feed(nodes: Records, head: int) -> int:
    """Pass the capacity of the queues upstream down to `head`. Returns where its nodes stop."""
    stop = head
    while stop < nodes[head].end:
        node = nodes[stop]
        node.load = 0.0
        node.slopes_to_head = node.toll_slope
        stop += 1
        if stop - 1 > head:
            node.slopes_to_head += nodes[node.parent].slopes_to_head
            if node.queued and node.end > stop:
                break
    for index in range(stop - 1, head, -1):
        node = nodes[index]
        node.load = node.capacity if node.queued else min(node.load, node.capacity)
        nodes[node.parent].load += node.load
    return stop


@kernel
def _rank(nodes: Records, classes: Records, order: Ints, head: int, stop: int, priced: bool) -> int:
    """Put the cluster's tight classes in `order` by rising limit, and count them."""
    downstream = nodes[nodes[head].parent].toll_rate if head else 0.0
    count = 0
    for index in range(nodes[head].first_class, nodes[stop - 1].end_class):
        commuters = classes[index]
        if not commuters.tight or (commuters.node != head and nodes[commuters.node].queued):
            continue
        divisor = 1 - commuters.exchange * nodes[commuters.node].slopes_to_head
        if divisor <= 0 and not commuters.standing:  # its toll rises too fast for it to travel
            continue
        commuters.load = 0.0
        commuters.limit = (1 + commuters.slope + commuters.exchange * downstream) / divisor
        if not priced and (commuters.standing or commuters.limit <= STANDING):
            commuters.limit = STANDING * (1 - 0.5 * commuters.rank)
        insert(classes, order, count, index)
        count += 1
    return count


@kernel
def insert(classes: Records, order: Ints, count: int, index: int) -> None:
    """Put one more class among the first `count` of `order`, by rising limit."""
    at = count
    while at and classes[order[at - 1]].limit > classes[index].limit:
        order[at] = order[at - 1]
        at -= 1
    order[at] = index


@kernel
def _fill(
    nodes: Records, classes: Records, order: Ints, count: int, head: int, priced: bool
) -> float:
    """Let classes fill their room until `head` has what it must deliver. Returns its rate."""
    node = nodes[head]
    parent_rate = nodes[node.parent].rate if head else 1.0
    deliver = node.capacity if priced else node.capacity * parent_rate
    rate = np.inf
    for index in range(count):
        commuters = classes[order[index]]
        needed = (deliver if priced else deliver / commuters.limit) - node.load
        if needed <= 0 or (head == 0 and commuters.limit >= 1):
            break
        room, at = np.inf, commuters.node
        while at != head:
            room, at = min(room, nodes[at].capacity - nodes[at].load), nodes[at].parent
        commuters.load, at = max(min(room, needed), 0.0), commuters.node
        while at != head:
            nodes[at].load += commuters.load
            at = nodes[at].parent
        node.load += commuters.load
        if room >= needed:
            rate = commuters.limit
            break
    if rate == np.inf and not priced and node.load > 0:
        rate = deliver / node.load
    return (
        rate if node.queued or rate < parent_rate - (1 - FULL) * abs(parent_rate) else parent_rate
    )


@kernel
def _settle(nodes: Records, head: int, stop: int, rate: float) -> None:
    """Going upstream, a node that is queued or full is a new head, and the others take `rate`."""
    for index in range(head, stop):
        node, parent = nodes[index], nodes[nodes[index].parent]
        node.beyond = index > head and node.parent != head and (parent.head or parent.beyond)
        if index > head and not node.beyond:
            node.head = node.queued or node.load >= FULL * node.capacity
        if index == head or not (node.head or node.beyond):
            node.rate = rate
            node.toll_rate = parent.toll_rate + node.toll_slope * rate if index else 0.0


@kernel
def _pause(nodes: Records, classes: Records, head: int, stop: int) -> None:
    """Nobody joins this queue, so its cluster's clocks run while everything else stands still."""
    for node in nodes:
        node.rate = node.toll_rate = 0.0
    for commuters in classes:
        commuters.flow = 0.0
    _settle(nodes, head, stop, 1.0)
