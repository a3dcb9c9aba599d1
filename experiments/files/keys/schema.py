"""What a scenario file may hold, and what to say when it holds something else.

Each Pydantic model here is one kind of TOML table, and `ScenarioFile` is the whole file. They check
each value by itself, in the file's own units. Rules that involve several keys are checked later, as
the Scenario is built.

Pydantic's own messages are never shown. `validate` reports one error, with the key, its value and a
*remedy*, which says what to write instead.
"""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from experiments.files.sheets.source import TableFile
from sim import InputError, ManagedLanes, ParallelRoad, limits
from sim.errors import quoted, suggestion
from sim.model.capacity import MOST_DROP
from sim.model.clock import DAY, NO_DATES, date_part, parse_clock
from sim.model.commuters import REST_OF_TRIP
from sim.model.observations import FitMisses
from sim.model.place import MAIN
from sim.model.road import USUAL_METER
from sim.model.values_of_time import USUAL_SPREAD, WIDEST_SPREAD

_RANGE = f"from {limits.SMALLEST:g} to {limits.LARGEST:g}"
# The remedy for a bad value, by its key. `_remedy_for` knows the keys that have a second meaning.
REMEDIES = {
    "name": 'give text in quotes, such as "Inner"',
    "preferred_arrival": 'give a clock time, such as "08:30"',
    "ramps_file": 'give a path in quotes, such as "ramps.csv"',
    "schedule_cost": "add a [schedule_cost] table, such as early = 0.5 and late = 2.0",
    "group": "start each group with [[group]], in double brackets",
    "ramp": "start each ramp with [[ramp]], in double brackets, or name a ramps_file",
    "shape": 'give "linear", "power" or "table"',
    "early": "give the cost of a minute early, a finite number above 0",
    "late": "give the cost of a minute late, a finite number above 0",
    "exponent": "give a number from 1 to 10",
    "minutes": "give a list of finite numbers, such as [-30, 0, 10]",
    "cost": "give a list of finite numbers, such as [15, 0, 20]",
    "beta": f"give a number above 0 ({_RANGE}), such as 1.0",
    "capacity_veh_h": f"give vehicles an hour, a number above 0 ({_RANGE})",
    "meter_veh_h": f"give vehicles an hour, a number above 0 ({_RANGE}), or leave it out",
    "minutes_to_destination": f"give minutes, a number from 0 to {limits.MINUTES:g}",
    "demand": f"give vehicles, one number a group, each 0 or more (0, or {_RANGE})",
    "value_of_time": f"give money for a vehicle-hour, a number above 0 ({_RANGE})",
    "currency": 'give a label in quotes, such as "$" or "kr"',
    "tariff": "start each tariff with [[tariff]], in double brackets",
    "place": 'give "ramp" or "bottleneck"',
    "ramps": 'give a list of numbers or names, such as [2, "Outer"], or leave it out for all',
    "bands": 'give a list such as [{ from = "07:00", to = "09:00", amount = 3.0 }]',
    "points": 'give a list such as [{ place = "ramp", ramp = 1, time = "07:00", toll_min = 0 }]',
    "file": 'give a path in quotes, such as "tariff.csv"',
    "from": 'give a clock time, such as "07:00"',
    "to": 'give a clock time, such as "09:00"',
    "time": 'give a clock time, such as "07:00"',
    "time_min": "give minutes from the preferred arrival",
    "amount": "give money, a number such as 3.0 with no currency sign",
    "toll_min": "give minutes of travel time, a finite number",
    "transition_min": "give the minutes over which a step is spread, such as 1",
    "scale": "give a finite number, such as 1.5",
    "preferred_departure": 'give a clock time, such as "17:00"',
    "logit_scale_min": "give minutes, such as 10, or 0 for commuters who never miss the best time",
    "preferred_spread_min": "give a standard deviation in minutes, from 0 to 240",
    "preferred_profile": 'give a list such as [{ time = "07:00", weight = 0 }, ...]',
    "weight": "give a number, 0 or more",
    "speed_km_h": f"give kilometres an hour, a number above 0 ({_RANGE})",
    "speed_mph": f"give miles an hour, a number above 0 ({_RANGE})",
    "km_to_destination": "give kilometres to the road's end, a number 0 or more",
    "miles_to_destination": "give miles to the road's end, a number 0 or more",
    "lanes": "give the number of lanes after the ramp, above 0",
    "lane_capacity_veh_h": f"give vehicles an hour in one lane, a number above 0 ({_RANGE})",
    "ramp_capacity_veh_h": f"give vehicles an hour, a number above 0 ({_RANGE}), or leave it out",
    "merge_share": "give the ramp's share of its merge, above 0 and below 1, such as 0.25",
    "leaving": "give the vehicles that exit here, 0 or more: one number, or one a group",
    "capacity_factor": "give a number above 0, such as 0.95",
    "elasticity": "give a number from 0 to 10, such as 0.5; it has no minus sign here",
    "growth": "give demand as a multiple of today's, above 0, such as 1.15 for 15% more",
    "rest_of_trip_min": "give the minutes that a trip costs off this road, such as 20",
    "observed": 'give a list such as [{ from = "07:00", to = "07:30", minutes = 21.5 }]',
    "worst_delay_min": "give minutes over free flow, 0 or more",
    "share": "give a share of all the vehicles, from 0 to 1",
    "columns": 'give the file\'s own heading for some keys, as in { demand = "On-ramp 06-10" }',
    "path": 'give a path in quotes, such as "trips.csv"',
    "where": 'give the value to keep for some headings, as in { period = "AM" }',
    "trips_file": 'give a path in quotes, such as "trips.csv"',
    "trip": 'give a list such as [{ from = 4, to = "end", group = 1, vehicles = 900 }]',
    "capacity_drop": "give a share from 0 to 0.2, such as 0.07",
    "jam_density_veh_km": "give the vehicles on a km of one lane at a standstill, such as 118",
    "jam_density_veh_mile": "give the vehicles on a mile of one lane at a standstill, such as 190",
    "capacity_band": "start each band with [[capacity_band]], in double brackets",
    "responsive_meter": "give a table such as { lowest_veh_h = 240, longest_wait_min = 4 }",
    "lowest_veh_h": "give vehicles an hour, a number above 0",
    "full_min": "give minutes, a number above 0",
    "longest_wait_min": "give minutes, a number above 0 and up to 120",
    "observed_speeds": (
        "give rows of km_to_destination, from, to and speed_km_h, as fit writes them"
    ),
    "observed_counts": "give rows of km_to_destination, from, to and vehicles, as fit writes them",
    **dict.fromkeys(("measured_rows", "given_rows"), "give a list of rows' numbers, such as [2]"),
    **dict.fromkeys(
        ("fit", "stopped", "added_keys", "replaced", "fitted_density_veh_km"),
        "leave it as qrpsim wrote it, or remove it",
    ),
    **dict.fromkeys(FitMisses._fields, "leave it as qrpsim wrote it, or remove it"),
    "parallel_road": "start each with [[parallel_road]], in double brackets",
    "spare_capacity_veh_h": (
        "give the vehicles an hour that it has room for, above 0: one number, or one for each row"
    ),
    "other_traffic_veh_h": "give the vehicles an hour that use it anyway, 0 or more",
    "access_min": "give the minutes that it costs to use it, such as 2",
    "threshold_min": f"give minutes, {limits.LEAST_THRESHOLD:g} or more, such as 3",
    "groups": 'give the groups that may use it, such as ["Solo"], or "all"',
    "managed_lanes": "start each with [[managed_lanes]], in double brackets",
    "free_for": 'give the groups that do not pay, such as ["Carpool"]',
    "only_for": "give a group's number or name",
    "toll": "give money for the whole length, a number such as 0.5 with no currency sign",
    "max_toll": "give money for the whole length, a number such as 15 with no currency sign",
    "max_toll_min": "give minutes of travel time, a finite number",
    "target_veh_h": "give the vehicles an hour in one lane, such as 1600, or 0 for no target",
    "amount_per_km": "give money for a km, a number such as 0.2 with no currency sign",
    "amount_per_mile": "give money for a mile, a number such as 0.3 with no currency sign",
    "value_of_time_spread": (
        f"give the sigma of a lognormal, from 0 to {WIDEST_SPREAD:g}, such as {USUAL_SPREAD:g}"
    ),
    "occupancy": "give the people in a vehicle, 1 or more",
    "facility": 'give a facility\'s name, or "main" for the main road',
    "vehicles": f"give a number, 0 or more (0, or {_RANGE})",
}


_CAPACITY_BAND_REMEDIES = {
    "ramp": "give a ramp's number or name",
    "place": 'give "bottleneck", "ramp" or "meter"',
    "share": "give a share of the usual rate, 0 or more, such as 0.6",
    "lanes": "give the lanes that are open, 0 or more",
    "closed_lanes": "give the lanes that the work zone closes, 0 or more",
    "capacity_veh_h": "give vehicles an hour, 0 or more",
}


def _clock(value: object) -> float:
    """Return a clock time as seconds after midnight."""
    if (seconds := parse_clock(value)) is None:
        raise ValueError
    return seconds


def _daily_clock(value: object) -> float:
    """Return the start or the end of a band, which holds on every day and so can have no date."""
    if date_part(value):
        raise InputError(NO_DATES)
    return _clock(value)


def _seconds(value: object) -> int:
    """Return a clock time as whole seconds within one day, so that 24:00 is 0."""
    return round(_clock(value)) % (60 * DAY)


def _zero_or_size(value: float) -> float:
    if value and not limits.SMALLEST <= value <= limits.LARGEST:
        raise ValueError
    return value


def _listed(value: object) -> object:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list) else [value]


Size = Annotated[float, Field(ge=limits.SMALLEST, le=limits.LARGEST)]
Seconds = Annotated[int, BeforeValidator(_seconds)]
Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
Clock = Annotated[float, BeforeValidator(_clock)]
DailyClock = Annotated[float, BeforeValidator(_daily_clock)]
Amount = Annotated[float, Field(ge=-limits.LARGEST, le=limits.LARGEST)]
Length = Annotated[float, Field(ge=0, le=limits.MINUTES)]
Minutes = Annotated[float, Field(ge=-limits.MINUTES, le=limits.MINUTES)]
Miss = Annotated[float, Field(ge=0)]
Threshold = Annotated[float, Field(ge=limits.LEAST_THRESHOLD, le=limits.MINUTES)]
Spread = Annotated[float, Field(ge=0, le=WIDEST_SPREAD)]
Count = Annotated[float, AfterValidator(_zero_or_size)]
Counts = Annotated[list[Count], BeforeValidator(_listed)]
Groups = Annotated[list[int | str], BeforeValidator(_listed)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class FileTable(_Table):
    """A table in another file: its path, the rows to keep, and what its headings mean."""

    path: str
    where: dict[str, str | int | float] = {}
    columns: dict[str, str | list[str]] = {}

    def under(
        self, key: str, folder: Path, columns: Mapping[str, str | list[str]] | None = None
    ) -> TableFile:
        """Return the file to read, for a scenario in `folder` that names it under `key`.

        `columns` are any headings that the scenario gives outside this table. Its own override
        them.
        """
        named = {**(columns or {}), **self.columns}
        ignored = named.pop("ignore", [])
        return TableFile(
            folder / self.path,
            {heading: str(value) for heading, value in self.where.items()},
            {name: str(heading) for name, heading in named.items()},
            [ignored] if isinstance(ignored, str) else ignored,
            key,
            self.path,
        )


File = Annotated[
    FileTable, BeforeValidator(lambda file: {"path": file} if isinstance(file, str) else file)
]


class CostTable(_Table):
    shape: str = "linear"
    early: float | None = None
    late: float | None = None
    exponent: float | None = None
    minutes: list[float] | None = None
    cost: list[float] | None = None


class GroupTable(_Table):
    name: Name = ""
    beta: Size | None = None
    early: Size | None = None
    late: Size | None = None
    preferred_arrival: Seconds | None = None
    preferred_departure: Seconds | None = None
    value_of_time: Size | None = None
    share: Annotated[float, Field(ge=0, le=1)] | None = None
    value_of_time_spread: Spread | None = None
    occupancy: Annotated[float, Field(ge=1, le=limits.LARGEST)] = 1


class RampTable(_Table):
    name: Name = ""
    capacity_veh_h: Size | None = None
    lanes: Size | None = None
    lane_capacity_veh_h: Size | None = None
    minutes_to_destination: Length | None = None
    km_to_destination: Length | None = None
    miles_to_destination: Length | None = None
    speed_km_h: Size | None = None
    speed_mph: Size | None = None
    demand: Counts | None = None
    leaving: Counts | None = None
    meter_veh_h: Size | None = None
    ramp_capacity_veh_h: Size | None = None
    capacity_factor: Size | None = None
    merge_share: Annotated[float, Field(ge=limits.SMALLEST, lt=1)] | None = None


class CapacityBandTable(_Table):
    ramp: int | str
    place: Literal["bottleneck", "ramp", "meter"] = "bottleneck"
    start: DailyClock = Field(alias="from")
    to: DailyClock
    share: Count | None = None
    lanes: Count | None = None
    closed_lanes: Count | None = None
    capacity_veh_h: Count | None = None


class MeterTable(_Table):
    lowest_veh_h: Size = 60 * USUAL_METER.lowest
    full_min: Size = USUAL_METER.full
    longest_wait_min: Annotated[float, Field(gt=0, le=120)] = USUAL_METER.longest_wait


class ReadingTable(_Table):
    km_to_destination: Length | None = None
    ramp: int | str | None = None
    start: Clock = Field(alias="from")
    to: Clock


class SpeedTable(ReadingTable):
    speed_km_h: Size


class CountTable(ReadingTable):
    vehicles: Count


class TripTable(_Table):
    start: int | str = Field(alias="from")
    to: int | str
    group: int | str | None = None
    vehicles: Count


class ProfileTable(_Table):
    time: Clock
    weight: Annotated[float, Field(ge=0, le=limits.LARGEST)]


class ObservedTable(_Table):
    time: Clock | None = None
    start: Clock | None = Field(None, alias="from")
    to: Clock | None = None
    minutes: Length | None = None
    worst_delay_min: Length | None = None


class ChargeTable(_Table):
    amount: Amount | None = None
    toll_min: Amount | None = None


class BandTable(ChargeTable):
    amount_per_km: Amount | None = None
    amount_per_mile: Amount | None = None
    start: DailyClock = Field(alias="from")
    to: DailyClock
    place: Literal["ramp", "bottleneck"] | None = None
    ramp: int | str | None = None


class PointTable(ChargeTable):
    place: Literal["ramp", "bottleneck"]
    ramp: int | str
    time: DailyClock | None = None
    time_min: Minutes | None = None
    facility: Name = MAIN
    only_for: int | str | None = None


class TariffTable(_Table):
    name: Name
    place: Literal["ramp", "bottleneck"] = "ramp"
    ramps: Annotated[list[int | str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    bands: list[BandTable] | None = None
    points: list[PointTable] | None = None
    file: File | None = None
    transition_min: float = 1
    scale: Amount = 1
    free_for: Groups = []


class ParallelRoadTable(_Table):
    name: Name
    speed_km_h: Size | None = None
    speed_mph: Size | None = None
    minutes: Annotated[float, Field(ge=limits.SMALLEST, le=limits.MINUTES)] | None = None
    spare_capacity_veh_h: Annotated[list[Size], BeforeValidator(_listed), Field(min_length=1)]
    other_traffic_veh_h: Count = 0
    access_min: Minutes = ParallelRoad.access
    threshold_min: Threshold = ParallelRoad.threshold
    groups: Groups | None = None


class ManagedLanesTable(_Table):
    name: Name
    lanes: Count
    lane_capacity_veh_h: Size | None = None
    groups: Groups | None = None
    free_for: Groups = []
    toll: Amount = 0
    toll_min: Amount = 0
    bands: list[BandTable] = []
    target_veh_h: Count | None = None
    max_toll: Amount | None = None
    max_toll_min: Amount | None = None
    access_min: Minutes = ManagedLanes.access
    threshold_min: Threshold = ManagedLanes.threshold


class FitTable(_Table):
    measured_rows: list[int | str] | None = None
    given_rows: list[int | str] = []
    stopped: str | None = None
    fitted_density_veh_km: Size | None = None
    rms_min: Miss | None = None
    place_rms_min: Miss | None = None
    speed_rms_km_h: Miss | None = None
    count_rms: Miss | None = None
    added_keys: list[str] = []
    replaced: dict[str, Any] = {}


class ScenarioFile(_Table):
    name: Name = ""
    preferred_arrival: Seconds | None = None
    preferred_departure: Seconds | None = None
    logit_scale_min: Length = 0
    preferred_spread_min: Annotated[float, Field(ge=0, le=240)] = 0
    preferred_profile: list[ProfileTable] | None = None
    ramps_file: File | None = None
    columns: dict[str, str | list[str]] = {}
    trips_file: File | None = None
    trip: list[TripTable] = []
    speed_km_h: Size | None = None
    speed_mph: Size | None = None
    lane_capacity_veh_h: Size | None = None
    capacity_factor: Size = 1
    elasticity: Annotated[float, Field(ge=0, le=10)] = 0
    rest_of_trip_min: Length = REST_OF_TRIP
    growth: Size = 1
    observed: list[ObservedTable] = []
    observed_speeds: list[SpeedTable] = []
    observed_counts: list[CountTable] = []
    capacity_band: list[CapacityBandTable] = []
    capacity_drop: Annotated[float, Field(ge=0, le=MOST_DROP)] = 0
    jam_density_veh_km: Count | None = None
    jam_density_veh_mile: Count | None = None
    responsive_meter: MeterTable = MeterTable()
    fit: FitTable = FitTable()
    schedule_cost: CostTable | None = None
    group: list[GroupTable] = []
    ramp: list[RampTable] = []
    value_of_time: Size | None = None
    currency: str = ""
    tariff: list[TariffTable] = []
    parallel_road: list[ParallelRoadTable] = []
    managed_lanes: list[ManagedLanesTable] = []
    value_of_time_spread: Spread = 0


# The model of the table under each key, from which to suggest the spelling of an unknown key.
_TABLES: dict[object, type[_Table]] = {
    "schedule_cost": CostTable,
    "group": GroupTable,
    "ramp": RampTable,
    "tariff": TariffTable,
    "bands": BandTable,
    "points": PointTable,
    "trip": TripTable,
    "observed": ObservedTable,
    **dict.fromkeys(("ramps_file", "trips_file", "file"), FileTable),
    "observed_speeds": SpeedTable,
    "observed_counts": CountTable,
    "capacity_band": CapacityBandTable,
    "responsive_meter": MeterTable,
    "fit": FitTable,
    "parallel_road": ParallelRoadTable,
    "managed_lanes": ManagedLanesTable,
    "preferred_profile": ProfileTable,
}


def validate(document: Mapping[str, Any]) -> ScenarioFile:
    """Check a parsed scenario file. Raise InputError for one fault in it, with the remedy."""
    try:
        return ScenarioFile.model_validate(_plain(document))
    except ValidationError as error:
        # A misspelt key also leaves one missing, and it is the spelling that the user must hear of.
        unknown_keys = [fault for fault in error.errors() if fault["type"] == "extra_forbidden"]
        fault = (unknown_keys or error.errors())[0]

    path = fault["loc"]
    # Pydantic adds to the path the type that it tried, where there is a choice of them.
    if path[-1] in ("int", "str") and not unknown_keys:
        path = path[:-1]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in path)
    # For "tariff.1.bands.2.from", the leaf is "from", and the tables around it are its holders.
    *holders, leaf = ["", *(part for part in path if isinstance(part, str))]
    cause = fault.get("ctx", {}).get("error")
    remedy = str(cause) if isinstance(cause, InputError) else _remedy_for(leaf, holders)
    if fault["type"] == "missing":
        raise InputError(f"{key} is missing; {remedy}")
    if not unknown_keys and remedy:
        raise InputError(f"{key} = {quoted(fault['input'])}; {remedy}")
    remedy = _remedy_for_unknown(leaf, holders)
    raise InputError(f"unknown key {key} = {quoted(fault['input'])}; {remedy}")


def _remedy_for(leaf: str, holders: list[str]) -> str | None:
    """Return the remedy for a bad value. Some keys mean different things in different tables."""
    if ("tariff" in holders and leaf == "ramp") or ("trip" in holders and leaf != "vehicles"):
        return f"give a {'group' if leaf == 'group' else 'ramp'}'s number or name"
    if leaf == "minutes" and {"observed", "parallel_road"} & {*holders}:
        return "give the minutes from end to end, above 0"
    if "managed_lanes" in holders and leaf == "lanes":
        return "give the number of these lanes, or 0 if they are not built"
    if "capacity_band" in holders and leaf in _CAPACITY_BAND_REMEDIES:
        return _CAPACITY_BAND_REMEDIES[leaf]
    for holder in ("columns", "where"):  # the user chooses the keys inside these two
        if holder in holders:
            return REMEDIES[holder]
    return REMEDIES.get(leaf)


def _remedy_for_unknown(leaf: str, holders: list[str]) -> str:
    if leaf == "closed_lanes":  # the nearest key would be lanes, which means the opposite
        return "put it in a [[capacity_band]], with the work zone's ramp, from and to"
    # In TOML, a key that is written below a table's heading belongs to that table.
    if leaf in ScenarioFile.model_fields:
        return "move it to the top of the file, above the first table"
    fields = _TABLES.get(holders[-1] if holders else "", ScenarioFile).model_fields
    return suggestion(leaf, (field.alias or name for name, field in fields.items()))


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, tuples and paths, as the values that TOML would give."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return fspath(value) if isinstance(value, PathLike) else value
