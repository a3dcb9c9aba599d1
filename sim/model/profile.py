"""How preferred times are spread among commuters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim import limits
from sim.arrays import Floats
from sim.errors import require


@dataclass(frozen=True)
class Profile:
    """A density of preferred times, straight between its points and 0 outside them.

    Parameters
    ----------
    times : tuple of float
        Minutes from a group's own preferred time, in rising order.
    weights : tuple of float
        The density at each, on any scale.
    spread : float, optional
        The standard deviation in minutes, where `Profile.normal` made it.
    """

    times: tuple[float, ...]
    weights: tuple[float, ...]
    spread: float = 0.0

    def __post_init__(self) -> None:
        require(
            2 <= len(self.times) == len(self.weights) <= limits.PROFILE_POINTS,
            f"give 2 to {limits.PROFILE_POINTS:,} points, each with a time and a weight",
        )
        require(
            np.all(np.diff(self.times) >= 0) and np.isfinite(self.times).all(),
            "give its times in rising order, within 12 hours of the preferred time",
        )
        require(
            min(self.weights) >= 0 and 0 < np.trapezoid(self.weights, self.times) < np.inf,
            "give weights of 0 or more, some of them above 0, over some length of time",
        )

    @classmethod
    def normal(cls, spread: float) -> "Profile":
        """A bell, cut at three standard deviations of `spread` minutes."""
        deviations = np.linspace(-3, 3, 241)
        weights = np.exp(-(deviations**2) / 2)
        return cls(tuple((spread * deviations).tolist()), tuple(weights.tolist()), spread)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and the last time that anyone prefers."""
        used = np.flatnonzero(self.weights)
        return self.times[max(used[0] - 1, 0)], self.times[min(used[-1] + 1, len(self.times) - 1)]

    def cells(self, widest: float) -> tuple[Floats, Floats]:
        """A time and a share for each of some equal cells."""
        first, last = self.span
        edges = np.linspace(first, last, max(int(np.ceil((last - first) / widest)), 3) + 1)
        marks = np.union1d(edges, np.clip(self.times, first, last))
        middle, length = (marks[:-1] + marks[1:]) / 2, np.diff(marks)
        density = np.interp(middle, self.times, self.weights)
        rise = 4 * (np.interp(middle + length / 4, self.times, self.weights) - density)
        cell = np.searchsorted(edges, middle) - 1
        mass = np.bincount(cell, density * length)
        moment = np.bincount(cell, (density * middle + rise * length / 12) * length)
        used = mass > 0
        # Middles alone would widen the profile, and centres of mass narrow it by as much.
        times = (moment[used] / mass[used] + ((edges[:-1] + edges[1:]) / 2)[used]) / 2
        return times, mass[used] / mass.sum()

    def quantiles(self, shares: Floats) -> Floats:
        """The time before which each share of commuters would like to be."""
        times, mass = self.cells(np.ptp(self.span) / 2000)
        return np.interp(shares, mass.cumsum() - mass / 2, times)
