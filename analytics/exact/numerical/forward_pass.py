"""The forward pass: given every class's cost rho, the whole peak follows, from event to event.

The same pass gives the Jacobian. `clock_rows` and `mass_rows` hold the derivatives in rho of each
clock and of each class's traffic. An event moves by `shift` as rho does, so whatever changes its
rate there from a to b gains (a - b) * shift.
"""

from typing import NamedTuple

import numpy as np

from analytics.exact.numerical.evening import solve_evening_phase
from analytics.exact.numerical.phase import STANDING, solve_phase
from analytics.exact.numerical.tree import Curves, Records, Tree
from sim.arrays import Floats, Ints
from sim.kernel import kernel

_POINT, _EMPTY, _TIGHT = range(3)
_INSTANT = 1e-13


class Work(NamedTuple):
    order: Ints
    shift: Floats
    clock_rows: Floats
    mass_rows: Floats
    least_slack_rows: Floats

    @classmethod
    def of(cls, tree: Tree) -> "Work":
        size = len(tree.classes)
        rows = (np.zeros((count, size)) for count in (len(tree.nodes), size, size))
        return cls(np.zeros(size, np.int64), np.zeros(size), *rows)


@kernel
def forward_pass(
    nodes: Records,
    classes: Records,
    curves: Curves,
    work: Work,
    rho: Floats,
    perturbation: float,
    priced: bool,
    evening: bool,
    most: int,
    log: Floats,
) -> int:
    """Returns the number of events, or -1 past `most`. After each, if `log` has the rows, it gets
    the arrival time, the wait at every other node, and every class's traffic so far."""
    time = _start(nodes, classes, curves, work, rho, perturbation)
    for event in range(most):
        if event < len(log):
            _record(nodes, classes, time, log[event])
        if evening and not priced:
            solve_evening_phase(nodes, classes, work.order)
        else:
            solve_phase(nodes, classes, work.order, priced)
        step, kind, which = _next_at_a_node(nodes, work)
        step, index = _next_of_a_class(nodes, classes, work, priced, step)
        if step == np.inf or (index < 0 and _is_over(nodes, classes, curves, rho, perturbation)):
            return event
        if index >= 0:
            kind, which = _TIGHT, index
        _advance(nodes, classes, step)
        time += nodes[0].rate * step

        node = nodes[0 if kind == _TIGHT else which]
        if kind == _TIGHT:
            commuters = classes[which]
            _slack_row(nodes, classes, work, which, work.shift)
            _assign(work.shift, -1 / commuters.slack_rate, work.shift)
            commuters.slack, commuters.tight, commuters.standing = 0.0, True, False
        elif kind == _EMPTY:
            closing = node.rate - nodes[node.parent].rate
            _assign(work.shift, 1 / closing, work.clock_rows[nodes[node.parent].row])
            _add(work.shift, -1 / closing, work.clock_rows[node.row])
            node.wait, node.queued = 0.0, False
        else:
            _assign(work.shift, -1 / node.rate, work.clock_rows[node.row])
            node.point += 1
            node.ahead = curves.times[node.point] - curves.times[node.point - 1]
            node.toll_slope = curves.toll_slopes[node.point]
            if which == 0:
                _set_slopes(classes, curves, node.point, perturbation)
    return -1


@kernel
def _start(
    nodes: Records, classes: Records, curves: Curves, work: Work, rho: Floats, perturbation: float
) -> float:
    """Start with no queues, as late as is safe: slacks are sums, and large ones leave round-off."""
    knot = 0
    while curves.times[knot + 1] < np.inf and _is_too_dear(
        classes, curves, rho, perturbation, knot + 1, -1
    ):
        knot += 1
    _set_slopes(classes, curves, knot, perturbation)
    lead = 0.0
    for index in range(len(classes)):
        commuters = classes[index]
        shrink = 1 - perturbation * commuters.toll_rank
        commuters.slack = (
            commuters.beta
            * (1 - perturbation * commuters.rank)
            * curves.costs[knot, commuters.group]
            - rho[index]
        )
        commuters.slack += (
            commuters.exchange * shrink * shrink * curves.prices[knot, commuters.ramp]
        )
        if knot == 0:
            lead = max(lead, 1 + (commuters.slack - commuters.reward) / commuters.slope)
    time: float = curves.times[knot] - lead
    for node in nodes:
        node.point, node.row, node.queued = node.first_point, 0, False
        while curves.times[node.point] < time:
            node.point += 1
        node.ahead = curves.times[node.point] - time
        node.toll_slope = curves.toll_slopes[node.point]
        node.wait = node.rate = 0.0
    for commuters in classes:
        commuters.slack -= commuters.slope * lead
        at = commuters.node
        while at:
            to_come = nodes[at].toll_slope * nodes[at].ahead if nodes[at].toll_slope else 0.0
            commuters.slack += commuters.exchange * (curves.tolls[nodes[at].point] - to_come)
            at = nodes[at].parent
        commuters.mass = commuters.flow = commuters.slack_rate = 0.0
        commuters.least_slack = np.inf
        commuters.tight = commuters.standing = False
    work.shift.fill(0)
    work.clock_rows[0].fill(0)
    work.mass_rows.fill(0)
    return time


@kernel
def _is_too_dear(
    classes: Records, curves: Curves, rho: Floats, perturbation: float, knot: int, side: int
) -> bool:
    """Whether schedule cost alone rules every class out, at a knot and on to one `side` of it."""
    for index in range(len(classes)):
        commuters = classes[index]
        cost = (
            commuters.beta
            * (1 - perturbation * commuters.rank)
            * curves.costs[knot, commuters.group]
        )
        if (
            cost - commuters.reward <= rho[index]
            or side * curves.cost_slopes[knot + 1, commuters.group] < 0
        ):
            return False
    return True


@kernel
def _is_over(
    nodes: Records, classes: Records, curves: Curves, rho: Floats, perturbation: float
) -> bool:
    for commuters in classes:
        if commuters.tight or commuters.mass == 0:
            return False
    for node in nodes:
        if node.queued:
            return False
    return nodes[0].point > 0 and _is_too_dear(
        classes, curves, rho, perturbation, nodes[0].point - 1, 1
    )


@kernel
def _set_slopes(classes: Records, curves: Curves, knot: int, perturbation: float) -> None:
    # The paper's tolls cancel the schedule cost in places, so they shrink more than any class's.
    for commuters in classes:
        commuters.slope = (
            commuters.beta
            * (1 - perturbation * commuters.rank)
            * curves.cost_slopes[knot, commuters.group]
        )
        shrink = 1 - perturbation * commuters.toll_rank
        commuters.slope += (
            commuters.exchange * shrink * shrink * curves.price_slopes[knot, commuters.ramp]
        )


@kernel
def _next_at_a_node(nodes: Records, work: Work) -> tuple[float, int, int]:
    """Bring the clocks' rows into the new phase, and find the nearest event at a node."""
    step, kind, which = np.inf, _POINT, 0
    for index in range(len(nodes)):
        node = nodes[index]
        parent, row = nodes[node.parent], work.clock_rows[index]
        closing = node.rate - parent.rate
        if index and not (node.queued or closing):
            node.row = parent.row
        elif node.row != index:
            node.row = index
            _assign(row, 1.0, work.clock_rows[parent.row])
            _add(row, -closing, work.shift)
        elif node.rate != node.last_rate:
            _add(row, node.last_rate - node.rate, work.shift)
        if node.rate > 0 and node.ahead < step * node.rate:
            step, kind, which = max(node.ahead, 0.0) / node.rate, _POINT, index
        if node.queued and closing > 0 and node.wait < step * closing:
            step, kind, which = max(node.wait, 0.0) / closing, _EMPTY, index
    return step, kind, which


@kernel
def _next_of_a_class(
    nodes: Records, classes: Records, work: Work, priced: bool, step: float
) -> tuple[float, int]:
    """Bring the classes into the new phase, and find a slack that reaches 0 within `step`."""
    which, arrival_rate = -1, nodes[0].rate
    for index in range(len(classes)):
        commuters = classes[index]
        if commuters.flow != commuters.last_flow:
            _add(work.mass_rows[index], commuters.last_flow - commuters.flow, work.shift)
        node = nodes[commuters.node]
        rate = (
            (1 + commuters.slope) * arrival_rate - node.rate + commuters.exchange * node.toll_rate
        )
        if commuters.tight and not commuters.standing:
            travels = commuters.flow > 0 and (priced or commuters.limit > STANDING)
            rate = 0.0 if travels or -1e-11 < rate < 1e-14 else rate
            if (
                rate < 0
                and (priced or commuters.limit > STANDING)
                and commuters.exchange * node.slopes_to_head < 1
            ):
                rate = 0.0
        if (
            commuters.slack_rate < 0 <= rate
            and commuters.mass == 0
            and commuters.slack < commuters.least_slack
        ):
            commuters.least_slack = commuters.slack
            _slack_row(nodes, classes, work, index, work.least_slack_rows[index])
            _add(work.least_slack_rows[index], rate, work.shift)
        commuters.slack_rate = rate
        if not commuters.tight:
            if rate < -1e-14 and commuters.slack < -rate * step:
                step, which = max(commuters.slack, 0.0) / -rate, index
        elif commuters.standing and rate > 1e-14 and -commuters.slack < rate * step:
            step, which = max(-commuters.slack, 0.0) / rate, index
    return step, which


@kernel
def _advance(nodes: Records, classes: Records, step: float) -> None:
    """Flags change only over a step of real length, so that simultaneous events cannot cycle."""
    real = step > _INSTANT
    for node in nodes:
        node.ahead -= node.rate * step
        growth = nodes[node.parent].rate - node.rate
        node.queued = node.queued or (real and growth > 0)
        if node.queued:
            node.wait += growth * step
    for commuters in classes:
        commuters.mass += commuters.flow * step
        if commuters.tight and not commuters.standing and real:
            commuters.tight = commuters.slack_rate <= 0
            commuters.standing = commuters.slack_rate < 0
        if commuters.standing or not commuters.tight:
            commuters.slack += commuters.slack_rate * step


@kernel
def _slack_row(nodes: Records, classes: Records, work: Work, index: int, row: Floats) -> None:
    """The derivative in rho of one class's slack, at this moment."""
    commuters = classes[index]
    _assign(row, 1 + commuters.slope, work.clock_rows[0])
    _add(row, -1.0, work.clock_rows[nodes[commuters.node].row])
    at = commuters.node
    while at:
        if nodes[at].toll_slope:
            _add(row, commuters.exchange * nodes[at].toll_slope, work.clock_rows[nodes[at].row])
        at = nodes[at].parent
    row[index] -= 1


@kernel
def _record(nodes: Records, classes: Records, time: float, row: Floats) -> None:
    for index in range(len(nodes)):
        row[index] = nodes[index].wait if index else time
    for index in range(len(classes)):
        row[len(nodes) + index] = classes[index].mass


@kernel
def _assign(row: Floats, factor: float, other: Floats) -> None:
    for index in range(len(row)):
        row[index] = factor * other[index]


@kernel
def _add(row: Floats, factor: float, other: Floats) -> None:
    for index in range(len(row)):
        row[index] += factor * other[index]
