"""The forward pass: given each class's pull, the whole peak follows, step by step.

It follows one commuter down the road, and every clock has the free-flow time left added to it. So
a wait is the difference of two clocks. Row 0 of `rows` is the road's end, and row i is ramp i with
its bottleneck. Numba compiles all of this.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from analytics.logit.grid import Grid
from sim import Controls
from sim.arrays import Floats, Ints
from sim.compiled import kernel
from sim.model.controls import capacities

Records: TypeAlias = NDArray[Any]

CLOCK = np.dtype(
    [
        ("time", float),
        ("advance", float),  # in this step
        ("cap", float),  # the most that it may advance
        ("point", int),  # the next one of its toll
    ],
    align=True,
)
ROW = np.dtype(
    [
        ("capacity", float),
        ("ramp_capacity", float),
        ("free_flow", float),
        ("first_route", int),  # of those from its ramp; they end where the next row's begin
        ("leaving", float),  # vehicles, in this step
        ("entering", float),  # vehicles a minute
    ],
    align=True,
)
_STRETCH = 3  # further steps' worth, in an empty tail
_TRICKLE = 0.02  # of a class's mean rate over the whole grid
_TRIES = 8


class Road(NamedTuple):
    """`clocks` has U_i, on reaching bottleneck i, and then V_i, on entering ramp i.

    `tolls` has the points of every toll, each run of them between two infinities: its time, its
    amount, and E, which rises by 1 over the longest step that its changes allow.
    """

    rows: Records
    clocks: Records
    first_points: Ints
    tolls: Floats
    route_exit: Ints


class Classes(NamedTuple):
    """Each class's `route`, and its place among the `factors` of its ramp and of its exit."""

    route: Ints
    ramp: Ints
    entry: Ints
    exit: Ints
    timed: Ints  # the row at which its schedule cost counts
    demand: Floats
    exchange: Floats  # m_k, by group


class Work(NamedTuple):
    route_rates: Floats
    eases: Floats  # exp(-(waits + m_k tolls) / eps), by class
    rates: Floats
    entry_factors: Floats
    exit_factors: Floats
    cells: Ints  # where on the grid each row's pull is read,
    beyond: Floats  # and how far on from there


class Times(NamedTuple):
    first: float
    step: float
    scale: float
    trickle: float  # a class's share a minute, under which it is in a tail
    evening: bool


def lay_out(grid: Grid, controls: Controls) -> tuple[Road, Classes, Work, Times]:
    scenario, (routes, groups) = grid.scenario, grid.classes
    count, order = len(scenario.ramps) + 1, np.argsort(scenario.routes.ramp, kind="stable")
    rows = np.zeros(count, ROW)
    rows["free_flow"][1:], rows["ramp_capacity"] = scenario.free_flow, np.inf
    for place, capacity in capacities(scenario, controls).items():
        key = "ramp_capacity" if place.kind == "ramp" else "capacity"
        rows[key][place.ramp + 1] = capacity.rate
    rows["first_route"][1:] = np.searchsorted(scenario.routes.ramp[order], np.arange(count - 1))

    points, first_points = (
        [np.array([[-np.inf, 0, 0], [np.inf, 0, 0]])],
        np.ones((2, count), np.int64),
    )
    for place, toll in controls.tolls.items():
        times = toll.times + scenario.free_flow[place.ramp]
        variation = np.append(0, abs(np.diff(toll.amounts)).cumsum())
        effort = 3 * variation / (scenario.worth.min() * grid.scale) / grid.coarseness
        first_points[int(place.kind == "ramp"), place.ramp + 1] = sum(map(len, points)) + 1
        ends = [-np.inf, 0, 0], [np.inf, 0, effort[-1]]
        points.append(np.vstack([ends[0], np.column_stack([times, toll.amounts, effort]), ends[1]]))
    road = Road(
        rows,
        np.zeros((2, count), CLOCK),
        first_points,
        np.vstack(points),
        scenario.routes.exit[order],
    )

    ramp, exit = scenario.routes.ramp[routes] + 1, scenario.routes.exit[routes]
    timed, block = ramp if scenario.evening else exit, count * groups
    classes = Classes(
        np.argsort(order)[routes],
        ramp,
        block + ramp,
        block + exit,
        timed,
        grid.demand,
        1 / scenario.worth,
    )
    work = Work(
        route_rates=np.zeros(len(order)),
        eases=np.zeros(len(routes)),
        rates=np.zeros(len(routes)),
        entry_factors=np.zeros(count * len(scenario.groups)),
        exit_factors=np.zeros(count * len(scenario.groups)),
        cells=np.zeros(count, np.int64),
        beyond=np.zeros(count),
    )
    # Plain floats, as each other type would be compiled for anew.
    first, step, scale = map(float, (grid.times[0], grid.step, grid.scale))
    times = Times(first, step, scale, _TRICKLE / (step * len(grid.times)), bool(scenario.evening))
    return road, classes, work, times


@kernel
def forward_pass(
    road: Road,
    classes: Classes,
    work: Work,
    times: Times,
    pull: Floats,
    ease: Floats,
    most: int,
    log: Floats,
) -> int:
    """Fills `ease`, and returns the number of steps, or -1 past `most`.

    After each, if `log` has the rows, it gets every clock and each class's vehicles in the step.
    """
    clocks, end = road.clocks, times.first + times.step * len(pull) + road.rows[-1].free_flow
    for side in range(2):
        for row in range(len(road.rows)):
            clocks[side, row].time = times.first
            clocks[side, row].point = road.first_points[side, row]
    for row in range(len(road.rows)):
        road.rows[row].entering = 0.0
    work.route_rates.fill(0)
    ease.fill(0)
    busy = 0.0
    for step in range(most):
        # In the empty tails the steps lengthen, and smoothly, as a switch would stall the
        # iteration.
        _set_caps(road, times.step * (1 + _STRETCH * np.exp(-busy)))
        _fit_step(road, work)
        busy = _set_rates(road, classes, work, times, pull) / times.trickle
        _fit_step(road, work)
        _deposit(road, classes, work, ease)
        earliest = np.inf
        for row in range(len(road.rows)):
            clocks[0, row].time += clocks[0, row].advance
            clocks[1, row].time += clocks[1, row].advance
            earliest = min(earliest, clocks[1, row].time)
        waits = clocks[0, 0].time - earliest
        busy += waits / times.step
        if step + 1 < len(log):
            _record(road, classes, work, log[step + 1])
        if not earliest < end and not waits > 1e-9:
            return step + 1
    return -1


@kernel
def _set_caps(road: Road, longest: float) -> None:
    tolls = road.tolls
    for side in range(2):
        for row in range(len(road.rows)):
            clock = road.clocks[side, row]
            while tolls[clock.point, 0] <= clock.time:
                clock.point += 1
            # Spend one step's effort: on time itself, and on each stretch of the toll's change.
            left, time, point = 1.0, clock.time, clock.point
            while True:
                change = tolls[point, 2] - tolls[point - 1, 2]
                rate = 1 / longest + (
                    change / (tolls[point, 0] - tolls[point - 1, 0]) if change else 0
                )
                if (tolls[point, 0] - time) * rate >= left:
                    break
                left, time = left - (tolls[point, 0] - time) * rate, tolls[point, 0]
                point += 1
            clock.cap = time - clock.time + left / rate


@kernel
def _fit_step(road: Road, work: Work) -> None:
    """The longest step, at the present rates, in which no clock passes its cap."""
    top = road.clocks[0, len(road.rows) - 1].cap
    for _ in range(_TRIES):
        worst = _try_step(road, work, top)
        if worst <= 1 + 1e-9:
            break
        top /= worst


@kernel
def _try_step(road: Road, work: Work, advance: float) -> float:
    """Advance the top clock, and go down the road. Returns the worst ratio of advance to cap."""
    rows, clocks = road.rows, road.clocks
    for row in rows:
        row.leaving = 0.0
    flow, worst, last_route = 0.0, 0.0, len(work.route_rates)
    for index in range(len(rows) - 1, 0, -1):
        row, merge, entry = rows[index], clocks[0, index], clocks[1, index]
        merge.advance = advance
        # The waits are taken first, as a sum of clocks would lose a tiny advance.
        entry.advance = max(merge.time - entry.time, 0.0) + advance
        if row.entering * entry.advance > row.ramp_capacity * advance:
            entry.advance = row.ramp_capacity * advance / row.entering
        for route in range(row.first_route, last_route):
            rows[road.route_exit[route]].leaving += work.route_rates[route] * entry.advance
        flow, last_route = flow + row.entering * entry.advance - row.leaving, row.first_route
        worst = max(worst, advance / merge.cap, entry.advance / entry.cap)
        wait = clocks[0, index - 1].time - merge.time
        advance = max(advance - wait, flow / row.capacity, 0.0)
    clocks[0, 0].advance = clocks[1, 0].advance = advance
    return max(worst, advance / clocks[0, 0].cap)


@kernel
def _set_rates(road: Road, classes: Classes, work: Work, times: Times, pull: Floats) -> float:
    """Each class's rate at the middle of the step. Returns the highest, as a share of its class."""
    rows, clocks = road.rows, road.clocks
    for index in range(len(rows)):
        clock = clocks[1 if times.evening else 0, index]
        position = (_middle(clock) - rows[index].free_flow - times.first) / times.step
        on_grid = 0 <= position < len(pull) - 1
        work.cells[index] = int(position) if on_grid else -1
        work.beyond[index] = position - work.cells[index]
        rows[index].entering = 0.0
    for group in range(len(classes.exchange)):
        _set_factors(road, work, group, classes.exchange[group], times.scale)
    work.route_rates.fill(0)
    highest = 0.0
    for index in range(len(work.rates)):
        cell, beyond = work.cells[classes.timed[index]], work.beyond[classes.timed[index]]
        ease = work.entry_factors[classes.entry[index]] * work.exit_factors[classes.exit[index]]
        share = 0.0
        if cell >= 0:
            share = ease * ((1 - beyond) * pull[cell, index] + beyond * pull[cell + 1, index])
        work.eases[index], work.rates[index] = ease, share * classes.demand[index]
        work.route_rates[classes.route[index]] += work.rates[index]
        rows[classes.ramp[index]].entering += work.rates[index]
        highest = max(highest, share)
    return highest


@kernel
def _set_factors(road: Road, work: Work, group: int, exchange: float, scale: float) -> None:
    """A trip's ease is the product of one factor for its ramp and one for its exit."""
    clocks, first = road.clocks, group * len(road.rows)
    onward = work.exit_factors[first] = 1.0  # the ease of going on from here to the road's end
    for row in range(1, len(road.rows)):
        merge, entry = clocks[0, row], clocks[1, row]
        wait = _middle(clocks[0, row - 1]) - _middle(merge)
        onward *= _ease((wait + exchange * _toll(road.tolls, merge)) / scale)
        wait = _middle(merge) - _middle(entry)
        on_ramp = _ease((wait + exchange * _toll(road.tolls, entry)) / scale)
        work.entry_factors[first + row], work.exit_factors[first + row] = (
            onward * on_ramp,
            1 / onward,
        )


@kernel
def _deposit(road: Road, classes: Classes, work: Work, ease: Floats) -> None:
    """Add the step's minutes of departure to the two times between which the pull was read."""
    for index in range(len(work.eases)):
        cell, beyond = work.cells[classes.timed[index]], work.beyond[classes.timed[index]]
        if cell >= 0:
            minutes = work.eases[index] * road.clocks[1, classes.ramp[index]].advance
            ease[cell, index] += (1 - beyond) * minutes
            ease[cell + 1, index] += beyond * minutes


@kernel
def _record(road: Road, classes: Classes, work: Work, line: Floats) -> None:
    count = len(road.rows)
    for row in range(count):
        line[row], line[count + row] = road.clocks[0, row].time, road.clocks[1, row].time
    for index in range(len(work.rates)):
        line[2 * count + index] = work.rates[index] * road.clocks[1, classes.ramp[index]].advance


@kernel
def _middle(clock: Any) -> float:
    return float(clock.time + clock.advance / 2)


@kernel
def _toll(tolls: Floats, clock: Any) -> float:
    time, point = _middle(clock), clock.point
    while tolls[point, 0] <= time:
        point += 1
    rise = tolls[point, 1] - tolls[point - 1, 1]
    share = (tolls[point, 0] - time) / (tolls[point, 0] - tolls[point - 1, 0]) if rise else 0.0
    return float(tolls[point, 1] - share * rise)


@kernel
def _ease(scales: float) -> float:
    return float(np.exp(-scales)) if abs(scales) > 1e-12 else 1.0
