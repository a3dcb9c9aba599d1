"""A tariff: the user's own timetable of tolls, as it would stand on a sign."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from sim import limits
from sim.errors import quoted, require
from sim.model.capacity import CapacityBand
from sim.model.clock import DAY, format_clock
from sim.model.place import Kind, Place


class Band(NamedTuple):
    """An amount from `start` up to `end`, in minutes after midnight, on every day.

    The amount is money, or else minutes at the reference value of time. A band with no `kind` or
    `ramp` of its own takes the tariff's.
    """

    start: float
    end: float
    amount: float
    in_money: bool = False
    kind: Kind | None = None
    ramp: int | None = None

    @property
    def length(self) -> float:
        """An end before the start is on the next day, and midnight to midnight is a whole one."""
        return (self.end - self.start) % DAY or DAY

    def __str__(self) -> str:
        return f"{format_clock(self.start)}-{format_clock(self.end) if self.end % DAY else '24:00'}"


AnyBand = TypeVar("AnyBand", Band, CapacityBand)


class Point(NamedTuple):
    """A breakpoint. Its time is after midnight if `daily`, and else from the preferred arrival."""

    place: Place
    time: float
    amount: float
    in_money: bool = False
    daily: bool = False


@dataclass(frozen=True)
class Tariff:
    """Bands or breakpoints. `ramps` is None for every ramp, and `scale` multiplies each amount.

    Commuters who choose their times meet each sudden step spread over `transition` minutes.
    `from_table` marks one that came by --tolls, and has no [[tariff]] to change.
    """

    name: str
    bands: tuple[Band, ...] = ()
    points: tuple[Point, ...] = ()
    kind: Kind = "ramp"
    ramps: tuple[int, ...] | None = None
    transition: float = 1.0
    scale: float = 1.0
    from_table: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        require(
            self.name and self.name == self.name.strip() and "+" not in self.name,
            f"name = {quoted(self.name)}; give one with no + in it, which joins a policy's terms, "
            "and no space at its ends",
        )
        require(not (self.bands and self.points), "has both bands and points; keep one of the two")
        require(
            len(self.bands) <= limits.TARIFF_BANDS,
            f"has {len(self.bands):,} bands, and the limit is {limits.TARIFF_BANDS:,}; merge some",
        )
        require(
            limits.SHORTEST_TRANSITION <= self.transition <= DAY / 2,
            f"transition_min = {self.transition:g}; give minutes from "
            f"{limits.SHORTEST_TRANSITION:g} to {DAY / 2:g}",
        )
        rows: list[Band | Point] = [*self.bands, *self.points]
        require(
            all(abs(row.amount * self.scale) <= limits.LARGEST for row in rows),
            f"every amount, times the scale, must be a number within {limits.LARGEST:g} of 0",
        )
        for band in self.bands:
            require(
                band.length < DAY or band.start % DAY == 0 or band.end - band.start == DAY,
                f"the band {band} starts as it ends; for the whole day, write 00:00 to 24:00",
            )
            require(
                (band.kind or self.kind) == "ramp" or band.ramp is not None or self.ramps,
                "a toll at a bottleneck needs its ramp, since a trip passes several and would pay "
                "at each; name the ramp or ramps that it stands after",
            )
        for place, points in self.points_by_place().items():
            times = [point.time for point in points]
            require(len(points) > 1, f"{place} has one breakpoint; a toll needs at least two")
            require(
                len({point.daily for point in points}) == 1 and np.all(np.diff(times) >= 0),
                f"give the breakpoints of {place} in rising order, all by time or all by time_min",
            )
            require(
                not points[0].daily or times[-1] - times[0] <= DAY,
                f"the breakpoints of {place} run for more than a day; a clock repeats daily",
            )

    @property
    def in_money(self) -> bool:
        in_bands = any(band.in_money for band in self.bands)
        return in_bands or any(point.in_money for point in self.points)

    @property
    def is_daily(self) -> bool:
        return bool(self.bands) or any(point.daily for point in self.points)

    def bands_by_place(self, ramps: int) -> dict[Place, list[Band]]:
        """The bands of each toll point on a road of `ramps` ramps, by time of day."""
        found: dict[Place, list[Band]] = {}
        for band in sorted(self.bands, key=lambda band: band.start % DAY):
            for ramp in (self.ramps or range(ramps)) if band.ramp is None else [band.ramp]:
                found.setdefault(Place(band.kind or self.kind, ramp), []).append(band)
        return dict(sorted(found.items()))

    def points_by_place(self) -> dict[Place, list[Point]]:
        found: dict[Place, list[Point]] = {}
        for point in self.points:
            found.setdefault(point.place, []).append(point)
        return found

    def overlap(self, ramps: int) -> tuple[Place, Band, Band] | None:
        """Two bands that hold at one place and time, if any do."""
        for place, bands in self.bands_by_place(ramps).items():
            for band, following, pause in with_pauses(bands):
                if pause < 0:
                    return place, band, following
        return None


def with_pauses(bands: Sequence[AnyBand]) -> Iterator[tuple[AnyBand, AnyBand, float]]:
    """Each of one place's bands, the next one round the clock, and the minutes between them."""
    for index, band in enumerate(bands, 1):
        following = bands[index % len(bands)]
        start = following.start % DAY + DAY * (index == len(bands))
        yield band, following, round(start - band.start % DAY - band.length, 9)
