"""The forward pass, which works out the whole peak from a guess at each class's cost rho.

It starts before the peak, with no queues. It then solves the present phase (see `phase`), moves on
to the next *event*, and repeats. There are three kinds of event: a clock reaches a breakpoint, a
queue empties, or a class becomes tight. (`tree` defines these words.) The result is the number of
vehicles that each class would send at those costs, which `newton` compares with its demand.

Newton's method also needs the Jacobian of those numbers, so the pass carries *gradients* along. A
gradient holds the derivatives of one quantity with respect to every class's rho. Within a phase no
gradient changes, since the rates do not depend on rho. But a change in rho moves the events. If an
event comes later by d, then a quantity whose rate changes there from a to b gains (a - b) * d.

Numba compiles these functions, and none of them allocates an array.
"""

from typing import NamedTuple

import numpy as np

from analytics.exact.numerical.evening import solve_evening_phase
from analytics.exact.numerical.phase import MASS_DEPARTURE_RATE, solve_phase
from analytics.exact.numerical.tree import ROOT, Curves, Record, Records, Tree
from sim.arrays import Floats, Ints
from sim.kernel import kernel

TOO_MANY_EVENTS = -1

_BREAKPOINT, _QUEUE_EMPTIES = range(2)  # the kinds of event at a node
_NO_CLASS = -1
_EARLIER, _LATER = -1, 1
_INSTANT = 1e-13  # minutes; events closer together than this are simultaneous
_LEAST_RATE = 1e-14  # a slack that moves more slowly than this is constant
_LEAST_FALL = 1e-11  # the same for a tight class's slack, when it falls


class Workspace(NamedTuple):
    """The arrays that a forward pass writes to, beside its nodes and classes."""

    order: Ints  # scratch space for sorting classes
    event_gradient: Floats  # of the time of the last event
    clock_gradients: Floats  # a node's is in the row that its `gradient_row` names
    vehicle_gradients: Floats  # a row for each class; at the end, this is the Jacobian
    least_slack_gradients: Floats  # a row for each class

    @classmethod
    def of(cls, tree: Tree) -> "Workspace":
        class_count = len(tree.classes)
        return cls(
            order=np.zeros(class_count, np.int64),
            event_gradient=np.zeros(class_count),
            clock_gradients=np.zeros((len(tree.nodes), class_count)),
            vehicle_gradients=np.zeros((class_count, class_count)),
            least_slack_gradients=np.zeros((class_count, class_count)),
        )


@kernel
def forward_pass(
    nodes: Records,
    classes: Records,
    curves: Curves,
    work: Workspace,
    rho: Floats,
    perturbation: float,
    is_optimum: bool,
    evening: bool,
    most_events: int,
    log: Floats,
) -> int:
    """Run through the peak, and return the number of events, or else `TOO_MANY_EVENTS`.

    The results are left in each class's `vehicles` and `least_slack`, and their gradients in
    `work`. As far as `log` has rows, it gets one at the start and one after each event, with the
    root's clock, the wait at every other node, and every class's vehicles so far.
    """
    time = _start(nodes, classes, curves, work, rho, perturbation)
    for event in range(most_events):
        if event < len(log):
            _record(nodes, classes, time, log[event])
        if evening and not is_optimum:
            solve_evening_phase(nodes, classes, work.order)
        else:
            solve_phase(nodes, classes, work.order, is_optimum)
        step, kind, node_index = _update_nodes(nodes, work)
        step, class_index = _update_classes(nodes, classes, work, is_optimum, step)
        if step == np.inf:
            return event
        if class_index == _NO_CLASS and _is_over(nodes, classes, curves, rho, perturbation):
            return event
        _advance(nodes, classes, step)
        time += nodes[ROOT].rate * step

        if class_index != _NO_CLASS:
            _make_tight(nodes, classes, work, class_index)
        elif kind == _QUEUE_EMPTIES:
            _empty_queue(nodes, work, node_index)
        else:
            _pass_breakpoint(nodes, curves, work, node_index)
            if node_index == ROOT:
                _set_cost_slopes(classes, curves, nodes[ROOT].next_breakpoint, perturbation)
    return TOO_MANY_EVENTS


@kernel
def _start(
    nodes: Records,
    classes: Records,
    curves: Curves,
    work: Workspace,
    rho: Floats,
    perturbation: float,
) -> float:
    """Reset everything to an empty road before anyone would travel, and return that time.

    The time is as late as is safe, because slacks are running sums and large ones leave round-off.
    """
    point = 0
    while curves.times[point + 1] < np.inf and _is_too_costly(
        classes, curves, rho, perturbation, point + 1, _EARLIER
    ):
        point += 1
    _set_cost_slopes(classes, curves, point, perturbation)
    _set_slacks(classes, curves, rho, point, perturbation)

    lead = 0.0
    if point == 0:  # even the first breakpoint may be inside the peak, so go back from it
        for commuters in classes:
            margin = commuters.slack - commuters.greatest_reward
            lead = max(lead, 1 + margin / commuters.cost_slope)
    time: float = curves.times[point] - lead
    _reset_nodes(nodes, curves, time)
    _reset_classes(nodes, classes, curves, lead)
    work.event_gradient.fill(0)
    work.clock_gradients[ROOT].fill(0)
    work.vehicle_gradients.fill(0)
    return time


@kernel
def _reset_nodes(nodes: Records, curves: Curves, time: float) -> None:
    """Empty every queue, and set every clock to `time`."""
    for node in nodes:
        node.queued = False
        node.wait = 0.0
        node.rate = 0.0
        node.gradient_row = ROOT
        node.next_breakpoint = node.first_breakpoint
        while curves.times[node.next_breakpoint] < time:
            node.next_breakpoint += 1
        node.to_breakpoint = curves.times[node.next_breakpoint] - time
        node.toll_slope = curves.tariff_slopes[node.next_breakpoint]


@kernel
def _reset_classes(nodes: Records, classes: Records, curves: Curves, lead: float) -> None:
    """Take each slack back by `lead` minutes, add the tariffs of that time, and clear the rest."""
    for commuters in classes:
        commuters.slack -= commuters.cost_slope * lead
        index = commuters.node
        while index != ROOT:
            node = nodes[index]
            tariff = curves.tariffs[node.next_breakpoint]
            if node.toll_slope != 0:  # a level tariff's next breakpoint may be at infinity
                tariff -= node.toll_slope * node.to_breakpoint
            commuters.slack += commuters.toll_weight * tariff
            index = node.parent
        commuters.vehicles = 0.0
        commuters.flow = 0.0
        commuters.slack_rate = 0.0
        commuters.least_slack = np.inf
        commuters.tight = False
        commuters.in_mass_departure = False


@kernel
def _perturbed_beta(commuters: Record, perturbation: float) -> float:
    beta: float = commuters.beta * (1 - perturbation * commuters.perturbation_share)
    return beta


@kernel
def _perturbed_toll_weight(commuters: Record, perturbation: float) -> float:
    """Return the weight that a class puts on the tolls that go by the root's clock.

    The paper's tolls cancel the schedule cost exactly in places, which would leave a class with no
    best time. So the perturbation shrinks them by more than it shrinks any schedule cost.
    """
    shrink = 1 - perturbation * commuters.toll_perturbation_share
    weight: float = commuters.toll_weight * shrink * shrink
    return weight


@kernel
def _set_slacks(
    classes: Records, curves: Curves, rho: Floats, point: int, perturbation: float
) -> None:
    """Set each slack to its value at the root's breakpoint `point`, with no queues or tariffs."""
    for index in range(len(classes)):
        commuters = classes[index]
        cost = _perturbed_beta(commuters, perturbation) * curves.costs[point, commuters.group]
        toll = curves.root_tolls[point, commuters.ramp]
        commuters.slack = cost - rho[index] + _perturbed_toll_weight(commuters, perturbation) * toll


@kernel
def _set_cost_slopes(classes: Records, curves: Curves, point: int, perturbation: float) -> None:
    """Set each class's `cost_slope` for the piece that ends at the root's breakpoint `point`."""
    for commuters in classes:
        schedule_slope = curves.cost_slopes[point, commuters.group]
        toll_slope = curves.root_toll_slopes[point, commuters.ramp]
        commuters.cost_slope = (
            _perturbed_beta(commuters, perturbation) * schedule_slope
            + _perturbed_toll_weight(commuters, perturbation) * toll_slope
        )


@kernel
def _is_too_costly(
    classes: Records, curves: Curves, rho: Floats, perturbation: float, point: int, side: int
) -> bool:
    """Return whether schedule cost alone keeps every class from travelling on one side of a time.

    That time is the root's breakpoint `point`, and `side` is `_EARLIER` or `_LATER`.
    """
    for index in range(len(classes)):
        commuters = classes[index]
        cost = _perturbed_beta(commuters, perturbation) * curves.costs[point, commuters.group]
        if cost - commuters.greatest_reward <= rho[index]:
            return False
        if side * curves.cost_slopes[point + 1, commuters.group] < 0:  # it falls towards that side
            return False
    return True


@kernel
def _is_over(
    nodes: Records, classes: Records, curves: Curves, rho: Floats, perturbation: float
) -> bool:
    """Return whether every class has travelled, no queue is left, and nobody will travel again."""
    for commuters in classes:
        if commuters.tight or commuters.vehicles == 0:
            return False
    for node in nodes:
        if node.queued:
            return False
    last_point = nodes[ROOT].next_breakpoint - 1
    return last_point >= 0 and _is_too_costly(
        classes, curves, rho, perturbation, last_point, _LATER
    )


@kernel
def _update_nodes(nodes: Records, work: Workspace) -> tuple[float, int, int]:
    """Carry each clock's gradient into the new phase, and find the nearest event at a node.

    Returns the step to that event, its kind and its node. A node with no queue has its parent's
    clock, so it shares that gradient instead of copying it.
    """
    step = np.inf
    kind = _BREAKPOINT
    node_index = ROOT
    for index in range(len(nodes)):
        node = nodes[index]
        parent = nodes[node.parent]
        drain_rate = node.rate - parent.rate
        if index != ROOT and not node.queued and drain_rate == 0:
            node.gradient_row = parent.gradient_row
        elif node.gradient_row != index:  # a queue begins, and the clock parts from its parent's
            node.gradient_row = index
            _assign(work.clock_gradients[index], 1.0, work.clock_gradients[parent.gradient_row])
            _add(work.clock_gradients[index], -drain_rate, work.event_gradient)
        elif node.rate != node.last_rate:
            _add(work.clock_gradients[index], node.last_rate - node.rate, work.event_gradient)

        if node.rate > 0 and node.to_breakpoint < step * node.rate:
            step = max(node.to_breakpoint, 0.0) / node.rate
            kind = _BREAKPOINT
            node_index = index
        if node.queued and drain_rate > 0 and node.wait < step * drain_rate:
            step = max(node.wait, 0.0) / drain_rate
            kind = _QUEUE_EMPTIES
            node_index = index
    return step, kind, node_index


@kernel
def _update_classes(
    nodes: Records, classes: Records, work: Workspace, is_optimum: bool, step: float
) -> tuple[float, int]:
    """Carry each class into the new phase, and find the first whose slack reaches 0 within `step`.

    Returns the step to that event and the class, or else `step` itself and `_NO_CLASS`. The two
    jobs share one loop because much of the solver's time is spent here.
    """
    class_index = _NO_CLASS
    arrival_rate = nodes[ROOT].rate
    for index in range(len(classes)):
        commuters = classes[index]
        if commuters.flow != commuters.last_flow:
            flow_lost = commuters.last_flow - commuters.flow
            _add(work.vehicle_gradients[index], flow_lost, work.event_gradient)
        rate = _slack_rate(commuters, nodes[commuters.node], arrival_rate, is_optimum)
        # Note how near to 0 the slack came. Newton's method needs that if the class never travels.
        stopped_falling = commuters.slack_rate < 0 <= rate
        if stopped_falling and commuters.vehicles == 0 and commuters.slack < commuters.least_slack:
            commuters.least_slack = commuters.slack
            _slack_gradient(nodes, classes, work, index, work.least_slack_gradients[index])
            _add(work.least_slack_gradients[index], rate, work.event_gradient)
        commuters.slack_rate = rate

        # A slack reaches 0 from above, or from below at the end of a mass departure.
        if not commuters.tight:
            if rate < -_LEAST_RATE and commuters.slack < -rate * step:
                step = max(commuters.slack, 0.0) / -rate
                class_index = index
        elif commuters.in_mass_departure and rate > _LEAST_RATE and -commuters.slack < rate * step:
            step = max(-commuters.slack, 0.0) / rate
            class_index = index
    return step, class_index


@kernel
def _slack_rate(commuters: Record, start: Record, arrival_rate: float, is_optimum: bool) -> float:
    """Return the rate at which a class's slack moves in this phase. `start` is its node."""
    rate: float = (
        (1 + commuters.cost_slope) * arrival_rate
        - start.rate
        + commuters.toll_weight * start.toll_rate
    )
    if not commuters.tight or commuters.in_mass_departure:
        return rate
    # Round-off must not move the slack of a tight class off 0.
    can_break_even = is_optimum or commuters.break_even_rate > MASS_DEPARTURE_RATE
    if (commuters.flow > 0 and can_break_even) or -_LEAST_FALL < rate < _LEAST_RATE:
        return 0.0
    if rate < 0 and can_break_even and commuters.toll_weight * start.cluster_toll_slope < 1:
        return 0.0  # only a toll that changes too fast can take a slack below 0
    return rate


@kernel
def _advance(nodes: Records, classes: Records, step: float) -> None:
    """Move every clock, wait, slack and count of vehicles on by `step`.

    A queue begins, or a class stops being tight, only if time really passes. Otherwise simultaneous
    events could undo each other for ever.
    """
    time_passes = step > _INSTANT
    for node in nodes:
        node.to_breakpoint -= node.rate * step
        growth = nodes[node.parent].rate - node.rate
        if time_passes and growth > 0:
            node.queued = True
        if node.queued:
            node.wait += growth * step
    for commuters in classes:
        commuters.vehicles += commuters.flow * step
        if commuters.tight and not commuters.in_mass_departure and time_passes:
            commuters.tight = commuters.slack_rate <= 0
            commuters.in_mass_departure = commuters.slack_rate < 0
        if commuters.in_mass_departure or not commuters.tight:
            commuters.slack += commuters.slack_rate * step


# Each of the three events happens when some quantity reaches a fixed value. So the gradient of the
# event's time is minus the gradient of that quantity, divided by the rate at which it was moving.


@kernel
def _make_tight(nodes: Records, classes: Records, work: Workspace, index: int) -> None:
    commuters = classes[index]
    _slack_gradient(nodes, classes, work, index, work.event_gradient)
    _assign(work.event_gradient, -1 / commuters.slack_rate, work.event_gradient)
    commuters.slack = 0.0
    commuters.tight = True
    commuters.in_mass_departure = False


@kernel
def _empty_queue(nodes: Records, work: Workspace, index: int) -> None:
    node = nodes[index]
    parent = nodes[node.parent]
    drain_rate = node.rate - parent.rate
    _assign(work.event_gradient, 1 / drain_rate, work.clock_gradients[parent.gradient_row])
    _add(work.event_gradient, -1 / drain_rate, work.clock_gradients[node.gradient_row])
    node.wait = 0.0
    node.queued = False


@kernel
def _pass_breakpoint(nodes: Records, curves: Curves, work: Workspace, index: int) -> None:
    node = nodes[index]
    _assign(work.event_gradient, -1 / node.rate, work.clock_gradients[node.gradient_row])
    node.next_breakpoint += 1
    node.to_breakpoint = curves.times[node.next_breakpoint] - curves.times[node.next_breakpoint - 1]
    node.toll_slope = curves.tariff_slopes[node.next_breakpoint]


@kernel
def _slack_gradient(
    nodes: Records, classes: Records, work: Workspace, class_index: int, gradient: Floats
) -> None:
    """Write the present gradient of one class's slack into `gradient`."""
    commuters = classes[class_index]
    _assign(gradient, 1 + commuters.cost_slope, work.clock_gradients[ROOT])
    _add(gradient, -1.0, work.clock_gradients[nodes[commuters.node].gradient_row])
    index = commuters.node
    while index != ROOT:
        node = nodes[index]
        if node.toll_slope != 0:
            slope = commuters.toll_weight * node.toll_slope
            _add(gradient, slope, work.clock_gradients[node.gradient_row])
        index = node.parent
    gradient[class_index] -= 1  # the slack is net of the class's own rho


@kernel
def _record(nodes: Records, classes: Records, time: float, row: Floats) -> None:
    """Fill one row of the log."""
    row[ROOT] = time
    for index in range(1, len(nodes)):
        row[index] = nodes[index].wait
    for index in range(len(classes)):
        row[len(nodes) + index] = classes[index].vehicles


@kernel
def _assign(target: Floats, factor: float, source: Floats) -> None:
    """Do `target[:] = factor * source` with no temporary array."""
    for index in range(len(target)):
        target[index] = factor * source[index]


@kernel
def _add(target: Floats, factor: float, source: Floats) -> None:
    """Do `target += factor * source` with no temporary array."""
    for index in range(len(target)):
        target[index] += factor * source[index]
