"""The commuters: how many go where, when they would like to travel, and how they choose.

A *group* are commuters who mind being early or late alike. A *route* goes from a ramp to an exit,
and a *class* is one group on one route. Arrays such as `demand` are indexed by [route, group].

A group with a spread of values of time travels as seven *subgroups*. In arrays they are further
groups, after all those that the user wrote, and `group_of` leads back from them. The group's own
column then stands for one who has its mean value of time, and has no demand.

Commuters know nothing of capacities or distances. Times are minutes from the scenario's preferred
time, and each group counts its costs in minutes of its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim import limits
from sim.arrays import Floats, Ints, frozen
from sim.errors import located, require
from sim.model.cost import ScheduleCost
from sim.model.extensions import extension
from sim.model.parts import Group, check_spread, check_value_of_time
from sim.model.place import Place
from sim.model.profile import Profile
from sim.model.routes import Routes, Trip, from_counts, from_trips
from sim.model.values_of_time import Level, levels

REST_OF_TRIP = 20.0  # minutes
ADD_VALUE_OF_TIME = (
    "add a line such as value_of_time = 20 (money an hour) at the top of the scenario"
)


class RampCounts(NamedTuple):
    """The traffic that enters and leaves at one section. `Ramp` describes the fields."""

    name: str
    demand: tuple[float, ...]
    leaving: float | tuple[float, ...] = 0.0


@dataclass(frozen=True)
class Commuters:
    """`counts` has an entry for each section of the road. `Scenario` describes the other fields."""

    counts: tuple[RampCounts, ...]
    groups: tuple[Group, ...]
    cost: ScheduleCost
    trips: tuple[Trip, ...] = ()
    evening: bool = False
    value_of_time: float | None = None
    currency: str = ""
    elasticity: float = 0.0
    rest_of_trip: float = REST_OF_TRIP
    growth: float = 1.0
    value_of_time_spread: float = 0.0
    profile: Profile | None = extension(None, "a spread of preferred times")
    logit_scale: float = extension(0.0, "a logit scale")

    def check(self) -> None:
        """Raise InputError unless the fields make sense together."""
        groups = len(self.groups)
        require(
            all(len(counts.demand) == groups for counts in self.counts),
            f"each ramp's demand needs {groups} numbers, one a group",
        )
        require(
            all(np.shape(counts.leaving) in ((), (groups,)) for counts in self.counts),
            f"each ramp's leaving needs one number, or {groups}, one a group",
        )
        require(
            self.logit_scale == 0 or limits.LEAST_SCALE <= self.logit_scale <= limits.MINUTES,
            f"logit_scale_min = {self.logit_scale:g}; give {limits.LEAST_SCALE:g} minutes or more "
            "(10 is usual), or 0 for commuters who never miss the best time",
        )
        require(0 <= self.elasticity < np.inf, "elasticity must be a number, 0 or more")
        require(0 <= self.rest_of_trip < np.inf, "rest_of_trip must be minutes, 0 or more")
        require(0 < self.growth < np.inf, "growth must be a number above 0, such as 1.15")
        check_spread(self.value_of_time_spread)
        require(self.demand.any(), "demand is 0 at every ramp; give at least one some vehicles")
        check_value_of_time(self.value_of_time)
        for number, group in enumerate(self.groups, 1):
            require(
                group.value_of_time is None or self.value_of_time,
                f"group.{number}.value_of_time needs a reference value; {ADD_VALUE_OF_TIME}",
            )
            with located(f"group.{number}"):
                self._beta_and_cost(group)

    def without_response(self) -> "Commuters":
        """A copy for testing whether two scenarios would give the same result with no policy.

        Names play no part in a result, so they are removed. So is the elasticity, which acts only
        when a policy or another road changes what trips cost.
        """
        return replace(
            self,
            counts=tuple(counts._replace(name="") for counts in self.counts),
            groups=tuple(replace(group, name="") for group in self.groups),
            elasticity=0.0,
            rest_of_trip=REST_OF_TRIP,
        )

    # Groups and subgroups

    @cached_property
    def spreads(self) -> tuple[float, ...]:
        """Each group's spread of values of time: its own, or else the one that all share."""
        own = (group.value_of_time_spread for group in self.groups)
        return tuple(self.value_of_time_spread if spread is None else spread for spread in own)

    @cached_property
    def has_spread(self) -> bool:
        return any(self.spreads)

    @cached_property
    def _columns(self) -> list[tuple[int, int, Level]]:
        """The group, the level's number and the `Level` of each column of an array by group.

        A group's own column has the number 0.
        """
        columns = [(group, 0, Level(1.0, 1.0)) for group in range(len(self.groups))]
        for group, spread in enumerate(self.spreads):
            if spread:
                columns += [(group, *numbered) for numbered in enumerate(levels(spread), 1)]
        return columns

    @cached_property
    def group_of(self) -> Ints:
        """For each group and subgroup, the index of the group that the user wrote."""
        return np.array([group for group, _, _ in self._columns])

    @cached_property
    def level_of(self) -> Ints:
        """For each subgroup, its level of value of time, from 1 for the lowest; 0 for a group."""
        return np.array([number for _, number, _ in self._columns])

    def by_group(self, values: Floats) -> Floats:
        """Add up the last axis of an array, so that each subgroup counts in its own group."""
        if not self.has_spread:
            return values
        is_in_group = self.group_of[:, None] == np.arange(len(self.groups))
        return np.asarray(values @ is_in_group.astype(float))

    @cached_property
    def occupancy(self) -> Floats:
        return frozen([self.groups[group].occupancy for group in self.group_of])

    # How many go where

    @cached_property
    def routes(self) -> Routes:
        """Those of the table of `trips` if there is one, or else those that the counts imply."""
        if self.trips:
            vehicles = from_trips(self.trips, len(self.counts), len(self.group_of))
        else:
            names, entering, leaving = zip(*self.counts, strict=True)
            vehicles = from_counts(np.array(entering, float), leaving, names)
        return Routes.of(self._in_subgroups(vehicles) if self.has_spread else vehicles)

    def _in_subgroups(self, vehicles: Floats) -> Floats:
        """Share out the vehicles of each group that has a spread, along an array's last axis."""
        shares = np.eye(vehicles.shape[-1], len(self._columns))
        for column, (group, number, level) in enumerate(self._columns):
            if number:
                shares[group, [group, column]] = 0, level.share
        return vehicles @ shares

    @cached_property
    def has_exits(self) -> bool:
        """Whether anyone leaves before the road's end."""
        return len(self.routes) > len(self.counts)

    @cached_property
    def demand(self) -> Floats:
        """Q: the vehicles of each class, by [route, group], with any growth."""
        return frozen(self.growth * self.routes.demand)

    @cached_property
    def classes(self) -> tuple[tuple[int, int], ...]:
        """Each (route, group) that has demand."""
        return tuple((route, group) for route, group in np.argwhere(self.demand).tolist())

    @cached_property
    def entering(self) -> Floats:
        """The vehicles that enter at each ramp."""
        return frozen(np.bincount(self.routes.ramp, self.demand.sum(axis=1)))

    @cached_property
    def leaving(self) -> Floats:
        """The vehicles that leave at each section's exit."""
        by_exit = np.bincount(self.routes.exit, self.demand.sum(axis=1), len(self.counts) + 1)
        return frozen(by_exit[1:])

    @cached_property
    def through_demand(self) -> Floats:
        """The vehicles that pass each bottleneck."""
        bottlenecks = (Place("bottleneck", section) for section in range(len(self.counts)))
        passing = [self.routes.passing(bottleneck) for bottleneck in bottlenecks]
        by_route = passing * self.demand.sum(axis=1)
        return frozen(by_route[:, ::-1].cumsum(axis=1)[:, -1])

    def has_demand_of(self, other: "Commuters") -> bool:
        """Whether both have the same routes and groups, with as many vehicles in each class."""
        if self.routes.index != other.routes.index or self.demand.shape != other.demand.shape:
            return False
        return np.allclose(self.demand, other.demand)

    # What their time is worth

    @cached_property
    def worth(self) -> Floats:
        """alpha_k / alpha: a minute of each group's time, in minutes at the reference value."""
        reference = self.value_of_time or 1
        means = [(group.value_of_time or reference) / reference for group in self.groups]
        return frozen([means[group] * level.factor for group, _, level in self._columns])

    @cached_property
    def worth_in_group(self) -> Floats:
        """A minute of each subgroup's time, in minutes at the mean value of its group."""
        return frozen([level.factor for _, _, level in self._columns])

    @cached_property
    def weighted_demand(self) -> Floats:
        """What a minute of each class's cost adds to social cost."""
        return frozen(self.demand * self.worth)

    @cached_property
    def has_unlike_values(self) -> bool:
        """Whether the groups that travel differ in their value of time."""
        return bool(np.ptp(self.worth[self.demand.any(axis=0)]) > 0)

    def in_minutes(self, money: float) -> float:
        """An amount of money as minutes at the reference value; NaN if there is no such value."""
        return 60 * money / (self.value_of_time or np.nan)

    def in_money(self, minutes: float, group: int | None = None) -> float:
        """Minutes at the reference value, or one group's own minutes, as money."""
        worth = 1 if group is None else float(self.worth[group])
        return minutes * worth * (self.value_of_time or np.nan) / 60

    # What it costs them to be early or late

    @cached_property
    def preferred(self) -> Floats:
        """Each group's preferred time."""
        return frozen([self.groups[group].preferred for group in self.group_of])

    @cached_property
    def beta(self) -> Floats:
        """beta_k: each group's multiple of its entry in `costs`."""
        return frozen([self._beta_and_cost(self.groups[group])[0] for group in self.group_of])

    @cached_property
    def costs(self) -> tuple[ScheduleCost, ...]:
        """c_k: each group's shape of cost. They are all alike for one who is early.

        A group with slopes of its own has the beta that gives its early slope, and a shape whose
        late side makes up the rest.
        """
        return tuple(self._beta_and_cost(self.groups[group])[1] for group in self.group_of)

    def _beta_and_cost(self, group: Group) -> tuple[float, ScheduleCost]:
        if group.early and group.late:
            return self.cost.split(group.early, group.late)
        return group.beta, self.cost

    @cached_property
    def has_unlike_costs(self) -> bool:
        """Whether some group's schedule cost is not a multiple of the others'."""
        return any(cost != self.costs[0] for cost in self.costs)

    @cached_property
    def kinks(self) -> Floats:
        """The times at which some group's schedule cost has a corner."""
        return frozen(np.add.outer(self.preferred, self.cost.kinks).ravel())

    def timed(self, departure: Floats, arrival: Floats) -> Floats:
        """The end of a trip at which being early or late counts: in the evening, its departure."""
        return departure if self.evening else arrival

    def schedule_cost(
        self, group: ArrayLike, arrival: ArrayLike, preferred: Floats | None = None
    ) -> Floats:
        """beta_k c_k(t): the minutes that it costs a group to be early or late.

        `arrival` is the `timed` end of each trip, and broadcasts with `group`. `preferred` are
        commuters' own preferred times, in place of their groups'.
        """
        group = np.asarray(group, np.int64)
        wished = self.preferred[group] if preferred is None else preferred
        lateness = np.subtract(arrival, wished)
        beta = self.beta[group]
        if self.has_unlike_costs:
            late_factors = np.array([cost(1) / self.costs[0](1) for cost in self.costs])
            beta = np.where(lateness > 0, beta * late_factors[group], beta)
        return np.asarray(beta * self.costs[0](lateness))

    def schedule_costs(self, arrival: Floats) -> Floats:
        """`schedule_cost` for every group, with a row for each."""
        return self.schedule_cost(np.arange(len(self.group_of))[:, None], arrival)

    def trip_cost(
        self,
        group: ArrayLike,
        departure: Floats,
        arrival: Floats,
        tolls: Floats,
        preferred: Floats | None = None,
    ) -> Floats:
        """A trip's travel time, tolls and schedule cost, in its group's own minutes.

        The `tolls` are given in minutes at the reference value of time.
        """
        own_tolls = tolls / self.worth[np.asarray(group, np.int64)]
        schedule_cost = self.schedule_cost(group, self.timed(departure, arrival), preferred)
        return np.asarray(arrival - departure + own_tolls + schedule_cost)

    def steepest(self, first: float, last: float) -> float:
        """s: the steepest slope of any travelling group's schedule cost, between two times."""
        slopes = []
        for group in np.flatnonzero(self.demand.any(axis=0)):
            lateness = np.subtract((first, last), self.preferred[group])
            for slope in self.costs[group].slope_range(*lateness):
                slopes.append(float(self.beta[group] * abs(slope)))
        return max(slopes)

    def reach(self, groups: Iterable[int], level: float) -> tuple[float, float]:
        """How early and how late any of some groups can be, before its c_k passes `level`."""
        reaches = (self.costs[group].reach(level) for group in self._representatives(groups))
        early, late = zip(*reaches, strict=True)
        return min(early), max(late)

    def steepest_below(self, groups: Iterable[int], level: float) -> float:
        """The steepest slope of some groups' schedule costs, where their c_k is under `level`."""
        return max(
            float(self.beta[group] * abs(slope))
            for group in self._representatives(groups)
            for slope in self.costs[group].slope_range(*self.costs[group].reach(level))
        )

    def _representatives(self, groups: Iterable[int]) -> Iterable[int]:
        """The groups that must be looked at. If all have one c_k, the highest beta is enough."""
        return groups if self.has_unlike_costs else [max(groups, key=self.beta.item)]
