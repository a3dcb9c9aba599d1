"""What a fit looks for: when commuters prefer to travel, and what the road can carry and store.

The *profile* is the distribution of preferred times, given as a weight at each of a few times. A
*capacity factor* multiplies a capacity that the scenario gives. The fit works with the logarithms
of both, and of the jam density, so that no step of the search can make any of them negative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sim.arrays import Floats


@dataclass(frozen=True, eq=False)
class Unknowns:
    """One point in the search.

    `log_profile` has the log of the profile's weight at each of `Search.profile_times`.

    In a fit to speeds, `log_factors` has the log of a capacity factor for each row in
    `active_bottlenecks`, in the same order. Travel times cannot say where a queue stands, so a fit
    to them has no `active_bottlenecks`, and one factor for the whole road.

    If the jam density is fitted, `log_density` has one number: the log of its ratio to the usual
    density. Otherwise it is empty.
    """

    log_profile: Floats
    log_factors: Floats
    active_bottlenecks: tuple[int, ...] = ()
    log_density: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def vector(self) -> Floats:
        """All the numbers in one array, as the minimiser needs them.

        The factors come last, so that no number changes its place when a bottleneck is added.
        """
        return np.concatenate([self.log_profile, self.log_density, self.log_factors])

    def with_vector(self, vector: Floats) -> "Unknowns":
        """Return the same unknowns with other values, which are laid out as in `vector`."""
        ends = np.cumsum([len(self.log_profile), len(self.log_density)])
        profile, density, factors = np.split(vector, ends)
        return replace(self, log_profile=profile, log_density=density, log_factors=factors)

    def filled(self, *, profile: float, density: float, factors: float) -> Floats:
        """Return a vector that has one value in all the places of each kind of unknown."""
        counts = len(self.log_profile), len(self.log_density), len(self.log_factors)
        return np.repeat([profile, density, factors], counts)

    def with_factors_changed(self, log_changes: Floats | float) -> "Unknowns":
        return replace(self, log_factors=self.log_factors + log_changes)

    def with_more_bottlenecks(self, rows: Sequence[int]) -> "Unknowns":
        """Add some rows to the active bottlenecks, each starting at its given capacity."""
        return replace(
            self,
            log_factors=np.concatenate([self.log_factors, np.zeros(len(rows))]),
            active_bottlenecks=(*self.active_bottlenecks, *rows),
        )

    def with_given_capacity(self, row: int) -> "Unknowns":
        """Put one active bottleneck back to the capacity that the scenario gives it."""
        log_factors = self.log_factors.copy()
        log_factors[self.active_bottlenecks.index(row)] = 0
        return replace(self, log_factors=log_factors)
