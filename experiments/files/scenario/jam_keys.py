"""The keys of a road that jams, and of its detectors: from a file to a Scenario, and back."""

from collections.abc import Callable, Sequence
from typing import Any

from experiments.files.keys.road_keys import MILE, Row, is_in_miles, per_hour
from experiments.files.keys.schema import CapacityBandTable, ReadingTable, ScenarioFile
from experiments.files.scenario.tariff_keys import clock_text
from sim import CapacityBand, Reading, ResponsiveMeter, Scenario
from sim.errors import index_of, located, require
from sim.model.clock import DAY, minutes_from
from sim.model.road import USUAL_METER


def fields_of(file: ScenarioFile, names: Sequence[str], origin: float) -> dict[str, Any]:
    per_km, per_mile = file.jam_density_veh_km, file.jam_density_veh_mile
    require(
        not (per_km and per_mile), "jam_density_veh_km and jam_density_veh_mile clash; keep one"
    )
    bands, meter = [], file.responsive_meter
    for number, table in enumerate(file.capacity_band, 1):
        with located(f"capacity_band.{number}"):
            bands.append(_band(table, names))
    return {
        "capacity_bands": tuple(bands),
        "capacity_drop": file.capacity_drop,
        "jam_density": per_km or (per_mile or 0) / MILE or None,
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
    """Each is empty or 0 where it is not in use."""
    meter, density = scenario.responsive_meter, float(scenario.jam_density or 0)
    per_mile = round(density * MILE, 9)
    in_miles = is_in_miles(scenario) and per_mile / MILE == density

    def rows(readings: Sequence[Reading], key: str) -> list[Row]:
        return [
            ({"km_to_destination": float(km or 0)} if ramp is None else {"ramp": ramp + 1})
            | {"from": clock(start), "to": clock(end), key: float(value)}
            for km, start, end, value, ramp in readings
        ]

    return {
        "capacity_drop": float(scenario.capacity_drop),
        **({"jam_density_veh_mile": per_mile} if in_miles else {"jam_density_veh_km": density}),
        "responsive_meter": meter != USUAL_METER
        and {
            "lowest_veh_h": per_hour(meter.lowest),
            "full_min": float(meter.full),
            "longest_wait_min": float(meter.longest_wait),
        },
        "capacity_band": [band_row(band) for band in scenario.capacity_bands],
        "observed_speeds": rows(scenario.observed_speeds, "speed_km_h"),
        "observed_counts": rows(scenario.observed_counts, "vehicles"),
    }


def band_row(band: CapacityBand) -> Row:
    hourly = band.capacity and per_hour(band.capacity)
    rates = {"share": band.share, "lanes": band.lanes, "capacity_veh_h": hourly}
    return {
        "ramp": band.ramp + 1,
        "place": band.place,
        "from": clock_text(band.start),
        "to": clock_text(band.end),
        **{key: float(rate) for key, rate in rates.items() if rate is not None},
    }


def _band(table: CapacityBandTable, names: Sequence[str]) -> CapacityBand:
    ramp, hourly = index_of(table.ramp, names, "ramp"), table.capacity_veh_h
    rates = table.share, table.lanes, hourly and hourly / 60
    return CapacityBand(ramp, table.start / 60, table.to / 60, *rates, table.place)


def _reading(row: ReadingTable, value: float, names: Sequence[str], origin: float) -> Reading:
    start, length = minutes_from(origin, round(row.start)), round(row.to - row.start) / 60 % DAY
    require(length, "a detector's band ends when it starts; give it a later end")
    require(
        (row.ramp is None) != (row.km_to_destination is None),
        "give each detector a ramp or a km_to_destination",
    )
    ramp = None if row.ramp is None else index_of(row.ramp, names, "ramp")
    return Reading(row.km_to_destination, start, start + length, value, ramp)
