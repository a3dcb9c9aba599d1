"""The road and its commuters. Everything is in minutes and vehicles, and indices start at 0."""

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sim import limits
from sim.arrays import Floats
from sim.cost import LinearCost, ScheduleCost
from sim.errors import InputError, located, quoted, require, suggestion
from sim.tariff import Tariff

_ADD_VALUE = "add a line such as value_of_time = 20 (money an hour) at the top of the scenario"


@dataclass(frozen=True)
class Group:
    """Commuters who weigh the schedule cost by `beta`, and want to arrive at `preferred`.

    `value_of_time` (alpha_k) is money for a vehicle-hour, or None for the scenario's.
    """

    name: str
    beta: float = 1.0
    preferred: float = 0.0
    value_of_time: float | None = None

    def __post_init__(self) -> None:
        _check_value(self.value_of_time)
        require(0 < self.beta < np.inf, f"beta = {self.beta}; give a finite number above 0")
        require(np.isfinite(self.preferred), f"preferred = {self.preferred}; give finite minutes")


@dataclass(frozen=True)
class Ramp:
    """An on-ramp, with the bottleneck just after it.

    `capacity` (mu_i) and `meter_rate` are vehicles a minute, `free_flow` (d_i) is minutes to the
    destination, and `demand` (Q[i,k]) is vehicles, a number a group.
    """

    name: str
    capacity: float
    free_flow: float
    demand: tuple[float, ...]
    meter_rate: float | None = None

    def __post_init__(self) -> None:
        for key, rate in (("capacity", self.capacity), ("meter_rate", self.meter_rate)):
            require(
                rate is None or 0 < rate < np.inf, f"{key} = {rate}; give a finite rate above 0"
            )
        for key, values in (("free_flow", [self.free_flow]), ("demand", self.demand)):
            for value in values:
                require(0 <= value < np.inf, f"{key} = {value}; give a finite number, 0 or more")


@dataclass(frozen=True)
class Scenario:
    """A corridor, nearest ramp first, and the commuters who use it.

    Times count from `preferred_arrival`, which is itself in minutes after midnight. `sources`
    are the files that the scenario was read from. `value_of_time` (alpha) is the money for a
    vehicle-hour at which tolls and totals are minutes, and `currency` its label.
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
        require(np.all(np.diff(self.free_flow) >= 0), "list the ramps nearest first")
        require(self.demand.any(), "demand is 0 at every ramp; give at least one some vehicles")
        if isinstance(self.cost, LinearCost):
            for number, group in enumerate(self.groups, 1):
                require(
                    group.beta * self.cost.early < 1,
                    f"schedule_cost.early = {self.cost.early:g} times group {number}'s beta = "
                    f"{group.beta:g} is {group.beta * self.cost.early:g}, so queueing would be no "
                    "worse than arriving early and no equilibrium exists; lower early or beta "
                    "until their product is below 1",
                )
        _check_value(self.value_of_time)
        for number, group in enumerate(self.groups, 1):
            require(
                group.value_of_time is None or self.value_of_time,
                f"group.{number}.value_of_time needs a reference value; {_ADD_VALUE}",
            )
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

    def index(self, kind: str, name: str) -> int:
        """Which "ramp", "group" or "tariff" has this name: exactly, or else but for its case."""
        names = [thing.name for thing in getattr(self, f"{kind}s")]
        found = [at for at, its in enumerate(names) if its == name]
        found = found or [at for at, its in enumerate(names) if its.casefold() == name.casefold()]
        if not found:
            remedy = suggestion(name, names) if names else "add a [[tariff]], or use --tolls"
            raise InputError(f"there is no {kind} {quoted(name)}; {remedy}")
        require(len(found) == 1, f"{len(found)} {kind}s are named {quoted(name)}; give a number")
        return found[0]

    def tariff(self, name: str) -> Tariff:
        return self.tariffs[self.index("tariff", name)]

    @cached_property
    def capacity(self) -> Floats:
        return _frozen([ramp.capacity for ramp in self.ramps])

    @cached_property
    def spare_capacity(self) -> Floats:
        """mubar_i: what a bottleneck can take beyond the one upstream."""
        return _frozen(-np.diff(self.capacity, append=0))

    @cached_property
    def free_flow(self) -> Floats:
        return _frozen([ramp.free_flow for ramp in self.ramps])

    @cached_property
    def drive(self) -> Floats:
        """Free-flow minutes from each bottleneck to the next one in, or to the destination."""
        return _frozen(np.diff(self.free_flow, prepend=0))

    @cached_property
    def demand(self) -> Floats:
        """Q, a row a ramp and a column a group."""
        return _frozen([ramp.demand for ramp in self.ramps])

    @cached_property
    def through_demand(self) -> Floats:
        """The vehicles that pass each bottleneck."""
        return _frozen(self.demand.sum(axis=1)[::-1].cumsum()[::-1])

    @cached_property
    def beta(self) -> Floats:
        return _frozen([group.beta for group in self.groups])

    @cached_property
    def worth(self) -> Floats:
        """alpha_k / alpha: a minute of each group's time, in minutes at the reference value."""
        reference = self.value_of_time or 1
        return _frozen([(group.value_of_time or reference) / reference for group in self.groups])

    @cached_property
    def weighted_demand(self) -> Floats:
        """What a minute of each class's cost adds to social cost."""
        return _frozen(self.demand * self.worth)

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
        return _frozen([group.preferred for group in self.groups])

    @cached_property
    def kinks(self) -> Floats:
        """The arrival times at which some group's schedule cost has a corner."""
        return _frozen(np.add.outer(self.preferred, self.cost.kinks).ravel())

    @cached_property
    def classes(self) -> tuple[tuple[int, int], ...]:
        """Each (ramp, group) that has demand."""
        return tuple((ramp, group) for ramp, group in np.argwhere(self.demand).tolist())

    @property
    def origin(self) -> str:
        """What to call the scenario in an error: its file, if it has one."""
        return str(self.sources[0]) if self.sources else self.name

    def schedule_cost(self, group: ArrayLike, arrival: ArrayLike) -> Floats:
        """beta_k c(t) for groups and arrival times that broadcast together."""
        group = np.asarray(group, np.int64)
        return np.asarray(self.beta[group] * self.cost(arrival - self.preferred[group]))

    def schedule_costs(self, arrival: Floats) -> Floats:
        """beta_k c(t), a row a group."""
        return self.schedule_cost(np.arange(len(self.groups))[:, None], arrival)

    def trip_cost(
        self, group: ArrayLike, departure: Floats, arrival: Floats, tolls: Floats
    ) -> Floats:
        """In a group's own minutes, given tolls in minutes at the reference value."""
        own = tolls / self.worth[np.asarray(group, np.int64)]
        return np.asarray(arrival - departure + own + self.schedule_cost(group, arrival))

    def avoidable(self, ramp: ArrayLike, group: ArrayLike, cost: Floats, tolls: Floats) -> Floats:
        """A trip's cost net of free flow. A reward counts by its size, as a toll does."""
        rewards = np.maximum(-tolls, 0) / self.worth[np.asarray(group, np.int64)]
        return np.asarray(cost - self.free_flow[np.asarray(ramp, np.int64)] + 2 * rewards)

    def _repr_html_(self) -> str:
        """A small table, for a notebook."""
        head = ["Ramp", "Capacity (veh/h)", "Minutes to go", *(it.name for it in self.groups)]
        rows = [head] + [
            [
                ramp.name,
                *(f"{it:,.6g}" for it in (60 * ramp.capacity, ramp.free_flow, *ramp.demand)),
            ]
            for ramp in self.ramps
        ]
        cells = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(self.name)}</caption>'
            f"<tr>{'</tr><tr>'.join(cells)}</tr></table>"
        )


def relative_gap(regret: float, avoidable: float) -> float:
    """Total regret over total avoidable cost. Only a missed reward could make it over 1."""
    return float(regret / max(avoidable, regret)) if regret else 0.0


def _check_value(value: float | None) -> None:
    require(
        value is None or 0 < value < np.inf,
        f"value_of_time = {value}; give money for an hour, a finite number above 0",
    )


def _frozen(values: ArrayLike) -> Floats:
    array = np.array(values, float)
    array.flags.writeable = False
    return array
