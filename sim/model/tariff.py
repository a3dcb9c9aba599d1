"""A tariff: a user's own timetable of tolls, as it would stand on a sign.

A tariff is written in one of two ways. *Bands* are periods of the day, each with a fixed amount.
*Breakpoints* are pairs of a time and an amount, between which the toll changes along a straight
line. This module holds and checks what the user wrote. `sim.model.timetable` turns it into the toll
that each place charges.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from sim import limits
from sim.errors import InputError, quoted, require
from sim.model.capacity import CapacityBand
from sim.model.clock import DAY, format_period
from sim.model.place import MAIN, Kind, Place
from sim.model.road import MILE, Road

PerDistance: TypeAlias = Literal["km", "mile"]
PER_DISTANCE: tuple[PerDistance, ...] = ("km", "mile")


class Band(NamedTuple):
    """A period of every day in which a fixed amount is charged.

    It lasts from `start` up to `end`, in minutes after midnight. The amount is money if `in_money`
    is set, and otherwise minutes at the reference value of time. `kind` and `ramp` say where it is
    charged. A band that has none of its own takes the tariff's.

    An amount may be `per` km or mile, or for the whole "road". Each stretch then charges for its
    own length, at the bottleneck where it begins.
    """

    start: float
    end: float
    amount: float
    in_money: bool = False
    kind: Kind | None = None
    ramp: int | None = None
    per: Literal["km", "mile", "road"] | None = None

    def amount_at(self, place: Place, road: Road) -> float:
        """Return the amount that one place charges."""
        if not self.per:
            return self.amount
        length = {"km": road.km[-1], "mile": road.km[-1] / MILE, "road": 1}[self.per]
        return float(self.amount * length * road.length_shares[place.ramp])

    @property
    def length(self) -> float:
        """The minutes for which it lasts.

        An end before the start is on the next day, and midnight to midnight is a whole day.
        """
        return (self.end - self.start) % DAY or DAY

    def __str__(self) -> str:
        return format_period(self.start, self.end)


AnyBand = TypeVar("AnyBand", Band, CapacityBand)


class Point(NamedTuple):
    """A breakpoint: the amount that one place charges at one time.

    If `daily` is set, the time is in minutes after midnight, and the toll repeats every day.
    Otherwise it is in minutes from the preferred time. The amount is as for a `Band`. The place is
    on the main road, unless `facility` names another. A breakpoint may be `only_for` one group.
    """

    place: Place
    time: float
    amount: float
    in_money: bool = False
    daily: bool = False
    facility: str = MAIN
    only_for: int | None = None


@dataclass(frozen=True)
class Tariff:
    """A named timetable of tolls, which has either `bands` or breakpoints (`points`).

    `kind` and `ramps` say where the bands are charged, and `ramps` is None for every ramp. `scale`
    multiplies every amount.

    If a toll fell in an instant, a crowd would try to enter at that same instant. So for commuters
    who choose their times, each sudden step is spread over `transition` minutes.

    The groups in `free_for` pay none of it. Managed lanes charge what the main road does, unless it
    has breakpoints of their own. Likewise, a group with breakpoints of its own pays only those.

    `from_table` marks a tariff that was given by --tolls. Advice about it must name an option,
    since there is no [[tariff]] in the scenario's file to change.
    """

    name: str
    bands: tuple[Band, ...] = ()
    points: tuple[Point, ...] = ()
    kind: Kind = "ramp"
    ramps: tuple[int, ...] | None = None
    transition: float = 1.0
    scale: float = 1.0
    from_table: bool = field(default=False, compare=False)
    free_for: tuple[int, ...] = ()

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
        self._check_bands()
        self._check_points()

    def _check_bands(self) -> None:
        for band in self.bands:
            require(
                band.length < DAY or band.start % DAY == 0 or band.end - band.start == DAY,
                f"the band {band} starts as it ends; for the whole day, write 00:00 to 24:00",
            )
            require(
                not band.per or (band.kind or self.kind) == "bottleneck",
                "an amount by the km or the mile is charged on the mainline; remove its place",
            )
            is_placed = band.ramp is not None or self.ramps or band.per
            require(
                (band.kind or self.kind) == "ramp" or is_placed,
                "a toll at a bottleneck needs its ramp, since a trip passes several and would pay "
                "at each; name the ramp or ramps that it stands after",
            )

    def _check_points(self) -> None:
        payers = dict.fromkeys((point.facility, point.only_for) for point in self.points)
        for facility, _ in payers:
            require(
                facility == MAIN or (facility, None) in payers,
                f"every breakpoint on {quoted(facility)} is only for some group, but they must "
                "state all that is charged there; add rows for the others, with only_for empty",
            )
        by_place = (self.points_by_place(*payer).items() for payer in payers)
        for place, points in chain.from_iterable(by_place):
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

    def check_on(self, road: Road) -> None:
        """Raise InputError if the road lacks a place or a distance, or if two bands overlap."""
        require(
            np.isfinite(road.km).all() or not any(band.per in PER_DISTANCE for band in self.bands),
            "an amount by the km or the mile needs distances; give every ramp a km_to_destination "
            "or a miles_to_destination",
        )
        count = len(road.sections)
        for place in {*self.bands_by_place(count), *(point.place for point in self.points)}:
            require(0 <= place.ramp < count, f"there is no {place}; give 1 to {count}")
        if overlap := self.overlap(count):
            place, one, other = overlap
            raise InputError(f"the bands {one} and {other} overlap at {place}; shorten one")

    @property
    def in_money(self) -> bool:
        """Whether any amount is money, so that charging it needs a value of time."""
        in_bands = any(band.in_money for band in self.bands)
        return in_bands or any(point.in_money for point in self.points)

    @property
    def is_daily(self) -> bool:
        """Whether any of its tolls goes by the time of day, and so repeats every day."""
        return bool(self.bands) or any(point.daily for point in self.points)

    def bands_by_place(self, ramps: int) -> dict[Place, list[Band]]:
        """Return each toll point's bands in order of their start, on a road of `ramps` ramps."""
        default_ramps = self.ramps or range(ramps)
        found: dict[Place, list[Band]] = {}
        for band in sorted(self.bands, key=lambda band: band.start % DAY):
            charged_ramps = default_ramps if band.ramp is None else [band.ramp]
            for ramp in charged_ramps:
                found.setdefault(Place(band.kind or self.kind, ramp), []).append(band)
        return dict(sorted(found.items()))

    def points_by_place(
        self, facility: str = MAIN, only_for: int | None = None
    ) -> dict[Place, list[Point]]:
        found: dict[Place, list[Point]] = {}
        for point in self.points:
            if (point.facility, point.only_for) == (facility, only_for):
                found.setdefault(point.place, []).append(point)
        return found

    @property
    def facilities(self) -> list[str]:
        """The names of the facilities on which it has breakpoints."""
        return list(dict.fromkeys(point.facility for point in self.points))

    @property
    def groups(self) -> list[int]:
        """The groups that pay otherwise than the rest."""
        with_own_points = {point.only_for for point in self.points if point.only_for is not None}
        return sorted({*self.free_for, *with_own_points})

    def on(self, facility: str, group: int | None) -> "Tariff":
        """Return what one group pays on one facility, as a tariff for everyone on a lone road.

        A `group` of None stands for all those that have no rule of their own.
        """
        points = self.points_by_place(facility, group) or self.points_by_place(facility)
        plain = (
            point._replace(facility=MAIN, only_for=None)
            for point in chain.from_iterable(points.values())
        )
        pays = group not in self.free_for
        bands = self.bands if pays and facility == MAIN else ()
        return replace(self, bands=bands, points=tuple(plain) if pays else (), free_for=())

    def overlap(self, ramps: int) -> tuple[Place, Band, Band] | None:
        """Return a place and two bands that overlap there, or None if no bands do."""
        for place, bands in self.bands_by_place(ramps).items():
            for band, following, pause in with_pauses(bands):
                if pause < 0:
                    return place, band, following
        return None


def with_pauses(bands: Sequence[AnyBand]) -> Iterator[tuple[AnyBand, AnyBand, float]]:
    """Yield each band, the one that follows it, and the minutes of pause between the two.

    The bands must be those of one place, in order of their start. The last is followed by the first
    of the next day. A negative pause means that the two overlap.
    """
    for index, band in enumerate(bands):
        if index + 1 < len(bands):
            following = bands[index + 1]
            next_start = following.start % DAY
        else:
            following = bands[0]
            next_start = following.start % DAY + DAY
        pause = next_start - band.start % DAY - band.length
        yield band, following, round(pause, 9)  # so that round-off is not taken for an overlap
