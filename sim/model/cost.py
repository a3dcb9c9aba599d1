"""The shapes of the schedule cost, which is what a commuter loses by being early or late.

c(t) is the cost of arriving t minutes after the preferred time, so t is negative for one who is
early. It is measured in minutes of travel time. A scenario has one shape, and each group multiplies
it by its own beta.
"""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from sim import limits
from sim.arrays import Floats
from sim.errors import quoted, require

Side = Literal["left", "right"]

# The minutes from the preferred time at which `reach` samples a cost.
_DISTANCES = np.append(0, np.geomspace(1e-3, limits.MINUTES, 400))


@dataclass(frozen=True)
class ScheduleCost(ABC):
    """A cost that is zero at 0, falls strictly before it and rises strictly after.

    A shape's fields are its keys in the scenario file. Called with minutes after the preferred
    time, it gives minutes of cost at a beta of 1.

    Attributes
    ----------
    kinks : array
        The minutes at which its slope jumps or turns.
    """

    shape: ClassVar[str]

    @abstractmethod
    def __call__(self, time: ArrayLike) -> Floats:
        """Return c(t), in minutes of travel time at a beta of 1."""

    @abstractmethod
    def slope(self, time: ArrayLike, side: Side) -> Floats:
        """Return c'(t) just to one side of t. The two sides differ only at a corner."""

    @abstractmethod
    def window_start(self, length: ArrayLike) -> Floats:
        """Return the start of the window of some length whose two ends cost the same.

        For a length T, that is the t at which c(t) = c(t + T). The paper calls this window
        Gamma(T). It holds the cheapest T minutes in which to arrive.
        """

    def reversed(self) -> "ScheduleCost":
        """Return the mirror image of this cost, in which being early and being late are swapped."""
        fields = asdict(self)
        return replace(self, **{"early": fields["late"], "late": fields["early"]})

    def split(self, early: float, late: float) -> tuple[float, "ScheduleCost"]:
        """Express this shape with other `early` and `late` factors as a beta times a cost.

        The cost that is returned equals this one on the early side. For example, if this one has
        factors of 0.5 and 2, then factors of 0.25 and 3 are a beta of 0.5 times a cost with 0.5 and
        6.
        """
        fields = asdict(self)
        require({"early", "late"} <= fields.keys(), "early and late need a linear or a power cost")
        _check_rates(early, late)
        beta = early / fields["early"]
        # Rounding makes costs that are multiples of one another come out exactly equal.
        return beta, replace(self, **{"late": float(f"{late / beta:.12g}")})

    @property
    def kinks(self) -> Floats:
        """Times, 0 among them, between which the slope is continuous and monotone."""
        return np.zeros(1)

    def reach(self, level: float) -> tuple[float, float]:
        """Return roughly the earliest and the latest t at which c(t) is no more than `level`."""
        minutes_early = np.interp(level, self(-_DISTANCES), _DISTANCES)
        minutes_late = np.interp(level, self(_DISTANCES), _DISTANCES)
        return -float(minutes_early), float(minutes_late)

    def slope_range(self, first: float, last: float) -> tuple[float, float]:
        """Return the least and the greatest slope between two times."""
        inner = self.kinks[(self.kinks > first) & (self.kinks < last)]
        # The slope is monotone between kinks, so its extremes are at the ends of those pieces.
        at_starts = self.slope([first, *inner], "right")
        at_ends = self.slope([*inner, last], "left")
        slopes = np.concatenate([at_starts, at_ends])
        return float(slopes.min()), float(slopes.max())


@dataclass(frozen=True)
class LinearCost(ScheduleCost):
    """A schedule cost that is straight on each side.

    Parameters
    ----------
    early, late : float
        Minutes of cost for each minute early, and for each minute late.
    """

    shape: ClassVar[str] = "linear"
    early: float
    late: float

    def __post_init__(self) -> None:
        _check_rates(self.early, self.late)

    def __call__(self, time: ArrayLike) -> Floats:
        time = np.asarray(time, float)
        return np.asarray(np.maximum(-self.early * time, self.late * time))

    def slope(self, time: ArrayLike, side: Side) -> Floats:
        return np.where(_is_early(time, side), -self.early, self.late)

    def window_start(self, length: ArrayLike) -> Floats:
        return np.asarray(np.multiply(length, -self.late) / (self.early + self.late))


@dataclass(frozen=True)
class PowerCost(ScheduleCost):
    """A schedule cost of a factor times abs(t) ** exponent, in minutes.

    Parameters
    ----------
    early, late : float
        The factor before the preferred time, and after it.
    exponent : float
        From 1 to 10.
    """

    shape: ClassVar[str] = "power"
    early: float
    late: float
    exponent: float

    def __post_init__(self) -> None:
        _check_rates(self.early, self.late)
        require(1 <= self.exponent <= 10, f"exponent = {self.exponent}; give a number from 1 to 10")

    def __call__(self, time: ArrayLike) -> Floats:
        time = np.asarray(time, float)
        return np.asarray(np.where(time < 0, self.early, self.late) * abs(time) ** self.exponent)

    def slope(self, time: ArrayLike, side: Side) -> Floats:
        rate = np.where(_is_early(time, side), -self.early, self.late)
        return np.asarray(rate * self.exponent * np.abs(time) ** (self.exponent - 1.0))

    def window_start(self, length: ArrayLike) -> Floats:
        early_over_late: float = (self.late / self.early) ** (1 / self.exponent)
        return np.asarray(np.multiply(length, -early_over_late) / (1 + early_over_late))


@dataclass(frozen=True)
class TableCost(ScheduleCost):
    """A schedule cost that is straight between some points, and keeps its slope beyond them.

    Parameters
    ----------
    minutes : sequence of float
        From the preferred time, in rising order and with 0 among them.
    cost : sequence of float
        The minutes of cost at each.
    """

    shape: ClassVar[str] = "table"
    minutes: tuple[float, ...]
    cost: tuple[float, ...]

    def __post_init__(self) -> None:
        minutes = np.array(self.minutes, float)
        cost = np.array(self.cost, float)
        object.__setattr__(self, "minutes", tuple(minutes.tolist()))
        object.__setattr__(self, "cost", tuple(cost.tolist()))
        times = f"minutes = {quoted(minutes.tolist())}"
        costs = f"cost = {quoted(cost.tolist())}"
        both = f"{times} and {costs}"
        require(len(minutes) == len(cost), f"{both} differ in length; give one cost for each time")
        require(
            len(minutes) <= limits.COST_POINTS,
            f"minutes has {len(minutes):,} points; thin it to {limits.COST_POINTS:,} or fewer",
        )
        require(
            np.all(abs(minutes) <= limits.MINUTES) and np.all(abs(cost) <= limits.LARGEST),
            f"{both}; give finite numbers, and minutes within {limits.MINUTES:g} of 0",
        )
        require(np.all(np.diff(minutes) >= limits.SMALLEST), f"{times}; list them in rising order")
        require(
            np.any((minutes == 0) & (cost == 0)) and minutes[0] < 0 < minutes[-1],
            f"{both}; include the point (0, 0), with at least one point on each side",
        )
        require(
            np.all(self._slopes * np.where(minutes[:-1] < 0, -1, 1) >= limits.SMALLEST),
            f"{costs}; it must fall at every step up to minute 0 and rise at every step after",
        )

    @cached_property
    def _slopes(self) -> Floats:
        return np.diff(self.cost) / np.diff(self.minutes)

    @property
    def kinks(self) -> Floats:
        return np.array(self.minutes[1:-1])

    def reversed(self) -> "TableCost":
        # Subtracting from 0 keeps minute 0 from turning into -0.0.
        return TableCost(tuple(0 - time for time in self.minutes[::-1]), self.cost[::-1])

    def __call__(self, time: ArrayLike) -> Floats:
        return _extrapolate(time, np.array(self.minutes), np.array(self.cost))

    def slope(self, time: ArrayLike, side: Side) -> Floats:
        return self._slopes[np.searchsorted(self.kinks, np.asarray(time, float), side)]

    def window_start(self, length: ArrayLike) -> Floats:
        # Both ends of the window move linearly with its cost between the table's levels.
        minutes, cost = np.array(self.minutes), np.array(self.cost)
        levels = np.unique([*cost, 2 * cost.max()])
        starts = _extrapolate(levels, cost[minutes <= 0][::-1], minutes[minutes <= 0][::-1])
        ends = _extrapolate(levels, cost[minutes >= 0], minutes[minutes >= 0])
        return _extrapolate(length, ends - starts, starts)


def _check_rates(early: float, late: float) -> None:
    for key, value in (("early", early), ("late", late)):
        require(
            limits.SMALLEST <= value <= limits.LARGEST,
            f"{key} = {value}; give a finite number above 0 (at least {limits.SMALLEST:g}), "
            "so that the cost falls to the preferred time and then rises",
        )


def _is_early(time: ArrayLike, side: Side) -> ArrayLike:
    """Return whether each time is on the early side. Time 0 is, if it is seen from the left."""
    return np.less_equal(time, 0) if side == "left" else np.less(time, 0)


def _extrapolate(at: ArrayLike, xs: Floats, ys: Floats) -> Floats:
    """Interpolate as np.interp does, but carry the first and the last slope on beyond the ends."""
    at = np.asarray(at, float)
    before = np.minimum(at - xs[0], 0) * (ys[1] - ys[0]) / (xs[1] - xs[0])
    after = np.maximum(at - xs[-1], 0) * (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.asarray(np.interp(at, xs, ys) + before + after)
