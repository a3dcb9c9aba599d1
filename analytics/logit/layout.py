"""A road and its commuters, laid out as the arrays that the forward pass works on."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from analytics.logit.grid import Grid
from sim import Controls
from sim.arrays import Floats, Ints
from sim.model.capacity import UNLIMITED
from sim.model.controls import Meter, capacities

Records: TypeAlias = NDArray[Any]
_TRICKLE = 0.02  # of a class's mean rate over the whole grid
_AT_A_BAND = 10  # further steps, within one usual step of where a capacity changes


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
        ("bands", int, 2),  # where those of its bottleneck begin and end,
        ("ramp_bands", int, 2),  # and those of its ramp
        ("drop", float),
        ("kept", float),  # of its capacity, in this step
        ("storage", float),
        ("flow", float),  # vehicles through its bottleneck, in this step
        ("count", float),  # and before it
        ("wanted", int),  # the past step in which the space now wanted on its stretch was taken
        ("highest", float),  # this and the next three are a responsive meter's, if it has one
        ("lowest", float),
        ("full", float),
        ("longest_wait", float),
        ("meter", float),  # its rate, in this step
        ("gone", int),  # the past step whose vehicles are now leaving its bottleneck
    ],
    align=True,
)


class Road(NamedTuple):
    """`clocks` has U_i, on reaching bottleneck i, and then V_i, on entering ramp i.

    `tolls` has the points of every toll, each run of them between two infinities: its time, its
    amount, and E, which rises by 1 over the longest step that its changes allow. `bands` has the
    time and the new rate of every change of capacity. `past` has each row's count and U_i after
    each step so far, if anything looks back.
    """

    rows: Records
    clocks: Records
    first_points: Ints
    tolls: Floats
    route_exit: Ints
    bands: Floats
    past: Floats
    has_room: bool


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


def lay_out(grid: Grid, controls: Controls) -> tuple[Road, Classes, Work, Times, int]:
    """All that a forward pass needs; the last is the most steps that it may take."""
    scenario, (routes, groups) = grid.scenario, grid.classes
    count, order = len(scenario.ramps) + 1, np.argsort(scenario.routes.ramp, kind="stable")
    rows = np.zeros(count, ROW)
    rows["free_flow"][1:], rows["ramp_capacity"] = scenario.free_flow, np.inf
    rows["storage"][1:], bands = scenario.storage, [np.zeros((0, 2))]
    rows["drop"] = scenario.capacity_drop
    for place, capacity in capacities(scenario.road, controls).items():
        row, prefix = rows[place.ramp + 1], "ramp_" if place.kind == "ramp" else ""
        row[f"{prefix}capacity"] = capacity.rate
        if capacity.times:
            starts = np.r_[-np.inf, capacity.times, np.inf] + scenario.free_flow[place.ramp]
            row[f"{prefix}bands"] = sum(map(len, bands)) + np.array([0, len(starts)])
            bands.append(
                np.column_stack([starts, np.minimum([*capacity.every_rate, 1], UNLIMITED)])
            )
    for index in controls.responsive:
        for key, value in Meter.at(scenario.road, index)._asdict().items():
            rows[key][index + 1] = value
    rows["first_route"][1:] = np.searchsorted(scenario.routes.ramp[order], np.arange(count - 1))

    points = [np.array([[-np.inf, 0, 0], [np.inf, 0, 0]])]
    first_points = np.ones((2, count), np.int64)
    for clock, own in _toll_points(grid, controls).items():
        first_points[clock] = sum(map(len, points)) + 1
        points.append(np.vstack([[-np.inf, 0, 0], own, [np.inf, 0, own[-1, 2]]]))
    most = int(30 * len(grid.times) + 2 * max(part[-1, 2] for part in points) * (len(points) - 1))
    looks_back = bool(scenario.jam_density or controls.responsive)
    road = Road(
        rows,
        np.zeros((2, count), CLOCK),
        first_points,
        np.vstack(points),
        scenario.routes.exit[order],
        np.vstack(bands),
        np.empty((most + 1 if looks_back else 0, count, 2)),
        bool(scenario.jam_density),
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
    return road, classes, work, times, most


def _toll_points(grid: Grid, controls: Controls) -> dict[tuple[int, int], Floats]:
    """By clock. E also rises about each change of capacity, to shorten the steps that cross it."""
    scenario, points = grid.scenario, {}
    for place, toll in controls.tolls.items():
        variation = np.append(0, abs(np.diff(toll.amounts)).cumsum())
        effort = 3 * variation / (scenario.worth.min() * grid.scale) / grid.coarseness
        own = toll.times + scenario.free_flow[place.ramp], toll.amounts, effort
        points[int(place.kind == "ramp"), place.ramp + 1] = np.column_stack(own)
    for place, capacity in (
        capacities(scenario.road, controls).items() if scenario.capacity_bands else ()
    ):
        clock = 0, place.ramp + (place.kind == "ramp")  # that on which the queue is left
        for time in np.add(capacity.times, scenario.free_flow[place.ramp]):
            if grid.times[0] < time < grid.times[-1] + scenario.free_flow[-1]:
                about = time + grid.step * np.array([-1, 1])
                times, amounts, effort = points.get(clock, np.array([[time, 0, 0]])).T
                marks = np.union1d(times, about)
                effort = np.interp(marks, times, effort) + np.interp(marks, about, [0, _AT_A_BAND])
                points[clock] = np.column_stack(
                    [marks, np.interp(marks, times, amounts, 0, 0), effort]
                )
    return points
