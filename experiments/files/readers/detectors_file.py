"""A table of speeds or of counts: long, with a row a reading, or wide, with a row a detector."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.files.readers.schedule_file import RAMP, ramp_columns
from experiments.files.tables import periods
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.table import Table
from experiments.files.tables.table_reader import TableSource, read_table
from experiments.files.tables.units import loose, period
from experiments.files.tables.unread import LANE, Unread
from sim import Reading, Scenario, limits
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError, located, notice, quoted, require

_LONGEST_BAND = 60  # minutes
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
    columns["by_lane"] = Column()
    required = [(*_PLACES, *RAMP), ("time", "from"), tuple(values)]
    identity, are_counts = [*_PLACES, *RAMP, "time", "from", "date", "by_lane"], values is _COUNTS
    layout = Layout(columns, required, across=usual, identity=identity)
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
        length = _own_periods(table, detector, start)
    table.check(
        "from" if "from" in table else "time",
        (length >= 1) & (length <= _LONGEST_BAND),
        f"give bands of 1 to {_LONGEST_BAND} minutes",
    )
    found = convert(periods.with_gaps_empty(table, key), key, length)
    totals = np.bincount(detector, np.nan_to_num(found))
    if dead := [table.rows[detector == each][0] for each in np.flatnonzero(totals == 0)]:
        notice(
            f"{len(dead)} detector(s), the first in row {dead[0]}, never measure anything and are "
            "left out"
        )
    band, lane = periods.combinations(detector, start, length), _lanes(table)
    _check_repeats(table, band, lane, are_counts)
    kept = np.isfinite(found) & (totals[detector] > 0)
    if are_counts:
        kept = _with_every_lane(table, detector, band, lane, kept)
    require(kept.any(), "has no readings; give at least one detector some")
    table, detector, start, length = table.only(kept), detector[kept], start[kept], length[kept]
    power = 1 if are_counts else -1  # a mean of speeds is that of their paces
    first, means = periods.mean_of_days(table, band[kept], found[kept] ** power, are_counts)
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


def _own_periods(table: Table, detector: Ints, start: Floats) -> Floats:
    """Each row's length, where none is given: the shortest step between its detector's times."""
    steps = [np.diff(np.unique(start[detector == each])) for each in range(detector.max() + 1)]
    own = np.array([step.min(initial=np.inf) for step in steps]).round(9)
    is_sparse = own > _LONGEST_BAND
    lengths = np.unique(own[~is_sparse])
    if is_sparse.any():  # its few times cannot show its period, so the others must agree on one
        row = table.rows[is_sparse[detector]][0]
        require(
            len(lengths) == 1,
            f"there is no column 'to', and the detector in row {row} has no two times within "
            f"{_LONGEST_BAND} minutes to show how long its bands are; give bands of 1 to "
            f"{_LONGEST_BAND} minutes, with their ends under 'to'",
        )
        own[is_sparse] = lengths[0]
    minutes = " or ".join(f"{length:g}" for length in lengths)
    message = (
        f"there is no column 'to', so each band is taken to start at its time and last {minutes} "
        "minutes"
    )
    if len(lengths) > 1:
        message += ", as its own detector's times are spaced"
    if any((step > length + 1e-6).any() for step, length in zip(steps, own, strict=True)):
        message += "; a longer step between two times is taken for a gap"
    notice(message)
    return np.asarray(own[detector])


def _lanes(table: Table) -> Ints:
    """A number for each row's lane, which is 0 throughout if no column gives it."""
    columns = [cells for heading, cells in table.ignored.items() if LANE.fullmatch(loose(heading))]
    if "by_lane" in table:
        columns.append(table.cells["by_lane"])
    codes = (Unread.of("lane", cells).codes for cells in columns)
    return periods.combinations(np.zeros(len(table)), *codes)


def _check_repeats(table: Table, band: Ints, lane: Ints, are_counts: bool) -> None:
    """Counts may share a band only as its lanes. Speeds may under any column that is ignored."""
    day = periods.days(table)
    if are_counts and "by_lane" not in table and (twins := periods.first_repeat(band, day, lane)):
        one, other = twins
        for heading, cells in table.ignored.items():
            if not periods.first_repeat(band, day, lane, Unread.of(heading, cells).codes):
                raise InputError(
                    f"rows {table.rows[one]} and {table.rows[other]} are for the same place and "
                    "time, and only lanes are added; keep one of the two, or if the column "
                    f"{quoted(heading)} gives lanes, use {table.file.to_read('by_lane', heading)} "
                    "in place of ignoring it"
                )
    if are_counts or not table.ignored:
        periods.refuse_repeats(table, band, lane)
    if twins := periods.first_repeat(band, day):
        one, other = table.rows[list(twins)]
        notice(
            f"rows for the same place and time, such as rows {one} and {other}, are "
            f"{'added' if are_counts else 'averaged'}"
        )


def _with_every_lane(table: Table, detector: Ints, band: Ints, lane: Ints, kept: Bools) -> Bools:
    """Those of the `kept` rows whose band, on their day, has a count in each of its lanes."""
    one_of_each = np.unique(periods.combinations(detector, lane), return_index=True)[1]
    lanes = np.bincount(detector[one_of_each])
    reading = periods.combinations(band, periods.days(table))
    is_short = kept & (np.bincount(reading, kept)[reading] < lanes[detector])
    if is_short.any():
        notice(
            f"{len(np.unique(reading[is_short])):,} band(s), the first in row "
            f"{table.rows[is_short][0]}, lack a count for one of their detector's lanes, and are "
            "no reading"
        )
    return np.asarray(kept & ~is_short)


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
