"""A table of speeds or of counts: long, with a row a reading, or wide, with a row a detector."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.files.readers.schedule_file import RAMP, ramp_columns
from experiments.files.tables import periods
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.table import Table
from experiments.files.tables.table_reader import TableSource, read_table
from experiments.files.tables.units import period
from sim import Reading, Scenario, limits
from sim.arrays import Floats
from sim.errors import located, notice, quoted, require

_GAPS = ("nan", "na", "n/a", "#n/a", "null", "-")
_FASTEST = 200  # km an hour
_SPEED = "((mean|average|avg|observed)_)?speed"
_TO_GO = "(distance_)?to_(destination|go)"
_PLACES = {
    "km_to_destination": Column("number", "", _TO_GO, {"in km": 1}),
    "miles_to_destination": Column("number", "", _TO_GO, {"in miles": 1}),
}
_SPEEDS = {
    "speed_km_h": Column(
        "number", "a speed in km/h or mph", _SPEED, {"km/h": 1}, may_be_empty=True
    ),
    "speed_mph": Column("number", "", _SPEED, {"mph": 1}, may_be_empty=True),
}
_COUNTS = {
    "vehicles": Column(
        "number",
        "the vehicles in a band, or a rate",
        "(total_)?(vehicles|vehs?|counts?|volumes?|flow)",
        rates=True,
        may_be_empty=True,
    ),
    "veh_h": Column("number", may_be_empty=True),
}


def read_speeds(source: TableSource, scenario: Scenario) -> tuple[Reading, ...]:
    def in_km_h(table: Table, key: str, _: Floats) -> Floats:
        unit, name = (MILE, "mph") if key == "speed_mph" else (1, "km/h")
        remedy = (
            f"give a speed above 0 and up to {_FASTEST / unit:.0f} {name}, or leave it empty for "
            "no reading"
        )
        return unit * table.numbers(key, lambda x: ~((x <= 0) | (x * unit > _FASTEST)), remedy)

    tables = [scenario.written, *scenario.written.get("ramp", ())]
    units = [key for table in tables for key in _SPEEDS if key in table]
    usual = units[0] if units else "speed_mph" if is_in_miles(scenario) else "speed_km_h"
    with located("the speeds" if isinstance(source, pd.DataFrame) else source):
        return _read(source, scenario, _SPEEDS, usual, in_km_h)


def read_counts(source: TableSource, scenario: Scenario) -> tuple[Reading, ...]:
    def in_vehicles(table: Table, key: str, minutes: Floats) -> Floats:
        remedy = "give a count of 0 or more, or leave it empty for no reading"
        counts = table.numbers(key, lambda x: ~((x < 0) | (x > limits.LARGEST)), remedy)
        table.require_counts(key, counts)
        every = 60 if key == "veh_h" else period(table.units.get(key, ""))
        return counts * minutes / every if every else counts

    with located("the counts" if isinstance(source, pd.DataFrame) else source):
        return _read(source, scenario, _COUNTS, "vehicles", in_vehicles)


def _read(
    source: TableSource,
    scenario: Scenario,
    values: dict[str, Column],
    usual: str,
    convert: Callable[[Table, str, Floats], Floats],
) -> tuple[Reading, ...]:
    """`usual` is the key of a wide table's cells."""
    columns = _PLACES | ramp_columns(scenario) | periods.COLUMNS | periods.DATE | values
    required = [(*_PLACES, *RAMP), ("time", "from"), tuple(values)]
    identity, are_counts = [*_PLACES, *RAMP, "time", "from", "date"], values is _COUNTS
    layout = Layout(columns, required, across=usual, identity=identity, adds=are_counts)
    as_typed = read_table(source, layout)
    require(
        0 < len(as_typed) <= limits.READINGS,
        f"has {len(as_typed):,} readings; give from 1 to {limits.READINGS:,}",
    )
    table, key = periods.with_ranges_split(as_typed), as_typed.only_one(*values)
    km, ramps = _places(table, scenario)
    detector = np.unique(km if ramps is None else ramps, return_inverse=True)[1]
    start, length = periods.bands(table, scenario, detector)
    if not length.any():
        length += np.diff(np.unique(start)).min(initial=np.inf)
        notice(
            "there is no column 'to', so each band is taken to start at its time and last "
            f"{length[0]:g} minutes"
        )
    table.check(
        "from" if "from" in table else "time",
        (length >= 1) & (length <= 60),
        "give bands of 1 to 60 minutes",
    )
    found = convert(_with_gaps_empty(table, key), key, length)
    totals = np.bincount(detector, np.nan_to_num(found))
    if dead := [table.rows[detector == each][0] for each in np.flatnonzero(totals == 0)]:
        notice(
            f"{len(dead)} detector(s), the first in row {dead[0]}, never measure anything and are "
            "left out"
        )
    repeats: periods.Repeats = "refused"
    if table.file.ignored:  # such as a column of lanes
        repeats = "added" if are_counts else "averaged"
    kept = np.isfinite(found) & (totals[detector] > 0)
    if repeats == "added":  # a sum with a part missing is no reading
        band = np.unique([detector, start], return_inverse=True, axis=1)[1].ravel()
        kept &= ~np.isin(band, band[~kept])
    require(kept.any(), "has no readings; give at least one detector some")
    table, detector, start, length = table.only(kept), detector[kept], start[kept], length[kept]
    power = 1 if are_counts else -1  # a mean of speeds is that of their paces
    first, means = periods.mean_of_days(table, [detector, start], found[kept] ** power, repeats)
    means **= power
    detector, start, length, rows = detector[first], start[first], length[first], table.rows[first]
    for at in np.flatnonzero((np.diff(detector) == 0) & (np.diff(start) < length[:-1] - 1e-6))[:1]:
        require(
            False,
            f"rows {rows[at]} and {rows[at + 1]}: two bands of one detector overlap; shorten one",
        )
    require(
        np.ptp(start) >= 30, "covers under half an hour; give the readings through the whole peak"
    )
    as_typed.say_understood({key: f"{len(np.unique(detector))} detectors"})
    places = [
        (None, int(ramps[at])) if ramps is not None else (float(km[at]), None)
        for at in np.flatnonzero(kept)[first]
    ]
    bands = zip(
        places, start.tolist(), (start + length).tolist(), means.round(6).tolist(), strict=True
    )
    return tuple(
        Reading(place[0], begins, ends, value, place[1]) for place, begins, ends, value in bands
    )


def _with_gaps_empty(table: Table, key: str) -> Table:
    is_gap = np.array([text.casefold() in _GAPS for text in table.texts(key)])
    if is_gap.any():
        notice(
            f"{is_gap.sum():,} cell(s) such as {quoted(table.cells[key][is_gap][0])} are no reading"
        )
    return replace(table, cells={**table.cells, key: np.where(is_gap, "", table.cells[key])})


def _places(table: Table, scenario: Scenario) -> tuple[Floats, Floats | None]:
    """Distances, if the table and the road both have them; or else rows."""
    has_rows = any(key in table for key in RAMP)
    if not any(key in table for key in _PLACES) or (has_rows and np.isnan(scenario.km).any()):
        return np.zeros(0), table.indices("ramp", [ramp.name for ramp in scenario.ramps]).astype(
            float
        )
    key = table.only_one(*_PLACES)
    require(
        np.isfinite(scenario.km).all(),
        f"has the column {quoted(table.headings[key])}, but the scenario has no distances; place "
        "each detector by the name of the row that it stands after, in a column ramp",
    )
    unit = MILE if key == "miles_to_destination" else 1
    remedy = (
        f"that is off the road; give a distance to its end, from 0 to {scenario.km[-1] / unit:.6g}"
    )
    km = unit * table.numbers(
        key, lambda x: (x >= 0) & (x * unit <= scenario.km[-1] + 1e-6), remedy
    )
    return km, None
