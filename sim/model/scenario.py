"""The road and its commuters. Everything is in minutes and vehicles, and indices start at 0."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sim import limits
from sim.arrays import Bools, Floats, frozen
from sim.errors import InputError, index_of, located, quoted, require
from sim.model.capacity import NEWS, Capacity, CapacityBand, ResponsiveMeter
from sim.model.cost import ScheduleCost
from sim.model.parts import FitRecord, Group, Observation, Ramp, Reading, check_value_of_time
from sim.model.place import Place, passes, route
from sim.model.profile import Profile
from sim.model.road_rules import check_road
from sim.model.routes import Routes, Trip, from_counts, from_trips
from sim.model.tariff import Tariff

_ADD_VALUE = "add a line such as value_of_time = 20 (money an hour) at the top of the scenario"
REST_OF_TRIP = 20.0  # minutes
USUAL_METER = ResponsiveMeter()
JAM_DENSITY = 118.0  # vehicles a lane and km: the Highway Capacity Manual's
_SHORTEST_STRETCH = 0.1  # km


@dataclass(frozen=True)
class Scenario:
    """A corridor and the commuters who use it. `load_scenario` reads one from a file.

    A *class* is a route and a group, and arrays such as `demand` go by [route, group]. On a road
    with no exits, the routes are the ramps.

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
        The vehicles on a km of one lane at a standstill; by default queues take up no room.
    responsive_meter : ResponsiveMeter, optional
        How the meters of the policy "responsive-meter" behave.
    observed_speeds, observed_counts : tuple of Reading, optional
        The detectors to which `fit` fitted it.
    fit_record : FitRecord, optional
        What else it remembers of that fit.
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

    def __post_init__(self) -> None:
        for kind, count, most in (
            ("ramps", len(self.ramps), limits.RAMPS),
            ("groups", len(self.groups), limits.GROUPS),
        ):
            require(count > 0, f"there are no {kind}; give at least one")
            require(count <= most, f"{count:,} {kind} are over the limit of {most}; merge some")
        require(
            all(len(ramp.demand) == len(self.groups) for ramp in self.ramps),
            f"each ramp's demand needs {len(self.groups)} numbers, one a group",
        )
        require(
            all(np.shape(ramp.leaving) in ((), (len(self.groups),)) for ramp in self.ramps),
            f"each ramp's leaving needs one number, or {len(self.groups)}, one a group",
        )
        require(
            self.logit_scale == 0 or limits.LEAST_SCALE <= self.logit_scale <= limits.MINUTES,
            f"logit_scale_min = {self.logit_scale:g}; give {limits.LEAST_SCALE:g} minutes or more "
            "(10 is usual), or 0 for commuters who never miss the best time",
        )
        require(0 <= self.elasticity < np.inf, "elasticity must be a number, 0 or more")
        require(0 <= self.rest_of_trip < np.inf, "rest_of_trip must be minutes, 0 or more")
        require(0 < self.capacity_factor < np.inf, "capacity_factor must be a number above 0")
        require(np.all(np.diff(self.free_flow) >= 0), "list the ramps nearest first")
        require(self.demand.any(), "demand is 0 at every ramp; give at least one some vehicles")
        check_road(self)
        check_value_of_time(self.value_of_time)
        for number, group in enumerate(self.groups, 1):
            require(
                group.value_of_time is None or self.value_of_time,
                f"group.{number}.value_of_time needs a reference value; {_ADD_VALUE}",
            )
            with located(f"group.{number}"):
                self._beta_and_cost(group)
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

    def check_tariff(self, tariff: Tariff) -> None:
        """Refuse a tariff that cannot be charged on this road."""
        require(
            self.value_of_time or not tariff.in_money,
            f"an amount of money needs a value of time; {_ADD_VALUE}, or give toll_min in place "
            "of amount",
        )
        count = len(self.ramps)
        for place in (*tariff.bands_by_place(count), *tariff.points_by_place()):
            require(0 <= place.ramp < count, f"there is no {place}; give 1 to {count}")
        if overlap := tariff.overlap(count):
            place, one, other = overlap
            raise InputError(f"the bands {one} and {other} overlap at {place}; shorten one")

    def index(self, kind: str, name: int | str) -> int:
        """Which "ramp", "group" or "tariff" has this name, or this number from 1."""
        names = [thing.name for thing in getattr(self, f"{kind}s")]
        require(names, f"there is no {kind} {quoted(name)}; add a [[tariff]], or use --tolls")
        return index_of(name, names, kind)

    def tariff(self, name: str) -> Tariff:
        return self.tariffs[self.index("tariff", name)]

    @property
    def is_fitted(self) -> bool:
        return bool(self.observed or self.observed_speeds)

    @property
    def as_fitted(self) -> "Scenario":
        """Today's road: this scenario before any changes that were made after its fit."""
        return self.fit_record.original or self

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

    @cached_property
    def features(self) -> frozenset[str]:
        """Each optional field that is in use, here or in a ramp or a group; and any "exits"."""
        parts: list[Any] = [self, *self.ramps, *self.groups]
        return frozenset(
            option.name
            for part in parts
            for option in fields(part)
            if option.default is not MISSING and getattr(part, option.name) != option.default
        ) | ({"exits"} if self.has_exits else set())

    @cached_property
    def capacity(self) -> Floats:
        """Each bottleneck's usual one."""
        own = (ramp.capacity * ramp.capacity_factor for ramp in self.ramps)
        return frozen([capacity * self.capacity_factor for capacity in own])

    def capacity_at(self, ramp: int, place: str = "bottleneck", usual: float = np.inf) -> Capacity:
        """With its bands: a bottleneck's, or that of a "ramp" or a "meter" with a `usual` rate."""
        usual = float(self.capacity[ramp]) if place == "bottleneck" else usual
        if bands := [it for it in self.capacity_bands if (it.ramp, it.place) == (ramp, place)]:
            return Capacity.of(usual, bands, self.preferred_arrival, self.ramps[ramp].lanes)
        return Capacity(usual)

    @property
    def has_lanes_and_distances(self) -> bool:
        return all(ramp.lanes and ramp.km is not None for ramp in self.ramps)

    @cached_property
    def km(self) -> Floats:
        """From each row to the road's end; NaN where the scenario has only minutes."""
        return frozen([np.nan if ramp.km is None else ramp.km for ramp in self.ramps])

    @cached_property
    def storage(self) -> Floats:
        """S_i: the vehicles that the stretch after each row can hold. The first never fills."""
        storage = np.full(len(self.ramps), np.inf)
        if self.jam_density:
            lanes = np.array([ramp.lanes for ramp in self.ramps[1:]], float)
            storage[1:] = self.jam_density * lanes * np.diff(self.km).clip(_SHORTEST_STRETCH)
        return frozen(storage)

    def news_time(self, ramp: int) -> float:
        """The minutes that a gap takes to travel back up the stretch after a row."""
        return float(
            NEWS * self.storage[ramp] / max(self.capacity_at(ramp).every_rate) - self.drive[ramp]
        )

    def queues_on(self, ramp: int, exit: int) -> list[Place]:
        """Where queues take up room, one who leaves also stands in that of the exit's own row."""
        return route(ramp, exit - bool(exit and self.jam_density))

    def waiting_at(self, place: Place) -> Bools:
        """Which routes stand in the queue at a place."""
        return passes(self.routes.ramp, self.routes.exit - bool(self.jam_density), place)

    @cached_property
    def spare_capacity(self) -> Floats:
        """mubar_i: what a bottleneck can take beyond the one upstream."""
        return frozen(-np.diff(self.capacity, append=0))

    @cached_property
    def free_flow(self) -> Floats:
        return frozen([ramp.free_flow for ramp in self.ramps])

    @cached_property
    def drive(self) -> Floats:
        """Free-flow minutes from each bottleneck to the next one in, or to the destination."""
        return frozen(np.diff(self.free_flow, prepend=0))

    @cached_property
    def routes(self) -> Routes:
        if self.trips:
            return Routes.of(from_trips(self.trips, len(self.ramps), len(self.groups)))
        entering = np.array([ramp.demand for ramp in self.ramps], float)
        leaving, names = zip(*((ramp.leaving, ramp.name) for ramp in self.ramps), strict=True)
        return Routes.of(from_counts(entering, leaving, names))

    @property
    def has_exits(self) -> bool:
        return len(self.routes) > len(self.ramps)

    @cached_property
    def demand(self) -> Floats:
        """Q, a row a route and a column a group."""
        return frozen(self.routes.demand)

    @cached_property
    def entering(self) -> Floats:
        """The vehicles that enter at each ramp."""
        return frozen(np.bincount(self.routes.ramp, self.demand.sum(axis=1)))

    @cached_property
    def leaving(self) -> Floats:
        """The vehicles that leave at each row."""
        return frozen(
            np.bincount(self.routes.exit, self.demand.sum(axis=1), len(self.ramps) + 1)[1:]
        )

    @cached_property
    def through_demand(self) -> Floats:
        """The vehicles that pass each bottleneck."""
        passing = [
            self.routes.passing(Place("bottleneck", ramp)) for ramp in range(len(self.ramps))
        ]
        return frozen((passing * self.demand.sum(axis=1))[:, ::-1].cumsum(axis=1)[:, -1])

    def with_demand(self, demand: Floats) -> "Scenario":
        """The same road with other vehicles, by route and group."""
        ramps = zip(self.ramps, self.routes.by_ramp(demand).tolist(), strict=True)
        trips = (
            Trip(*self.routes[route], group, float(demand[route, group]))
            for route, group in self.classes
        )
        return replace(
            self,
            ramps=tuple(replace(ramp, demand=tuple(row), leaving=0.0) for ramp, row in ramps),
            trips=tuple(trips) if self.has_exits else (),
        )

    def beyond(self, exit: ArrayLike) -> Floats:
        """The free-flow minutes from an exit on to the road's end."""
        return np.asarray(np.append(0, self.free_flow)[np.asarray(exit, np.int64)])

    @cached_property
    def route_minutes(self) -> Floats:
        """Each route's time at free flow."""
        return frozen(self.free_flow[self.routes.ramp] - self.beyond(self.routes.exit))

    def _beta_and_cost(self, group: Group) -> tuple[float, ScheduleCost]:
        if group.early and group.late:
            return self.cost.split(group.early, group.late)
        return group.beta, self.cost

    @cached_property
    def beta(self) -> Floats:
        return frozen([self._beta_and_cost(group)[0] for group in self.groups])

    @cached_property
    def costs(self) -> tuple[ScheduleCost, ...]:
        """c_k, which each group's beta multiplies. They differ on the late side alone."""
        return tuple(self._beta_and_cost(group)[1] for group in self.groups)

    @cached_property
    def has_unlike_costs(self) -> bool:
        return any(cost != self.costs[0] for cost in self.costs)

    @cached_property
    def worth(self) -> Floats:
        """alpha_k / alpha: a minute of each group's time, in minutes at the reference value."""
        reference = self.value_of_time or 1
        return frozen([(group.value_of_time or reference) / reference for group in self.groups])

    @cached_property
    def weighted_demand(self) -> Floats:
        """What a minute of each class's cost adds to social cost."""
        return frozen(self.demand * self.worth)

    @property
    def has_unlike_values(self) -> bool:
        return bool(np.ptp(self.worth[self.demand.any(axis=0)]) > 0)

    def in_minutes(self, money: float) -> float:
        return 60 * money / (self.value_of_time or np.nan)

    def in_money(self, minutes: float, group: int | None = None) -> float:
        """Minutes at the reference value, or one group's own minutes, as money."""
        worth = 1 if group is None else float(self.worth[group])
        return minutes * worth * (self.value_of_time or np.nan) / 60

    @cached_property
    def preferred(self) -> Floats:
        return frozen([group.preferred for group in self.groups])

    @cached_property
    def kinks(self) -> Floats:
        """The times at which some group's schedule cost has a corner."""
        return frozen(np.add.outer(self.preferred, self.cost.kinks).ravel())

    @cached_property
    def classes(self) -> tuple[tuple[int, int], ...]:
        """Each (route, group) that has demand."""
        return tuple((route, group) for route, group in np.argwhere(self.demand).tolist())

    @property
    def origin(self) -> str:
        """What to call the scenario in an error: its file, if it has one."""
        return str(self.sources[0]) if self.sources else self.name

    def timed(self, departure: Floats, arrival: Floats) -> Floats:
        """The end of a trip at which being early or late counts."""
        return departure if self.evening else arrival

    def schedule_cost(
        self, group: ArrayLike, arrival: ArrayLike, preferred: Floats | None = None
    ) -> Floats:
        """beta_k c(t) for groups and `timed` ends that broadcast together.

        `preferred` are commuters' own times, in place of their groups'.
        """
        group = np.asarray(group, np.int64)
        wished = self.preferred[group] if preferred is None else preferred
        off_time = np.subtract(arrival, wished)
        beta = self.beta[group]
        if self.has_unlike_costs:
            lateness = np.array([cost(1) / self.costs[0](1) for cost in self.costs])
            beta = np.where(off_time > 0, beta * lateness[group], beta)
        return np.asarray(beta * self.costs[0](off_time))

    def schedule_costs(self, arrival: Floats) -> Floats:
        """beta_k c(t), a row a group."""
        return self.schedule_cost(np.arange(len(self.groups))[:, None], arrival)

    def steepest(self, first: float, last: float) -> float:
        """s: the largest |beta_k c'| of any group with demand, between two times."""
        return max(
            float(self.beta[group] * abs(slope))
            for group in np.flatnonzero(self.demand.any(axis=0))
            for slope in self.costs[group].slope_range(
                *np.subtract((first, last), self.preferred[group])
            )
        )

    def reach(self, groups: Iterable[int], level: float) -> tuple[float, float]:
        """How early and how late any of some groups can be before its c_k passes `level`."""
        reaches = (self.costs[group].reach(level) for group in self._unlike(groups))
        early, late = zip(*reaches, strict=True)
        return min(early), max(late)

    def steepest_below(self, groups: Iterable[int], level: float) -> float:
        """The largest |beta_k c_k'| of some groups, where c_k is under `level`."""
        return max(
            float(self.beta[group] * abs(slope))
            for group in self._unlike(groups)
            for slope in self.costs[group].slope_range(*self.costs[group].reach(level))
        )

    def _unlike(self, groups: Iterable[int]) -> Iterable[int]:
        """Where all have one c, the group with the highest beta speaks for them."""
        return groups if self.has_unlike_costs else [max(groups, key=self.beta.item)]

    def trip_cost(
        self,
        group: ArrayLike,
        departure: Floats,
        arrival: Floats,
        tolls: Floats,
        preferred: Floats | None = None,
    ) -> Floats:
        """In a group's own minutes, given tolls in minutes at the reference value."""
        own = tolls / self.worth[np.asarray(group, np.int64)]
        off_time = self.schedule_cost(group, self.timed(departure, arrival), preferred)
        return np.asarray(arrival - departure + own + off_time)

    def avoidable(
        self, ramp: ArrayLike, group: ArrayLike, cost: Floats, tolls: Floats, exit: ArrayLike = 0
    ) -> Floats:
        """A trip's cost net of free flow. A reward counts by its size, as a toll does."""
        rewards = np.maximum(-tolls, 0) / self.worth[np.asarray(group, np.int64)]
        free_flow = self.free_flow[np.asarray(ramp, np.int64)] - self.beyond(exit)
        return np.asarray(cost - free_flow + 2 * rewards)

    def _repr_html_(self) -> str:
        """A small table, for a notebook."""
        head = ["Ramp", "Capacity (veh/h)", "Minutes to go", *(group.name for group in self.groups)]
        columns = [60 * self.capacity, self.free_flow, *self.routes.by_ramp(self.demand).T]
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
