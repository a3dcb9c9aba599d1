"""What was seen on the real road, and what a fit made of it.

A fit is given travel times from end to end, or speeds by detector, and perhaps counts by detector.
The scenario keeps them, so that it can be fitted again and its results can say what they rest on.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sim.model.scenario import Scenario


class Observation(NamedTuple):
    """How long the whole road took, for those who entered at its upstream end in some period.

    Parameters
    ----------
    start, end : float
        Minutes from the preferred time; the same, for one moment.
    minutes : float
        The travel time; or with `is_worst`, the delay over free flow.
    is_worst : bool, default False
        Whether this is the worst delay of all, and when it was met.
    """

    start: float
    end: float
    minutes: float
    is_worst: bool = False


class Reading(NamedTuple):
    """What one detector measured over some period.

    Parameters
    ----------
    km : float or None
        From the detector to the road's end; None if it is placed by `ramp`.
    start, end : float
        Minutes from the preferred time.
    value : float
        The mean speed in km an hour, or the vehicles counted.
    ramp : int, optional
        The index of the row that it stands just after, if that is how it was placed.
    """

    km: float | None
    start: float
    end: float
    value: float
    ramp: int | None = None


class FitMisses(NamedTuple):
    """The root mean squares of a fit's misses, under their names in its summary and its file.

    In order, the four are of the time from end to end, the delay from the upstream end to each row,
    the detectors' speeds, and their counts (as a share). One that is not known is None.
    """

    rms_min: float | None = None
    place_rms_min: float | None = None
    speed_rms_km_h: float | None = None
    count_rms: float | None = None


@dataclass(frozen=True)
class FitRecord:
    """What a fitted scenario remembers of its fit, beside the observations themselves.

    Parameters
    ----------
    measured_rows : tuple of int, optional
        The active bottlenecks, whose capacity the fit measured. Of any other row it showed only
        that it can carry what it carried. None if the scenario does not say.
    given_rows : tuple of int
        The rows whose capacity a change has stated outright since, so that it owes the fit nothing.
    stopped : str, optional
        What cut the search short, if anything did.
    original : Scenario, optional
        The scenario as it was fitted, if it has been changed since.
    fitted_density : float, optional
        The jam density that the fit found; None if it was given one. While the scenario still has
        this density, a new fit looks for it again.
    misses : FitMisses, optional
        How far the model missed the observations when it was fitted, if the scenario says.
    """

    measured_rows: tuple[int, ...] | None = None
    given_rows: tuple[int, ...] = ()
    stopped: str | None = None
    original: Scenario | None = None
    fitted_density: float | None = None
    misses: FitMisses | None = None


@dataclass(frozen=True)
class Observations:
    """All that a scenario has of the real road. `Scenario` describes the fields."""

    observed: tuple[Observation, ...] = ()
    observed_speeds: tuple[Reading, ...] = ()
    observed_counts: tuple[Reading, ...] = ()
    fit_record: FitRecord = field(default=FitRecord(), compare=False)

    @cached_property
    def is_fitted(self) -> bool:
        """Whether there are travel times or speeds, without which nothing can be fitted."""
        return bool(self.observed or self.observed_speeds)

    @property
    def hours(self) -> tuple[float, float] | None:
        """The first and the last time that was observed. One worst delay covers no hours."""
        periods = [(row.start, row.end) for row in self.observed if not row.is_worst]
        periods += [(row.start, row.end) for row in (*self.observed_speeds, *self.observed_counts)]
        if not periods:
            return None
        starts, ends = zip(*periods, strict=True)
        return min(starts), max(ends)
