"""A road, its controls and a grid of commuters, laid out as the arrays of the forward pass.

Compiled code cannot read the model's objects, and allocates no memory. So `lay_out` copies all that
the forward pass needs into tables of records, with space for all that it works out. Every
capacity, free-flow time and storage comes from the `Road` that is given, so one grid can be laid
out on several roads. The package's docstring defines the words.

All the times here are on the forward pass's clocks: they include the free-flow time to the end.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytics.logit.grid import STEPS_A_SCALE, Grid
from analytics.logit.slots import slot_times
from sim import Controls, Place, Toll
from sim.arrays import Floats, Ints
from sim.kernel import kernel
from sim.model.capacity import UNLIMITED
from sim.model.controls import Meter, capacities, has_feedback
from sim.model.road import Road

Records: TypeAlias = NDArray[Any]
# Single records of the tables below, whose fields compiled code reads as attributes.
Interchange: TypeAlias = Any
Clock: TypeAlias = Any

_TRICKLE = 0.02  # of a class's mean rate over the whole grid
_EFFORT_AT_CAPACITY_CHANGE = 10  # spent within one usual step of the change
_MOST_STEPS_A_GRID_TIME = 30
_EXTRA_STEPS_WHEN_EMPTY = 3.0


INTERCHANGE = np.dtype(
    [
        # What the road and its controls fix. Rates are in vehicles a minute.
        ("free_flow", float),  # minutes to the road's end
        ("capacity", float),  # the usual rate of its bottleneck
        ("capacity_drop", float),
        ("ramp_capacity", float),  # the usual rate of its ramp, with any fixed meter
        ("storage", float),  # the vehicles that the stretch after its bottleneck can hold
        ("merge_share", float),  # its ramp's; 0 if the ramp does not merge
        ("arrival_clock", int),  # the mainline clock that follows the last queue of those who exit
        # Three ranges of indices, each from its start up to but not including its stop.
        ("routes_start", int),  # the routes from its ramp
        ("routes_stop", int),
        ("periods_start", int),  # its bottleneck's capacity periods; none if the rate never changes
        ("periods_stop", int),
        ("ramp_periods_start", int),  # the same for its ramp
        ("ramp_periods_stop", int),
        # Its responsive meter. The highest rate is 0 if it has none.
        ("meter_highest_rate", float),
        ("meter_lowest_rate", float),
        ("meter_full_queue", float),  # the vehicles at the bottleneck that bring the lowest rate
        ("meter_full_wait", float),  # at a merge, the mainline's wait that brings the lowest rate
        ("meter_longest_wait", float),
        # What the forward pass works out for the present step.
        ("entry_rate", float),  # the rate at which vehicles enter its ramp
        ("exiting", float),  # the vehicles that take its exit
        ("passing", float),  # the vehicles that pass its bottleneck
        ("capacity_kept", float),  # the share of capacity that the drop leaves
        ("meter_rate", float),
        # What it keeps only if it has a history. The two bookmarks are steps of that history.
        ("passed", float),  # the vehicles that passed its bottleneck before the present step
        ("storage_bookmark", int),  # whose vehicles took the space that is now needed
        ("discharge_bookmark", int),  # whose vehicles are now leaving its bottleneck
    ],
    align=True,
)

CLOCK = np.dtype(
    [
        ("time", float),  # at the start of the present step
        ("advance", float),  # in the present step
        ("longest_advance", float),  # that one unit of effort allows
        ("first_toll_point", int),
        ("next_toll_point", int),  # the first that is later than `time`
    ],
    align=True,
)


@kernel
def middle(clock: Clock) -> float:
    """Return the clock's time at the middle of the step."""
    return float(clock.time + clock.advance / 2)


# A toll's amount, and the effort that its changes have taken so far, are straight between points.
TOLL_POINT = np.dtype([("time", float), ("amount", float), ("effort", float)], align=True)

# A rate holds from the start of its period to the start of the next.
CAPACITY_PERIOD = np.dtype([("start", float), ("rate", float)], align=True)

# An interchange's `passed` and its mainline clock, at the start of some step.
PAST_STATE = np.dtype([("passed", float), ("time", float)], align=True)


class RoadArrays(NamedTuple):
    """A road under its controls, with the state of its queues."""

    interchanges: Records
    mainline_clocks: Records  # one for each interchange
    ramp_clocks: Records  # likewise
    # A row for each set of tolls, with the points of every clock, one clock after another. The rows
    # differ only in their amounts.
    toll_points: Records
    capacity_periods: Records  # those of every queue, one queue after another
    route_exits: Ints  # with the routes in the order of their ramps
    history: Records  # by [step, interchange]; empty unless spillback or a meter looks back
    has_feedback: bool  # whether any queue's rate depends on the traffic


class Classes(NamedTuple):
    """Who travels. All but the last two have an entry for each class, in the order of the grid."""

    demand: Floats
    route: Ints  # its index in `route_exits`
    ramp: Ints  # the interchange at which it enters
    timed_at: Ints  # the interchange at which its schedule cost counts
    entry_factor: Ints  # its index in `Workspace.entry_factors`
    exit_factor: Ints  # its index in `Workspace.exit_factors`
    toll_weights: Floats  # for each group, its own minutes for one minute of toll
    toll_sets: Ints  # for each group, its row of `RoadArrays.toll_points`


class Workspace(NamedTuple):
    """What the forward pass works out about the commuters of the present step."""

    # For each class.
    discounts: Floats
    departure_rates: Floats
    # For each route, the departure rate of all its groups together.
    route_rates: Floats
    # For each group and interchange. A discount is an entry's factor times an exit's.
    entry_factors: Floats
    exit_factors: Floats
    # For each interchange, where the trips that are timed there fall among the grid times.
    grid_indices: Ints  # the grid time just before them, or OFF_GRID
    grid_fractions: Floats  # how far they are from that one to the next, from 0 to 1


OFF_GRID = -1


class Settings(NamedTuple):
    first_time: float  # the first grid time
    usual_step: float
    scale: float
    evening: bool
    trickle: float  # a share of a class a minute, below which the road counts as nearly empty
    extra_steps_when_empty: float  # on an empty road, a step is longer by this many usual steps
    most_steps: int  # after which the forward pass gives up


class Layout(NamedTuple):
    """The first four arguments of `forward_pass`."""

    road: RoadArrays
    classes: Classes
    work: Workspace
    settings: Settings


class Log(NamedTuple):
    """What a forward pass did. Row 0 is its start, and row n is the end of its nth step."""

    mainline_clocks: Floats  # a column for each interchange
    ramp_clocks: Floats  # likewise
    vehicles: Floats  # a column for each class: those that departed in the step


class _ClockName(NamedTuple):
    side: Literal["mainline", "ramp"]
    interchange: int


def lay_out(road: Road, controls: Controls, grid: Grid, long_steps_when_empty: bool) -> Layout:
    """Return all that a forward pass needs to send the commuters of `grid` down `road`.

    With `long_steps_when_empty`, the pass takes longer steps while hardly anyone travels.
    """
    routes = grid.commuters.routes
    route_order = np.argsort(routes.ramp, kind="stable")
    interchanges = _interchanges(road, controls, routes.ramp[route_order])
    capacity_periods = _set_capacities(interchanges, road, controls)

    by_set = [_toll_points(road, tolls, grid) for tolls in controls.toll_sets]
    points_by_clock = _on_shared_times(by_set)
    _add_effort_at_capacity_changes(points_by_clock, road, controls, grid)
    if controls.dynamic:  # each pass then writes its surcharge at these times
        blank = _records(TOLL_POINT, time=slot_times(grid, [road]))
        for interchange in range(1, len(interchanges)):
            _add_points(points_by_clock, _ClockName("mainline", interchange), blank)
    mainline_clocks, ramp_clocks, toll_points = _clocks(len(interchanges), points_by_clock, by_set)

    settings = _settings(grid, points_by_clock, long_steps_when_empty)
    looks_back = road.has_spillback or bool(controls.responsive)
    steps_kept = settings.most_steps + 1 if looks_back else 0
    road_arrays = RoadArrays(
        interchanges=interchanges,
        mainline_clocks=mainline_clocks,
        ramp_clocks=ramp_clocks,
        toll_points=toll_points,
        capacity_periods=capacity_periods,
        route_exits=routes.exit[route_order],
        history=np.empty((steps_kept, len(interchanges)), PAST_STATE),
        has_feedback=has_feedback(road, controls),
    )
    classes = _classes(grid, controls, route_order, len(interchanges))
    return Layout(road_arrays, classes, _workspace(grid, len(interchanges)), settings)


# The road


def _interchanges(road: Road, controls: Controls, ramps_of_routes: Ints) -> Records:
    """Return the interchanges, without their capacities. `ramps_of_routes` are in rising order."""
    interchanges = np.zeros(len(road.sections) + 1, INTERCHANGE)
    # Bottleneck b is at interchange b + 1, so the mainline clock that follows its queue is clock b.
    interchanges["arrival_clock"] = road.last_queue

    sections = interchanges[1:]
    sections["free_flow"] = road.free_flow
    sections["storage"] = road.storage
    sections["capacity_drop"] = road.capacity_drop
    ramps = np.arange(len(sections))
    sections["routes_start"] = np.searchsorted(ramps_of_routes, ramps, side="left")
    sections["routes_stop"] = np.searchsorted(ramps_of_routes, ramps, side="right")
    for ramp in np.flatnonzero(road.merges).tolist():
        sections["merge_share"][ramp] = road.merge_share(ramp)
    for ramp in controls.responsive:
        meter = Meter.at(road, ramp)
        sections["meter_highest_rate"][ramp] = meter.highest
        sections["meter_lowest_rate"][ramp] = meter.lowest
        sections["meter_full_queue"][ramp] = meter.full_queue
        sections["meter_full_wait"][ramp] = meter.full_wait
        sections["meter_longest_wait"][ramp] = meter.longest_wait
    return interchanges


def _set_capacities(interchanges: Records, road: Road, controls: Controls) -> Records:
    """Give the interchanges their capacities, and return the periods of those that change."""
    interchanges["ramp_capacity"] = np.inf
    periods = np.zeros(0, CAPACITY_PERIOD)
    for place, capacity in capacities(road, controls).items():
        interchange = interchanges[place.ramp + 1]
        prefix = "ramp_" if place.kind == "ramp" else ""
        interchange[f"{prefix}capacity"] = capacity.rate
        if capacity.times:
            # The last period only marks the end of the one before it, so its rate is never used.
            starts = np.r_[-np.inf, capacity.times, np.inf] + road.free_flow[place.ramp]
            rates = np.minimum([*capacity.every_rate, 1], UNLIMITED)
            interchange[f"{prefix}periods_start"] = len(periods)
            periods = np.concatenate([periods, _records(CAPACITY_PERIOD, start=starts, rate=rates)])
            interchange[f"{prefix}periods_stop"] = len(periods)
    return periods


# The clocks and their tolls


def clock_after(road: Road, place: Place) -> int:
    """Return the interchange whose mainline clock times the vehicles that leave a place's queue."""
    # A queue leads to the next one on the way. The bottleneck of index b is at interchange b + 1.
    next_bottleneck = road.first_queue[place.ramp] if place.kind == "ramp" else place.ramp - 1
    return int(next_bottleneck) + 1


def effort_of(amounts: Floats, grid: Grid) -> Floats:
    """Return the effort that a toll's changes have taken by each of its points."""
    # A toll weighs most with the group whose time is worth least.
    scale_in_tolls = grid.commuters.worth.min() * grid.scale
    change_so_far = np.append(0, abs(np.diff(amounts)).cumsum())
    return np.asarray(STEPS_A_SCALE * change_so_far / scale_in_tolls / grid.coarseness)


def _toll_points(road: Road, tolls: Mapping[Place, Toll], grid: Grid) -> dict[_ClockName, Records]:
    """Return the points of each toll, under the clocks by which it is charged.

    At a merge, the bottleneck's toll is listed under the ramp's clock as well as the mainline's,
    because the ramp's traffic pays it on departing.
    """
    points_by_clock: dict[_ClockName, Records] = {}
    for place, toll in tolls.items():
        points = _records(
            TOLL_POINT,
            time=toll.times + road.free_flow[place.ramp],
            amount=toll.amounts,
            effort=effort_of(toll.amounts, grid),
        )
        if place.kind == "bottleneck":
            _add_points(points_by_clock, _ClockName("mainline", place.ramp + 1), points)
        if place in road.paid_on_entry(place.ramp):
            _add_points(points_by_clock, _ClockName("ramp", place.ramp + 1), points)
    return points_by_clock


def _on_shared_times(by_set: list[dict[_ClockName, Records]]) -> dict[_ClockName, Records]:
    """Return the first set's points, at the times of every set, with the effort that any needs."""
    points_by_clock = dict(by_set[0])
    for clock in dict.fromkeys(clock for own in by_set[1:] for clock in own):
        parts = [own[clock] for own in by_set if clock in own]
        times = np.unique(np.concatenate([part["time"] for part in parts]))
        efforts = [np.diff(np.interp(times, part["time"], part["effort"])) for part in parts]
        points_by_clock[clock] = _records(
            TOLL_POINT,
            time=times,
            amount=_amounts(by_set[0].get(clock), times),
            effort=np.append(0, np.max(efforts, axis=0).cumsum()),
        )
    return points_by_clock


def _amounts(points: Records | None, times: Floats) -> Floats:
    if points is None:
        return np.zeros(len(times))
    return np.asarray(np.interp(times, points["time"], points["amount"], left=0, right=0))


def _add_effort_at_capacity_changes(
    points_by_clock: dict[_ClockName, Records], road: Road, controls: Controls, grid: Grid
) -> None:
    """Shorten the steps that cross a change of capacity, by adding effort around each change."""
    if not road.capacity_bands:
        return
    for place, capacity in capacities(road, controls).items():
        # A change takes effect on the clock by which vehicles leave the queue.
        clock = _ClockName("mainline", clock_after(road, place))
        for time in np.add(capacity.times, road.free_flow[place.ramp]):
            if grid.times[0] < time < grid.times[-1] + road.free_flow[-1]:
                points_by_clock.setdefault(clock, _records(TOLL_POINT, time=[time]))
                around = [time - grid.step, time + grid.step]
                effort = _records(TOLL_POINT, time=around, effort=[0, _EFFORT_AT_CAPACITY_CHANGE])
                _add_points(points_by_clock, clock, effort)


def _add_points(
    points_by_clock: dict[_ClockName, Records], clock: _ClockName, points: Records
) -> None:
    """Add a toll and its effort to any that a clock already has."""
    if clock not in points_by_clock:
        points_by_clock[clock] = points
        return
    parts = points_by_clock[clock], points
    total = _records(TOLL_POINT, time=np.union1d(*(part["time"] for part in parts)))
    for part in parts:
        total["amount"] += _amounts(part, total["time"])
        total["effort"] += np.interp(total["time"], part["time"], part["effort"])
    points_by_clock[clock] = total


def _clocks(
    count: int, points_by_clock: dict[_ClockName, Records], by_set: list[dict[_ClockName, Records]]
) -> tuple[Records, Records, Records]:
    """Return `count` mainline clocks, as many ramp clocks, and the table of their toll points.

    Each clock's points stand between one at minus infinity and one at infinity, so that every time
    has a point on each side. The table starts with a bare pair, for all the clocks with no toll.
    It has a row for each set of tolls, and `points_by_clock` has the amounts of the first.
    """
    clocks = {"mainline": np.zeros(count, CLOCK), "ramp": np.zeros(count, CLOCK)}
    table = _records(TOLL_POINT, time=[-np.inf, np.inf])
    for side in clocks.values():
        side["first_toll_point"] = 1
    for clock, points in points_by_clock.items():
        clocks[clock.side]["first_toll_point"][clock.interchange] = len(table) + 1
        before = _records(TOLL_POINT, time=[-np.inf])
        after = _records(TOLL_POINT, time=[np.inf], effort=[points["effort"][-1]])
        table = np.concatenate([table, before, points, after])

    rows = np.tile(table, (len(by_set), 1))
    for row, own in zip(rows[1:], by_set[1:], strict=True):
        for clock, points in points_by_clock.items():
            first = clocks[clock.side]["first_toll_point"][clock.interchange]
            row["amount"][first : first + len(points)] = _amounts(own.get(clock), points["time"])
    return clocks["mainline"], clocks["ramp"], rows


def _settings(
    grid: Grid, points_by_clock: dict[_ClockName, Records], long_steps_when_empty: bool
) -> Settings:
    # Each unit of effort on any clock may need a step of its own. This allows twice as many.
    most_effort = max((points["effort"][-1] for points in points_by_clock.values()), default=0)
    steps_for_effort = 2 * most_effort * len(points_by_clock)
    # These are plain Python types, since Numba would compile anew for each other type.
    return Settings(
        first_time=float(grid.times[0]),
        usual_step=float(grid.step),
        scale=float(grid.scale),
        evening=bool(grid.commuters.evening),
        trickle=_TRICKLE / (float(grid.step) * len(grid.times)),
        extra_steps_when_empty=_EXTRA_STEPS_WHEN_EMPTY if long_steps_when_empty else 0.0,
        most_steps=int(_MOST_STEPS_A_GRID_TIME * len(grid.times) + steps_for_effort),
    )


def _records(dtype: np.dtype[Any], **columns: ArrayLike) -> Records:
    """Return a table with these columns, all of one length, and with 0 in its other fields."""
    table = np.zeros(np.broadcast(*columns.values()).shape, dtype)
    for name, column in columns.items():
        table[name] = column
    return table


# The commuters


def _classes(grid: Grid, controls: Controls, route_order: Ints, interchange_count: int) -> Classes:
    commuters = grid.commuters
    routes, groups = grid.classes
    ramps = commuters.routes.ramp[routes] + 1
    exits = commuters.routes.exit[routes]
    first_factor_of_group = interchange_count * groups
    return Classes(
        demand=grid.demand.copy(),  # elastic demand changes it for each pass
        route=np.argsort(route_order)[routes],
        ramp=ramps,
        timed_at=ramps if commuters.evening else exits,
        entry_factor=first_factor_of_group + ramps,
        exit_factor=first_factor_of_group + exits,
        toll_weights=1 / commuters.worth,
        toll_sets=np.argmax([pays for pays, _ in controls.payers(commuters.group_of)], axis=0),
    )


def _workspace(grid: Grid, interchange_count: int) -> Workspace:
    factor_count = interchange_count * len(grid.commuters.group_of)
    return Workspace(
        discounts=np.zeros(len(grid.demand)),
        departure_rates=np.zeros(len(grid.demand)),
        route_rates=np.zeros(len(grid.commuters.routes)),
        entry_factors=np.zeros(factor_count),
        exit_factors=np.zeros(factor_count),
        grid_indices=np.zeros(interchange_count, np.int64),
        grid_fractions=np.zeros(interchange_count),
    )
