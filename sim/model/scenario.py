"""A scenario: a road, its commuters and what was observed of them, with tariffs and a name.

Users build and change a scenario through one flat list of fields, as its file has them. Each field
belongs to the `Road`, the `Commuters` or the `Observations` that has a field of the same name, and
those three classes hold the rules. This one holds only what needs two of them, and passes on the
rest under the names that users' programs know.

Everything is in minutes and vehicles, and indices start at 0.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property, wraps
from html import escape
from operator import attrgetter
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from sim import limits
from sim.arrays import Bools, Floats, frozen
from sim.errors import index_of, located, notice, quoted, require, require_known
from sim.model.capacity import CapacityBand, ResponsiveMeter
from sim.model.commuters import ADD_VALUE_OF_TIME, REST_OF_TRIP, Commuters, RampCounts
from sim.model.cost import ScheduleCost
from sim.model.extensions import extension
from sim.model.facility import Facility
from sim.model.observations import FitRecord, Observation, Observations, Reading
from sim.model.other_roads import ManagedLanes, ParallelRoad, check_facility
from sim.model.parts import Group, Ramp, check_groups
from sim.model.place import MAIN, Place
from sim.model.profile import Profile
from sim.model.road import USUAL_METER, Road, Section
from sim.model.road_rules import check_road
from sim.model.routes import Trip
from sim.model.tariff import Tariff

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


_PASSED_ON: set[str] = set()  # the names of the members that a scenario takes from its parts


def _property_of(part: str, member: Callable[[Any], Value]) -> cached_property[Value]:
    """A property of one of a scenario's parts, as the scenario's own."""
    name = cast(cached_property[Value], member).attrname
    _PASSED_ON.add(str(name))
    # The part keeps the value. Type checkers are told of a cached property, as that has a type.
    return cast(cached_property[Value], property(attrgetter(f"{part}.{name}"), doc=member.__doc__))


def _method_of(
    part: str, member: Callable[Concatenate[Any, Arguments], Value]
) -> Callable[Concatenate["Scenario", Arguments], Value]:
    """The same for a method."""
    _PASSED_ON.add(member.__name__)

    @wraps(member)
    def method(
        scenario: "Scenario", /, *arguments: Arguments.args, **keywords: Arguments.kwargs
    ) -> Value:
        return member(getattr(scenario, part), *arguments, **keywords)

    return method


@dataclass(frozen=True)
class Scenario:
    """A corridor and the commuters who use it. `load_scenario` reads one from a file.

    Its fields are those of the file. They make up three parts: its `road`, its `commuters` and its
    `observations`. A *class* is a route and a group, and arrays such as `demand` go by
    [route, group]. On a road with no exits, the routes are the ramps.

    Parameters
    ----------
    name : str
        What to call it.
    ramps : tuple of Ramp
        Its rows, from the road's end outward.
    groups : tuple of Group
        Its kinds of commuter.
    cost : ScheduleCost
        What it costs to be early or late.
    preferred_arrival : float, default 540
        The minutes after midnight from which all times count. In an evening it is a departure.
    sources : tuple of Path, optional
        The files that it was read from, which saving never replaces.
    value_of_time : float, optional
        The money for a vehicle-hour (alpha) at which tolls and totals are minutes.
    currency : str, optional
        The label of that money.
    tariffs : tuple of Tariff, optional
        The timetables of tolls that a policy may name.
    evening : bool, default False
        Whether the schedule cost counts from the departure, and not from the arrival.
    logit_scale : float, default 0
        Minutes (eps); 0 for commuters who never miss the best time.
    profile : Profile, optional
        The spread of preferred times; by default a group all want the same minute.
    trips : tuple of Trip, optional
        Who goes where, in place of the ramps' `leaving`.
    capacity_factor : float, default 1
        Multiplies every bottleneck's capacity.
    elasticity : float, default 0
        How strongly demand answers the cost of the whole trip; 0 for fixed demand.
    rest_of_trip : float, default 20
        The minutes that the whole trip costs off this road.
    observed : tuple of Observation, optional
        The travel times to which `fit` fitted it.
    written : mapping, optional
        The road in its file's own terms, such as lanes and kilometres, for saving and varying.
    capacity_bands : tuple of CapacityBand, optional
        The times at which some place has another rate.
    capacity_drop : float, default 0
        The share of its capacity that a bottleneck loses once a queue stands at it.
    jam_density : float, optional
        The vehicles on a km of one lane at a standstill; by default queues have no length.
    responsive_meter : ResponsiveMeter, optional
        How the meters of the policy "responsive-meter" behave.
    observed_speeds, observed_counts : tuple of Reading, optional
        The detectors to which `fit` fitted it.
    fit_record : FitRecord, optional
        What else it remembers of that fit.
    growth : float, default 1
        The factor by which demand would rise, if trips still cost what they do today. The `ramps`
        keep today's counts, and `demand` includes the growth.
    parallel_roads : tuple of ParallelRoad, optional
        Other roads that commuters may take. With the main road, they are its `facilities`.
    managed_lanes : tuple of ManagedLanes, optional
        Car-pool or priced lanes, beside the ramps' own. Those that are built are facilities too.
    value_of_time_spread : float, default 0
        The sigma of a lognormal spread around each group's value of time, unless it has its own.
        Arrays by group then have seven more columns for each such group; see `Commuters`.
    """

    name: str
    ramps: tuple[Ramp, ...]
    groups: tuple[Group, ...]
    cost: ScheduleCost
    preferred_arrival: float = 9 * 60
    sources: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    value_of_time: float | None = None
    currency: str = ""
    tariffs: tuple[Tariff, ...] = ()
    evening: bool = False
    logit_scale: float = 0.0
    profile: Profile | None = None
    trips: tuple[Trip, ...] = ()
    capacity_factor: float = 1.0
    elasticity: float = 0.0
    rest_of_trip: float = REST_OF_TRIP
    observed: tuple[Observation, ...] = ()
    written: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    capacity_bands: tuple[CapacityBand, ...] = ()
    capacity_drop: float = 0.0
    jam_density: float | None = None
    responsive_meter: ResponsiveMeter = USUAL_METER
    observed_speeds: tuple[Reading, ...] = field(default=(), repr=False)
    observed_counts: tuple[Reading, ...] = field(default=(), repr=False)
    fit_record: FitRecord = field(default=FitRecord(), compare=False, repr=False)
    growth: float = 1.0
    parallel_roads: tuple[ParallelRoad, ...] = extension((), "a parallel_road")
    managed_lanes: tuple[ManagedLanes, ...] = ()
    value_of_time_spread: float = 0.0

    def __post_init__(self) -> None:
        for kind, count, most in (
            ("ramps", len(self.ramps), limits.RAMPS),
            ("groups", len(self.groups), limits.GROUPS),
        ):
            require(count > 0, f"there are no {kind}; give at least one")
            require(count <= most, f"{count:,} {kind} are over the limit of {most}; merge some")
        check_road(self.road)
        self.commuters.check()
        self._check_facilities()
        names = [tariff.name.casefold() for tariff in self.tariffs]
        for tariff in self.tariffs:
            with located(f"tariff {quoted(tariff.name)}"):
                require(names.count(tariff.name.casefold()) == 1, "two have this name; rename one")
                require(
                    len(tariff.points) <= limits.TARIFF_POINTS,
                    f"has {len(tariff.points):,} breakpoints, and the limit is "
                    f"{limits.TARIFF_POINTS:,}; thin them",
                )
                self.check_tariff(tariff)

    def __init_subclass__(cls) -> None:
        if overridden := sorted(_PASSED_ON & vars(cls).keys()):
            notice(
                f"{cls.__name__} overrides {', '.join(overridden)}, which a scenario takes from "
                "its road or its commuters. The solvers and the engines may ask those directly, "
                "and would miss the override; change the scenario's fields instead"
            )

    # The three parts

    @cached_property
    def road(self) -> Road:
        """Its sections, capacities and times, without any traffic."""
        sections = tuple(map(Section._make, map(attrgetter(*Section._fields), self.ramps)))
        return Road(sections, self.preferred_arrival, **_shared_fields(self, Road))

    @cached_property
    def commuters(self) -> Commuters:
        """How many go where, and how they choose their time."""
        counts = tuple(map(RampCounts._make, map(attrgetter(*RampCounts._fields), self.ramps)))
        return Commuters(counts, **_shared_fields(self, Commuters))

    @cached_property
    def observations(self) -> Observations:
        """What it was fitted to, and what it remembers of that fit."""
        return Observations(**_shared_fields(self, Observations))

    def with_parts(
        self,
        road: Road | None = None,
        commuters: Commuters | None = None,
        observations: Observations | None = None,
    ) -> "Scenario":
        """A copy in which some of the three parts are replaced whole."""
        road, commuters = road or self.road, commuters or self.commuters
        ramps = tuple(
            Ramp(**(counts._asdict() | section._asdict()))
            for section, counts in zip(road.sections, commuters.counts, strict=True)
        )
        changes: dict[str, Any] = {}
        for part in (road, commuters, observations or self.observations):
            changes |= _shared_fields(part, type(part))
        return replace(self, ramps=ramps, preferred_arrival=road.time_zero, **changes)

    def with_demand(self, demand: Floats) -> "Scenario":
        """The same road with other vehicles, by route and group."""
        entering = self.by_group(self.routes.by_ramp(demand))
        ramps = zip(self.ramps, entering.tolist(), strict=True)
        trips = (
            Trip(*self.routes[route], group, float(demand[route, group]))
            for route, group in self.classes
        )
        return replace(
            self,
            ramps=tuple(replace(ramp, demand=tuple(row), leaving=0.0) for ramp, row in ramps),
            trips=tuple(trips) if self.has_exits or self.has_spread else (),
            growth=1.0,
        )

    @property
    def without_growth(self) -> "Scenario":
        """The same road with today's demand."""
        return self if self.growth == 1 else replace(self, growth=1.0)

    @property
    def without_spread(self) -> "Scenario":
        """The same road, with each group at its mean value of time."""
        if not self.has_spread:
            return self
        groups = tuple(replace(group, value_of_time_spread=None) for group in self.groups)
        return replace(self, groups=groups, trips=self.trips_by_group, value_of_time_spread=0.0)

    @property
    def trips_by_group(self) -> tuple[Trip, ...]:
        """The `trips`, in which any subgroups that `with_demand` listed are one group again."""
        if all(trip.group < len(self.groups) for trip in self.trips):
            return self.trips
        totals: defaultdict[tuple[int, int, int], float] = defaultdict(float)
        for ramp, exit, group, vehicles in self.trips:
            totals[ramp, exit, int(self.group_of[group])] += vehicles
        return tuple(Trip(*key, vehicles) for key, vehicles in totals.items())

    # Its facilities

    @property
    def stated_beside(self) -> list[ParallelRoad | ManagedLanes]:
        """The facilities beside the main road, as the user described them."""
        return [*self.parallel_roads, *self.managed_lanes]

    @cached_property
    def facilities(self) -> tuple[Facility, ...]:
        """The main road, and then each facility beside it."""
        facilities = [Facility(MAIN, self.road)]
        names: list[str] = []
        for described in self.stated_beside:
            with located(f"{described.key} {quoted(described.name)}"):
                check_facility(described, names, len(self.groups))
                facility = described.beside(self.road, self.commuters)
            names.append(described.name)
            if facility:
                facilities.append(facility)
        return tuple(facilities)

    @property
    def built_beside(self) -> set[ParallelRoad | ManagedLanes]:
        """Those of `stated_beside` that are built."""
        return {each for each in self.stated_beside if each.name in self.facility_names}

    @property
    def has_priced_lanes(self) -> bool:
        return any(lanes.is_priced for lanes in self.lanes)

    @property
    def is_parallel(self) -> Bools:
        """Which of the `facilities` are parallel roads."""
        return np.array([each.name != MAIN and not each.is_lanes for each in self.facilities])

    @property
    def lanes(self) -> list[Facility]:
        """Those of its facilities that are managed lanes."""
        return [facility for facility in self.facilities if facility.is_lanes]

    def _check_facilities(self) -> None:
        others = len(self.facilities) - 1  # building them checks each one
        require(
            others <= limits.FACILITIES,
            f"there are {others} facilities beside the main road, and the limit is "
            f"{limits.FACILITIES}; merge those that are alike, and add up their capacities",
        )

    @property
    def needs_distances(self) -> bool:
        """Whether a facility or a tariff goes by the rows' distances, which it then has."""
        has_speeds = any(road.speed for road in self.parallel_roads)
        is_by_distance = any(band.per for tariff in self.tariffs for band in tariff.bands)
        goes_by_them = has_speeds or is_by_distance or self.managed_lanes
        return bool(goes_by_them and np.isfinite(self.km).all())

    @property
    def has_other_facilities(self) -> bool:
        return len(self.facilities) > 1

    @property
    def facility_names(self) -> list[str]:
        return [facility.name for facility in self.facilities]

    @property
    def by_facility(self) -> tuple["Scenario", ...]:
        """For each facility, the scenario that has it as its only road, and the same commuters.

        With these, whatever works on one road can work on each facility in turn.
        """
        return self._alone if self.has_other_facilities else (self,)

    @cached_property
    def _alone(self) -> tuple["Scenario", ...]:
        main = replace(self, parallel_roads=(), managed_lanes=(), tariffs=())
        return main, *(main.with_parts(facility.road) for facility in self.facilities[1:])

    @cached_property
    def greatest_advantage(self) -> float:
        """The most minutes by which any trip is cheaper beside the main road, if all are empty.

        Those who take such a facility will put up with that much more queueing, tolls or schedule
        cost than they would on the main road.
        """
        ramps, exits = self.routes.ramp[:, None], self.routes.exit[:, None]
        groups = np.arange(len(self.worth))
        costs = np.array([each.empty_cost(ramps, exits, groups) for each in self.facilities])
        return float((costs[0] - costs).max())

    @cached_property
    def thresholds(self) -> Floats:
        """theta: each facility's mean threshold. That of the main road is infinite."""
        return frozen([facility.threshold for facility in self.facilities])

    @cached_property
    def minutes_by_facility(self) -> Floats:
        """The `route_minutes` of each facility, by [facility, route]."""
        return frozen([alone.route_minutes for alone in self.by_facility])

    @cached_property
    def empty_costs(self) -> Floats:
        """The `empty_cost` of every class on every facility, by [facility, route, group]."""
        ramp, exit = self.routes.ramp[:, None], self.routes.exit[:, None]
        groups = np.arange(len(self.group_of))
        return frozen([facility.empty_cost(ramp, exit, groups) for facility in self.facilities])

    # What needs both the road and the commuters

    def has_traffic_of(self, other: "Scenario") -> bool:
        """Whether as many travel on each route in both, and prefer the same times by the clock."""
        return (
            self.commuters.has_demand_of(other.commuters)
            and self.preferred_arrival == other.preferred_arrival
            and self.profile == other.profile
            and np.array_equal(self.preferred, other.preferred)
        )

    @cached_property
    def route_minutes(self) -> Floats:
        """Each route's time at free flow."""
        return frozen(self.free_flow[self.routes.ramp] - self.beyond(self.routes.exit))

    def waiting_at(self, place: Place) -> Bools:
        """Which routes stand in the queue at a place."""
        return self.road.waits_at(self.routes.ramp, self.routes.exit, place)

    def queueing_to_pass(self, place: Place) -> Bools:
        """Which routes stand in the queue at a place and then use it, paying its toll as they join.

        That leaves out those who only wait there for their exit, and those who merge there.
        """
        return self.waiting_at(place) & self.routes.passing(place)

    def avoidable(
        self, ramp: ArrayLike, group: ArrayLike, cost: Floats, tolls: Floats, exit: ArrayLike = 0
    ) -> Floats:
        """The part of a trip's cost that is above its free-flow time.

        This is the whole of which regret is given as a share. A reward would make it smaller, so a
        reward counts by its size, as a toll does.
        """
        rewards = np.maximum(-tolls, 0) / self.worth[np.asarray(group, np.int64)]
        free_flow = self.free_flow[np.asarray(ramp, np.int64)] - self.beyond(exit)
        return np.asarray(cost - free_flow + 2 * rewards)

    # Its fit

    @property
    def as_fitted(self) -> "Scenario":
        """Today's road: this scenario before any growth, and any changes made after its fit."""
        original = self.fit_record.original or self
        return original.without_growth if original.is_fitted else original

    @property
    def active_bottlenecks(self) -> tuple[int, ...]:
        """The rows at the heads of the observed jams, whose capacities a fit to speeds measured."""
        if self.fit_record.measured_rows is not None:
            return self.fit_record.measured_rows
        if not self.observed_speeds:
            return ()
        # Release 0.4 did not list them, but it gave these rows, and no others, a factor.
        ramps = self.as_fitted.ramps
        return tuple(row for row, ramp in enumerate(ramps) if ramp.capacity_factor != 1)

    # Tariffs and names

    def check_tariff(self, tariff: Tariff) -> None:
        """Refuse a tariff that cannot be charged on this road."""
        require(
            self.value_of_time or not tariff.in_money,
            f"an amount of money needs a value of time; {ADD_VALUE_OF_TIME}, or give toll_min in "
            "place of amount",
        )
        tariff.check_on(self.road)
        check_groups(tariff.groups, len(self.groups))
        for name in tariff.facilities:
            require_known(name, self.facility_names, f"there is no facility {quoted(name)}")

    def names_of(self, kind: str) -> list[str]:
        """The names of the parts that a file gives under a key such as "ramp" or "tariff"."""
        return [part.name for part in getattr(self, f"{kind.removesuffix('s')}s")]

    def index(self, kind: str, name: int | str) -> int:
        """Which "ramp", "group", "tariff" or other part has this name, or this number from 1."""
        names = self.names_of(kind)
        with_a_table = ", or use --tolls" if kind == "tariff" else ""
        require(names, f"there is no {kind} {quoted(name)}; add a [[{kind}]]{with_a_table}")
        return index_of(name, names, kind)

    def tariff(self, name: str) -> Tariff:
        return self.tariffs[self.index("tariff", name)]

    @property
    def origin(self) -> str:
        """What to call the scenario in an error: its file, if it has one."""
        return str(self.sources[0]) if self.sources else self.name

    @cached_property
    def features(self) -> frozenset[str]:
        """The name of each optional field in use, here or in a ramp or a group; and "exits"."""
        parts: list[Any] = [self, *self.ramps, *self.groups]
        return frozenset(
            option.name
            for part in parts
            for option in fields(part)
            if option.default is not MISSING and getattr(part, option.name) != option.default
        ) | ({"exits"} if self.has_exits else set())

    def _repr_html_(self) -> str:
        """A small table, for a notebook."""
        entering = self.by_group(self.routes.by_ramp(self.demand))
        head = ["Ramp", "Capacity (veh/h)", "Minutes to go", *(group.name for group in self.groups)]
        columns = [60 * self.capacity, self.free_flow, *entering.T]
        if self.has_exits:
            head, columns = [*head, "Leaving"], [*columns, self.leaving]
        rows = [head] + [
            [ramp.name, *(f"{value:,.6g}" for value in values)]
            for ramp, *values in zip(self.ramps, *columns, strict=True)
        ]
        cells = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(self.name)}</caption>'
            f"<tr>{'</tr><tr>'.join(cells)}</tr></table>"
        )

    # What the parts work out, under the scenario's own names

    capacity = _property_of("road", Road.capacity)
    spare_capacity = _property_of("road", Road.spare_capacity)
    capacity_at = _method_of("road", Road.capacity_at)
    free_flow = _property_of("road", Road.free_flow)
    drive = _property_of("road", Road.drive)
    beyond = _method_of("road", Road.beyond)
    km = _property_of("road", Road.km)
    has_lanes_and_distances = _property_of("road", Road.has_lanes_and_distances)
    storage = _property_of("road", Road.storage)
    queues_on = _method_of("road", Road.queues_on)
    news_time = _method_of("road", Road.wave_time)

    has_spread = _property_of("commuters", Commuters.has_spread)
    group_of = _property_of("commuters", Commuters.group_of)
    worth_in_group = _property_of("commuters", Commuters.worth_in_group)
    level_of = _property_of("commuters", Commuters.level_of)
    occupancy = _property_of("commuters", Commuters.occupancy)
    by_group = _method_of("commuters", Commuters.by_group)
    routes = _property_of("commuters", Commuters.routes)
    has_exits = _property_of("commuters", Commuters.has_exits)
    demand = _property_of("commuters", Commuters.demand)
    classes = _property_of("commuters", Commuters.classes)
    entering = _property_of("commuters", Commuters.entering)
    leaving = _property_of("commuters", Commuters.leaving)
    through_demand = _property_of("commuters", Commuters.through_demand)
    worth = _property_of("commuters", Commuters.worth)
    weighted_demand = _property_of("commuters", Commuters.weighted_demand)
    has_unlike_values = _property_of("commuters", Commuters.has_unlike_values)
    in_minutes = _method_of("commuters", Commuters.in_minutes)
    in_money = _method_of("commuters", Commuters.in_money)
    preferred = _property_of("commuters", Commuters.preferred)
    beta = _property_of("commuters", Commuters.beta)
    costs = _property_of("commuters", Commuters.costs)
    has_unlike_costs = _property_of("commuters", Commuters.has_unlike_costs)
    kinks = _property_of("commuters", Commuters.kinks)
    timed = _method_of("commuters", Commuters.timed)
    schedule_cost = _method_of("commuters", Commuters.schedule_cost)
    schedule_costs = _method_of("commuters", Commuters.schedule_costs)
    trip_cost = _method_of("commuters", Commuters.trip_cost)
    steepest = _method_of("commuters", Commuters.steepest)
    reach = _method_of("commuters", Commuters.reach)
    steepest_below = _method_of("commuters", Commuters.steepest_below)

    is_fitted = _property_of("observations", Observations.is_fitted)


def _shared_fields(source: object, part: type[Road | Commuters | Observations]) -> dict[str, Any]:
    """The values in `source` of the fields that a part and a scenario both have."""
    names = part.__dataclass_fields__.keys() & Scenario.__dataclass_fields__.keys()
    return {name: getattr(source, name) for name in names}
