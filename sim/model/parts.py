"""The two lists that a user writes in a scenario: its ramps, and its groups of commuters.

A `Ramp` describes a whole section of the road, together with the traffic that enters and leaves
there. `Scenario` divides its fields between the `Road` and the `Commuters`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from sim.errors import quoted, require
from sim.model.values_of_time import USUAL_SPREAD, WIDEST_SPREAD


@dataclass(frozen=True)
class Group:
    """Commuters who mind being early or late alike.

    Parameters
    ----------
    name : str
        What to call them.
    beta : float, default 1
        Their multiple of the schedule cost.
    preferred : float, default 0
        Their preferred time, in minutes after the scenario's.
    value_of_time : float, optional
        Money for a vehicle-hour (alpha_k); by default the scenario's.
    early, late : float, optional
        Their own factors for being early and late, in place of `beta`. The schedule cost must then
        be linear or a power.
    value_of_time_spread : float, optional
        The sigma of a lognormal spread around their value of time; by default the scenario's.
    occupancy : float, default 1
        The people in each vehicle. It changes no cost, since a value of time is for a vehicle.
    """

    name: str
    beta: float = 1.0
    preferred: float = 0.0
    value_of_time: float | None = None
    early: float | None = None
    late: float | None = None
    value_of_time_spread: float | None = None
    occupancy: float = 1.0

    def __post_init__(self) -> None:
        check_value_of_time(self.value_of_time)
        check_spread(self.value_of_time_spread or 0)
        require(1 <= self.occupancy < np.inf, f"occupancy = {self.occupancy}; give 1 or more")
        if (self.early, self.late) != (None, None):
            require(self.early and self.late, "give both early and late, above 0, or else beta")
            require(self.beta == 1, "early and late stand in place of beta; remove it")
        require(0 < self.beta < np.inf, f"beta = {self.beta}; give a finite number above 0")
        require(np.isfinite(self.preferred), f"preferred = {self.preferred}; give finite minutes")


@dataclass(frozen=True)
class Ramp:
    """A section of the road: some traffic leaves, a ramp joins, and all pass a bottleneck.

    Parameters
    ----------
    name : str
        What to call it.
    capacity : float
        The bottleneck's capacity (mu_i), in vehicles a **minute**: 4,800 an hour is 80.
    free_flow : float
        Minutes from here to the road's end (d_i).
    demand : tuple of float
        The vehicles that enter here over the whole peak, with a number for each group.
    meter_rate : float, optional
        The vehicles a minute that its meter lets through, if a policy meters this ramp.
    ramp_capacity : float, optional
        The vehicles a minute that the ramp itself can carry, under every policy.
    leaving : float or tuple of float, default 0
        The vehicles that exit just before the ramp joins: a total, or one for each group.
    capacity_factor : float, default 1
        Multiplies this bottleneck's capacity, as the scenario's own does.
    lanes, km : float, optional
        The lanes after it, and its distance from the road's end. A jam density needs both.
    merge_share : float, optional
        With a jam density, the ramp's share of the bottleneck's flow while both it and the mainline
        have a queue. By default that goes by their capacities, and is at most a half.
    """

    name: str
    capacity: float
    free_flow: float
    demand: tuple[float, ...]
    meter_rate: float | None = None
    ramp_capacity: float | None = None
    leaving: float | tuple[float, ...] = 0.0
    capacity_factor: float = 1.0
    lanes: float | None = None
    km: float | None = None
    merge_share: float | None = None

    def __post_init__(self) -> None:
        for key in ("capacity", "meter_rate", "ramp_capacity", "capacity_factor", "lanes"):
            rate = getattr(self, key)
            if rate is not None:
                require(0 < rate < np.inf, f"{key} = {rate}; give a finite rate above 0")
        for key in ("free_flow", "demand", "leaving"):
            for value in np.ravel(getattr(self, key)).tolist():
                require(0 <= value < np.inf, f"{key} = {value}; give a finite number, 0 or more")
        require(
            self.merge_share is None or 0 < self.merge_share < 1,
            f"merge_share = {self.merge_share}; give a share above 0 and below 1",
        )


def check_value_of_time(value: float | None) -> None:
    require(
        value is None or 0 < value < np.inf,
        f"value_of_time = {value}; give money for an hour, a finite number above 0",
    )


def check_spread(spread: float) -> None:
    require(
        0 <= spread <= WIDEST_SPREAD,
        f"value_of_time_spread = {spread}; give a number from 0 to {WIDEST_SPREAD:g}, such as "
        f"{USUAL_SPREAD:g}",
    )


def check_groups(groups: Iterable[int], count: int) -> None:
    """Raise InputError unless each of `groups` is the index of one of `count` groups."""
    for group in groups:
        require(
            isinstance(group, Integral) and 0 <= group < count,
            f"there is no group of index {quoted(group)}; use 0 to {count - 1}",
        )
