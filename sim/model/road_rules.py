"""The checks that a road must pass: of its order, capacity bands, capacity drop and spillback.

A `Scenario` calls `check_road` when it is built, so the engines and the solver can rely on them.
"""

from itertools import groupby

import numpy as np

from sim.errors import located, quoted, require
from sim.model.capacity import MOST_DROP, WAVE_SHARE, CapacityBand
from sim.model.clock import DAY
from sim.model.road import Road, Section
from sim.model.tariff import with_pauses

_SHORTEST_WAVE_TIME = 1e-6  # minutes


def check_road(road: Road) -> None:
    """Raise InputError unless traffic could use the road."""
    require(0 < road.capacity_factor < np.inf, "capacity_factor must be a number above 0")
    require(np.all(np.diff(road.free_flow) >= 0), "list the ramps nearest first")
    require(
        0 <= road.capacity_drop <= MOST_DROP,
        f"capacity_drop = {road.capacity_drop:g}; give a share from 0 to {MOST_DROP:g}, such "
        "as 0.07",
    )
    require(
        all(0 < value < np.inf for value in road.responsive_meter),
        "each value of responsive_meter must be a number above 0",
    )
    for number, band in enumerate(road.capacity_bands, 1):
        with located(f"capacity_band.{number}"):
            _check_band(band, road)
    _check_bands_together(road)
    if road.jam_density is not None:  # `has_spillback` would let a density of 0 go unchecked
        _check_spillback(road)


def closures_of(road: Road) -> list[CapacityBand]:
    """Return the bands during which nobody can pass."""
    return [band for band in road.capacity_bands if band.is_closure(road.sections[band.ramp].lanes)]


def _check_bands_together(road: Road) -> None:
    """Refuse bands that overlap at one place, or that shut it for the whole day."""
    closures = closures_of(road)
    in_order = sorted(
        road.capacity_bands, key=lambda band: (band.ramp, band.place, band.start % DAY)
    )
    for (ramp, place), together in groupby(in_order, lambda band: (band.ramp, band.place)):
        where = f"the {place} of {quoted(road.sections[ramp].name)}"
        bands = list(together)
        for band, following, pause in with_pauses(bands):
            require(pause >= 0, f"the bands {band} and {following} overlap at {where}; shorten one")
        shut = sum(band.length for band in bands if band in closures)
        require(shut < DAY, f"{where} is shut all day, so nobody could ever pass; shorten its band")


def _check_band(band: CapacityBand, road: Road) -> None:
    require(0 <= band.ramp < len(road.sections), f"there is no ramp of index {band.ramp}")
    require(band.place in ("bottleneck", "ramp", "meter"), 'give "bottleneck", "ramp" or "meter"')
    rates = band.share, band.lanes, band.closed_lanes, band.capacity
    given = [value for value in rates if value is not None]
    require(len(given) == 1, "give just one of share, lanes, closed_lanes and capacity_veh_h")
    require(0 <= given[0] < np.inf, f"its rate is {given[0]:g}; give a number, 0 or more")
    require(
        band.length < DAY or band.end - band.start == DAY,
        "it ends when it starts; give it a later end, or for the whole day write 00:00 to 24:00",
    )
    section = road.sections[band.ramp]
    require(
        band.lanes is None or (section.lanes and band.place == "bottleneck"),
        f"lanes are those of a bottleneck that has some, and this {band.place} has none; give "
        "share or capacity_veh_h",
    )
    require(
        band.share is None or band.place != "ramp" or section.ramp_capacity,
        f"{quoted(section.name)} has no ramp_capacity_veh_h to take a share of; give "
        "capacity_veh_h",
    )
    if band.closed_lanes is not None:
        _check_work_zone(band.closed_lanes, band.place, section)


def _check_work_zone(closed_lanes: float, place: str, section: Section) -> None:
    require(
        place == "bottleneck",
        f"closed_lanes are lanes of the mainline, and a {place} has none; give share or "
        "capacity_veh_h",
    )
    lanes = section.lanes or 0
    require(
        lanes,
        f"{quoted(section.name)} has no lanes to close; give that row lanes and a "
        "lane_capacity_veh_h in place of its capacity_veh_h, or give the band a share",
    )
    require(
        closed_lanes <= lanes,
        f"closed_lanes = {closed_lanes:g}, but {quoted(section.name)} has only {lanes:g}; close "
        "no more than that",
    )


def _check_spillback(road: Road) -> None:
    """Refuse a jam density that the road lacks the data for, or that is too low for its flows."""
    jam_density = road.jam_density or 0
    require(0 < jam_density < np.inf, "the jam density must be a number above 0")
    require(
        road.has_lanes_and_distances,
        "a jam density needs to know the room on each stretch; give every ramp its lanes, and a "
        "km_to_destination or miles_to_destination",
    )
    require(
        not road.capacity_drop,
        "a jam density and a capacity_drop cannot be solved together; keep one. A capacity that "
        "was measured in a jam is already the rate at which that jam discharges",
    )
    for index, section in enumerate(road.sections[1:], start=1):
        # A stretch must store more vehicles than are on it when it flows freely at capacity.
        # Otherwise its backward wave would have to cross it in no time at all.
        vehicles_at_capacity = max(road.capacity_at(index).every_rate) * road.drive[index]
        needed = jam_density * vehicles_at_capacity / (WAVE_SHARE * road.storage[index])
        require(
            road.wave_time(index) > _SHORTEST_WAVE_TIME,
            f"a jam density of {road.jam_density:g} a lane and km is too low for the road "
            f"after {quoted(section.name)} to carry its capacity; give over {needed:.3g}. A usual "
            "one is 118 a km, or 190 a mile",
        )
