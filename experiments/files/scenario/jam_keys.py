"""Convert the scenario file's keys about jams and detectors to a `Scenario`'s fields, and back.

They are the capacity drop, the jam density that spillback needs, the responsive meter's settings,
the observed speeds and counts, and the *capacity bands*, each of which changes a capacity for a
period of the day.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from experiments.files.keys.road_keys import MILE, Row, is_in_miles, per_hour
from experiments.files.keys.schema import CapacityBandTable, ReadingTable, ScenarioFile
from experiments.files.scenario.tariff_keys import clock_text
from sim import CapacityBand, Reading, ResponsiveMeter, Scenario
from sim.errors import index_of, located, notice, require
from sim.model.clock import DAY, minutes_from
from sim.model.road import USUAL_METER


def fields_of(file: ScenarioFile, names: Sequence[str], origin: float) -> dict[str, Any]:
    """Return these keys as arguments for `Scenario`.

    `names` are the ramps' names. `origin` is the preferred time in minutes after midnight, from
    which the readings' times are counted.
    """
    per_km, per_mile = file.jam_density_veh_km, file.jam_density_veh_mile
    require(
        not (per_km and per_mile), "jam_density_veh_km and jam_density_veh_mile clash; keep one"
    )
    jam_density = per_km or None
    if per_mile:
        jam_density = per_mile / MILE
    meter = file.responsive_meter
    bands = []
    for number, table in enumerate(file.capacity_band, 1):
        with located(f"capacity_band.{number}"):
            bands.append(_band(table, names))
    return {
        "capacity_bands": tuple(bands),
        "capacity_drop": file.capacity_drop,
        "jam_density": jam_density,
        "responsive_meter": ResponsiveMeter(
            meter.lowest_veh_h / 60, meter.full_min, meter.longest_wait_min
        ),
        "observed_speeds": tuple(
            _reading(row, row.speed_km_h, names, origin) for row in file.observed_speeds
        ),
        "observed_counts": tuple(
            _reading(row, row.vehicles, names, origin) for row in file.observed_counts
        ),
    }


def keys_of(scenario: Scenario, clock: Callable[[float], str]) -> Row:
    """Return these keys as a file has them. One that is not in use is empty or 0.

    `clock` writes minutes from the preferred time as a clock time.
    """
    keys: Row = {"capacity_drop": float(scenario.capacity_drop)}
    per_km = float(scenario.jam_density or 0)
    per_mile = round(per_km * MILE, 9)
    # Miles are used only if they give exactly the same density when the file is read again.
    if is_in_miles(scenario) and per_mile / MILE == per_km:
        keys["jam_density_veh_mile"] = per_mile
    else:
        keys["jam_density_veh_km"] = per_km
    keys["responsive_meter"] = _meter_keys(scenario.responsive_meter)
    keys["capacity_band"] = [band_row(band) for band in scenario.capacity_bands]
    keys["observed_speeds"] = _reading_rows(scenario.observed_speeds, "speed_km_h", clock)
    keys["observed_counts"] = _reading_rows(scenario.observed_counts, "vehicles", clock)
    return keys


def point_to_work_zones(varied: Iterable[Scenario], original: Scenario | None = None) -> None:
    """Give one notice if any of some scenarios is narrowed by `lanes`, as if for a work zone.

    `original` is the scenario from which they were varied, if any. If a band narrows that too, the
    user had this notice when it was loaded, and gets no second one.
    """
    if original and _has_narrowing_band(original):
        return
    if any(_has_narrowing_band(road) or _has_fewer_lanes(road, original) for road in varied):
        notice(
            "with fewer lanes, each keeps its usual capacity; for a work zone, in which the open "
            "lanes may carry less, use closed_lanes in a capacity_band, or a change such as "
            "ramp.2.closed_lanes@07:00-09:00=1"
        )


def _has_narrowing_band(scenario: Scenario) -> bool:
    return any(
        band.lanes and band.lanes < (scenario.ramps[band.ramp].lanes or 0)
        for band in scenario.capacity_bands
    )


def _managed_lane_count(scenario: Scenario) -> float:
    return sum(each.lanes for each in scenario.managed_lanes)


def _has_fewer_lanes(scenario: Scenario, original: Scenario | None) -> bool:
    if original and _managed_lane_count(scenario) > _managed_lane_count(original):
        return False  # a lane is converted, which is no work zone
    # Rows are matched by name, because a change of distance can put them in another order.
    usual = {ramp.name: ramp.lanes or 0 for ramp in original.ramps} if original else {}
    return any(ramp.lanes and ramp.lanes < usual.get(ramp.name, 0) for ramp in scenario.ramps)


def _meter_keys(meter: ResponsiveMeter) -> Row:
    """Return the responsive meter's settings, or none if they are the defaults."""
    if meter == USUAL_METER:
        return {}
    return {
        "lowest_veh_h": per_hour(meter.lowest),
        "full_min": float(meter.full),
        "longest_wait_min": float(meter.longest_wait),
    }


def _reading_rows(
    readings: Sequence[Reading], key: str, clock: Callable[[float], str]
) -> list[Row]:
    """Return the readings as the file's tables, with each one's value under `key`."""
    rows = []
    for reading in readings:
        row: Row = {}
        if reading.ramp is None:
            row["km_to_destination"] = float(reading.km or 0)
        else:
            row["ramp"] = reading.ramp + 1
        row["from"] = clock(reading.start)
        row["to"] = clock(reading.end)
        row[key] = float(reading.value)
        rows.append(row)
    return rows


def band_row(band: CapacityBand) -> Row:
    """Return a capacity band as the file's `capacity_band` table."""
    hourly = None if band.capacity is None else per_hour(band.capacity)
    rates = {
        "share": band.share,
        "lanes": band.lanes,
        "closed_lanes": band.closed_lanes,
        "capacity_veh_h": hourly,
    }
    return {
        "ramp": band.ramp + 1,
        "place": band.place,
        "from": clock_text(band.start),
        "to": clock_text(band.end),
        **{key: float(rate) for key, rate in rates.items() if rate is not None},
    }


def _band(table: CapacityBandTable, names: Sequence[str]) -> CapacityBand:
    return CapacityBand(
        ramp=index_of(table.ramp, names, "ramp"),
        start=table.start / 60,
        end=table.to / 60,
        share=table.share,
        lanes=table.lanes,
        capacity=None if table.capacity_veh_h is None else table.capacity_veh_h / 60,
        place=table.place,
        closed_lanes=table.closed_lanes,
    )


def _reading(row: ReadingTable, value: float, names: Sequence[str], origin: float) -> Reading:
    start = minutes_from(origin, round(row.start))
    length = round(row.to - row.start) / 60 % DAY
    require(length, "a detector's band ends when it starts; give it a later end")
    require(
        (row.ramp is None) != (row.km_to_destination is None),
        "give each detector a ramp or a km_to_destination",
    )
    ramp = None if row.ramp is None else index_of(row.ramp, names, "ramp")
    return Reading(row.km_to_destination, start, start + length, value, ramp)
