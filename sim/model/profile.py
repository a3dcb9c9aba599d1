"""How preferred times are spread among the commuters of a group.

Without a profile, everyone in a group would like to travel at the same minute. With one, their
preferred times are spread around that minute. The logit method cuts the spread into *cells*, which
are short ranges of preferred time, and treats all the commuters of a cell alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim import limits
from sim.arrays import Floats
from sim.errors import require

_FEWEST_CELLS = 3
_QUANTILE_CELLS = 2000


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
        """Return a normal curve with a standard deviation of `spread` minutes, cut off at three."""
        deviations = np.linspace(-3, 3, 241)
        weights = np.exp(-(deviations**2) / 2)
        return cls(tuple((spread * deviations).tolist()), tuple(weights.tolist()), spread)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and the last time that anyone prefers."""
        # The density is above 0 right up to the points on either side of those with a weight.
        weighted = np.flatnonzero(self.weights)
        first = max(weighted[0] - 1, 0)
        last = min(weighted[-1] + 1, len(self.times) - 1)
        return self.times[first], self.times[last]

    def cells(self, widest: float) -> tuple[Floats, Floats]:
        """Cut the profile into equal cells, and return each one's time and share of commuters.

        No cell is wider than `widest` minutes. Cells with nobody in them are left out.
        """
        first, last = self.span
        cell_count = max(int(np.ceil((last - first) / widest)), _FEWEST_CELLS)
        edges = np.linspace(first, last, cell_count + 1)

        # Cut again at the profile's own points, into pieces on which the density is straight.
        cuts = np.union1d(edges, np.clip(self.times, first, last))
        middle = (cuts[:-1] + cuts[1:]) / 2
        length = np.diff(cuts)
        density = np.interp(middle, self.times, self.weights)
        # The rise over a piece is read from inside it, since the density may jump at its ends.
        rise = 4 * (np.interp(middle + length / 4, self.times, self.weights) - density)

        cell_of_piece = np.searchsorted(edges, middle) - 1
        mass = np.bincount(cell_of_piece, weights=density * length)
        piece_moments = (density * middle + rise * length / 12) * length
        moment = np.bincount(cell_of_piece, weights=piece_moments)
        used = mass > 0

        # Putting each cell at its middle would widen the profile, and putting it at its centre of
        # mass would narrow it by as much. So its time is halfway between the two.
        centres_of_mass = moment[used] / mass[used]
        cell_middles = ((edges[:-1] + edges[1:]) / 2)[used]
        return (centres_of_mass + cell_middles) / 2, mass[used] / mass.sum()

    def quantiles(self, shares: Floats) -> Floats:
        """Return the time before which each of some shares of commuters would like to travel."""
        times, mass = self.cells(np.ptp(self.span) / _QUANTILE_CELLS)
        return np.interp(shares, mass.cumsum() - mass / 2, times)
