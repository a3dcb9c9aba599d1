"""A road: one line of sections, with their capacities and free-flow times, and no traffic.

Sections are listed from the road's end upstream, so section 0 is the last that a vehicle passes.
In the order of driving, a section has an exit, an on-ramp, a bottleneck, and then the *stretch*
that leads to the next section down::

    ... ---+-----+----[ ]--------------+-----+----[ ]--------------> the road's end
          exit  ramp  bottleneck      exit  ramp  bottleneck
          <------- section 1 -------> <------- section 0 ------->

A trip enters at a `ramp`, which is a section's index. Its `exit` is 0 for the road's end, and
otherwise the index of a section plus 1. So `exit` is also the index of the last bottleneck whose
capacity the trip uses.

Files and messages call a section a *row*, and number the rows from 1. The logit method's forward
pass numbers them so too, and calls them interchanges.

This is all that the engines and the forward pass know of the world. On any road, a trip uses the
bottlenecks between its ramp and its exit, as `place.py` lists them. Where it *waits* depends on the
road, and only `first_queue` and `last_queue` say that.

With point queues, a ramp's vehicles join the back of the queue at their section's bottleneck. With
spillback, that queue stands upstream of the ramp. So the ramp *merges*: it has a line of its own,
and its line and the mainline's share what the bottleneck can pass.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Bools, Floats, Ints, frozen
from sim.model.capacity import WAVE_SHARE, Capacity, CapacityBand, ResponsiveMeter
from sim.model.extensions import extension
from sim.model.place import Place, passes, route

USUAL_METER = ResponsiveMeter()
MILE = 1.609344  # km
JAM_DENSITY = 118.0  # vehicles a lane and km: the Highway Capacity Manual's
_SHORTEST_STRETCH = 0.1  # km
_EVEN_SHARE = 0.5  # the most of a merge that a ramp gets by default


class Section(NamedTuple):
    """One row of a road, without its traffic. `Ramp` describes the fields."""

    name: str
    capacity: float
    free_flow: float
    meter_rate: float | None = None
    ramp_capacity: float | None = None
    capacity_factor: float = 1.0
    lanes: float | None = None
    km: float | None = None
    merge_share: float | None = None


@dataclass(frozen=True)
class Road:
    """`Scenario` describes the fields that it shares with this class.

    `time_zero` is the clock time from which all other times count, in minutes after midnight. The
    road needs it because its capacity bands go by the clock.
    """

    sections: tuple[Section, ...]
    time_zero: float = 0.0
    capacity_factor: float = 1.0
    responsive_meter: ResponsiveMeter = USUAL_METER
    capacity_bands: tuple[CapacityBand, ...] = extension((), "a capacity_band")
    capacity_drop: float = extension(0.0, "a capacity_drop")
    jam_density: float | None = extension(None, "a jam density")

    # Capacities

    @cached_property
    def capacity(self) -> Floats:
        """mu_i: each bottleneck's usual capacity, in vehicles a minute, with all its factors."""
        own = (section.capacity * section.capacity_factor for section in self.sections)
        return frozen([capacity * self.capacity_factor for capacity in own])

    @cached_property
    def spare_capacity(self) -> Floats:
        """mubar_i: what a bottleneck can take beyond the one upstream."""
        return frozen(-np.diff(self.capacity, append=0))

    def capacity_at(self, ramp: int, place: str = "bottleneck", usual: float = np.inf) -> Capacity:
        """A rate through the day, with its bands.

        By default it is that of a section's bottleneck. For the `place` "ramp" or "meter", give the
        `usual` rate that holds outside the bands.
        """
        if place == "bottleneck":
            usual = float(self.capacity[ramp])
        bands = [band for band in self.capacity_bands if (band.ramp, band.place) == (ramp, place)]
        if not bands:
            return Capacity(usual)
        return Capacity.of(usual, bands, self.time_zero, self.sections[ramp].lanes)

    def is_changed_by(self, band: CapacityBand) -> bool:
        """Whether a band's rate differs from the usual one at its place."""
        section = self.sections[band.ramp]
        usual = {
            "bottleneck": float(self.capacity[band.ramp]),
            "ramp": section.ramp_capacity,
            "meter": section.meter_rate,
        }[band.place]
        return not (usual and math.isclose(band.rate(usual, section.lanes), usual))

    # Times and distances

    @cached_property
    def free_flow(self) -> Floats:
        """d_i: the minutes from each bottleneck to the road's end, on an empty road."""
        return frozen([section.free_flow for section in self.sections])

    @cached_property
    def drive(self) -> Floats:
        """The free-flow minutes along each stretch."""
        return frozen(np.diff(self.free_flow, prepend=0))

    def beyond(self, exit: ArrayLike) -> Floats:
        """The free-flow minutes from an exit on to the road's end."""
        return np.asarray(np.append(0, self.free_flow)[np.asarray(exit, np.int64)])

    @cached_property
    def km(self) -> Floats:
        """From each section to the road's end; NaN where the road has only minutes."""
        return frozen([np.nan if section.km is None else section.km for section in self.sections])

    @cached_property
    def length_shares(self) -> Floats:
        """Each stretch's share of the road's length, or without distances, of its free-flow time.

        A road that has no length at all counts as its last stretch.
        """
        lengths = np.diff(self.km, prepend=0)
        if np.isnan(lengths).any():
            lengths = self.drive
        return frozen(lengths / lengths.sum() if lengths.any() else np.arange(len(lengths)) == 0)

    @cached_property
    def has_lanes_and_distances(self) -> bool:
        return all(section.lanes and section.km is not None for section in self.sections)

    # Spillback

    @cached_property
    def has_spillback(self) -> bool:
        """Whether a queue takes up space, and so can hold up the bottleneck upstream of it."""
        return bool(self.jam_density)

    @cached_property
    def storage(self) -> Floats:
        """S_i: the vehicles that each stretch can hold.

        It is infinite for the stretch that leads to the road's end, and for all without spillback.
        """
        storage = np.full(len(self.sections), np.inf)
        if self.jam_density:
            lanes = np.array([section.lanes for section in self.sections[1:]], float)
            storage[1:] = self.jam_density * lanes * np.diff(self.km).clip(_SHORTEST_STRETCH)
        return frozen(storage)

    def wave_time(self, ramp: int) -> float:
        """The minutes in which space that is freed at a stretch's end travels back to its start."""
        highest = max(self.capacity_at(ramp).every_rate)
        return float(WAVE_SHARE * self.storage[ramp] / highest - self.drive[ramp])

    @cached_property
    def merges(self) -> Bools:
        """Which sections' ramps merge. With spillback all do, except that at the upstream end."""
        sections = np.arange(len(self.sections))
        return np.asarray((sections < sections[-1]) & self.has_spillback)

    def merge_share(self, ramp: int) -> float:
        """p: the share of a merge's flow that the ramp gets while both lines are waiting.

        By default the two share in proportion to their usual capacities. A meter plays no part.
        """
        section = self.sections[ramp]
        if section.merge_share:
            return section.merge_share
        if not section.ramp_capacity:
            return _EVEN_SHARE
        together = section.ramp_capacity + float(self.capacity[ramp + 1])
        return min(section.ramp_capacity / together, _EVEN_SHARE)

    # What a trip passes

    @cached_property
    def first_queue(self) -> Ints:
        """For each ramp, the index of the first bottleneck in whose queue its vehicles wait.

        That is the bottleneck of its own section, unless it merges. Its vehicles then do their
        waiting for that bottleneck on the ramp. If section 0 merges, no queue is left after that,
        which is given as -1.
        """
        return np.asarray(np.arange(len(self.sections)) - self.merges)

    @cached_property
    def last_queue(self) -> Ints:
        """For each exit, the index of the last bottleneck in whose queue its vehicles wait.

        With point queues, that is the last bottleneck that they use. With spillback, the queue of
        the next bottleneck stands on the stretch that leads to their exit. A stretch is one
        first-in-first-out line, so they wait in that queue too. They use none of that
        bottleneck's capacity, and pay no toll there.
        """
        exits = np.arange(len(self.sections) + 1)
        return np.maximum(exits - 1, 0) if self.has_spillback else exits

    @cached_property
    def final_drive(self) -> Floats:
        """For each exit, the free-flow minutes from leaving the last queue to arriving."""
        exits = np.arange(len(self.sections))
        return frozen(np.where(self.last_queue[exits] == exits, self.drive, 0))

    def queues_on(self, ramp: int, exit: int) -> list[Place]:
        """The places at which a trip may wait, in the order of driving."""
        _, *bottlenecks = route(int(self.first_queue[ramp]), int(self.last_queue[exit]))
        return [Place("ramp", ramp), *bottlenecks]

    def toll_points_on(self, ramp: int, exit: int) -> list[Place]:
        """The places whose capacity a trip uses, and whose tolls it pays, in the same order."""
        return route(ramp, exit)

    def waits_at(self, ramps: Ints, exits: Ints, place: Place) -> Bools:
        """Which of many trips have `place` among their `queues_on`."""
        if place.kind == "bottleneck":
            ramps = self.first_queue[ramps]
        return passes(ramps, self.last_queue[exits], place)

    def uses(self, ramps: Ints, exits: Ints, place: Place) -> Bools:
        """Which of many trips have `place` among their `toll_points_on`."""
        return passes(ramps, exits, place)

    def is_merge(self, place: Place) -> bool:
        """Whether a place is a bottleneck that a ramp and the mainline share.

        The ramp's vehicles pass it without standing in its queue.
        """
        return place.kind == "bottleneck" and bool(self.merges[place.ramp])

    def paid_on_entry(self, ramp: int) -> list[Place]:
        """The places whose tolls a trip pays on entering a ramp: that ramp, and its merge."""
        places = [Place("ramp", ramp)]
        if self.merges[ramp]:
            places.append(Place("bottleneck", ramp))
        return places

    def without_controls(self) -> "Road":
        """The road as traffic meets it with no policy, for telling whether two roads differ.

        Names and meters are gone, and so is any band that leaves its rate as it usually is. Every
        merge has its share stated. The clock matters only to bands, so a road with none left has a
        `time_zero` of 0.
        """
        shares = [self.merge_share(at) if merges else None for at, merges in enumerate(self.merges)]
        sections = tuple(
            section._replace(name="", meter_rate=None, merge_share=share)
            for section, share in zip(self.sections, shares, strict=True)
        )
        bands = tuple(
            band
            for band in self.capacity_bands
            if band.place != "meter" and self.is_changed_by(band)
        )
        return replace(
            self,
            sections=sections,
            capacity_bands=bands,
            responsive_meter=USUAL_METER,
            time_zero=self.time_zero if bands else 0,
        )
