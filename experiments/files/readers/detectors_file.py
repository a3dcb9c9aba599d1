"""Read the speeds or counts that detectors measured, as the `Reading`s to which a road is fitted.

A table is either *long*, with a row for each reading, or *wide*, with a row for each detector and a
column for each time. A *band* is the time period of one reading. A detector is placed by its
distance to the road's end, or by the ramp that it stands just after. Rows for several lanes or days
are combined into one reading for each detector and band.
"""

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
_SHORTEST_SPAN = 30  # minutes from the first band's start to the last one's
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
    """Return a reading in km an hour for each detector and band.

    A wide table has no heading to give its unit. It is taken to be in the unit of the scenario's
    own speeds, or failing that of its distances.
    """

    def in_km_h(table: Table, key: str, _: Floats) -> Floats:
        unit, name = (MILE, "mph") if key == "speed_mph" else (1, "km/h")
        remedy = (
            f"give a speed above 0 and up to {_FASTEST / unit:.0f} {name}, or leave it empty for "
            "no reading"
        )
        return unit * table.numbers(key, lambda x: ~((x <= 0) | (x * unit > _FASTEST)), remedy)

    tables = [scenario.written, *scenario.written.get("ramp", ())]
    units = [key for table in tables for key in _SPEEDS if key in table]
    if units:
        wide_key = units[0]
    elif is_in_miles(scenario):
        wide_key = "speed_mph"
    else:
        wide_key = "speed_km_h"
    with located("the speeds" if isinstance(source, pd.DataFrame) else source):
        return _read(source, scenario, _SPEEDS, wide_key, in_km_h)


def read_counts(source: TableSource, scenario: Scenario) -> tuple[Reading, ...]:
    """Return the vehicles counted by each detector in each band. A rate is converted to a count."""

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
    wide_key: str,
    convert: Callable[[Table, str, Floats], Floats],
) -> tuple[Reading, ...]:
    """Return the readings of a table of speeds or of counts.

    `values` has the columns that may hold the measurements, and `wide_key` says which of them a
    wide table's cells are. `convert` takes the table, that column's key and the bands' lengths, and
    returns the measurements, with NaN for a gap.
    """
    columns = _PLACES | ramp_columns(scenario) | periods.COLUMNS | periods.DATE | values
    columns["by_lane"] = Column()
    required = [(*_PLACES, *RAMP), ("time", "from"), tuple(values)]
    identity = [*_PLACES, *RAMP, "time", "from", "date", "by_lane"]
    are_counts = values is _COUNTS
    layout = Layout(columns, required, across=wide_key, identity=identity)
    as_typed = read_table(source, layout)
    require(
        0 < len(as_typed) <= limits.READINGS,
        f"has {len(as_typed):,} readings; give from 1 to {limits.READINGS:,}",
    )
    table = periods.with_ranges_split(as_typed)
    key = as_typed.only_one(*values)
    km, ramps = _places(table, scenario)
    detector = np.unique(km if ramps is None else ramps, return_inverse=True)[1]
    start, length = periods.bands(table, scenario, detector)
    if not length.any():
        length = _lengths_from_spacing(table, detector, start)
    table.check(
        "from" if "from" in table else "time",
        (length >= 1) & (length <= _LONGEST_BAND),
        f"give bands of 1 to {_LONGEST_BAND} minutes",
    )
    found = convert(periods.with_gaps_empty(table, key), key, length)
    is_working = _working_detectors(table, detector, found)
    band = periods.combinations(detector, start, length)
    lane = _lanes(table)
    _check_repeats(table, band, lane, are_counts)
    kept = np.isfinite(found) & is_working[detector]
    if are_counts:
        kept = _with_every_lane(table, detector, band, lane, kept)
    require(kept.any(), "has no readings; give at least one detector some")

    first, means = _band_means(table.only(kept), band[kept], found[kept], are_counts)
    # From here on, the first row of each band stands for the band.
    rows = np.flatnonzero(kept)[first]
    detector, start, length = detector[rows], start[rows], length[rows]
    _refuse_overlaps(table.rows[rows], detector, start, length)
    require(
        np.ptp(start) >= _SHORTEST_SPAN,
        "covers under half an hour; give the readings through the whole peak",
    )
    as_typed.say_understood({key: f"{len(np.unique(detector))} detectors"})
    readings = []
    bands = zip(
        rows, start.tolist(), (start + length).tolist(), means.round(6).tolist(), strict=True
    )
    for row, begins, ends, value in bands:
        if ramps is None:
            readings.append(Reading(float(km[row]), begins, ends, value))
        else:
            readings.append(Reading(None, begins, ends, value, ramp=int(ramps[row])))
    return tuple(readings)


def _working_detectors(table: Table, detector: Ints, values: Floats) -> Bools:
    """Return which detectors ever measure more than 0, with a notice if some never do."""
    totals = np.bincount(detector, weights=np.nan_to_num(values))
    dead = np.flatnonzero(totals == 0)
    if len(dead):
        notice(
            f"{len(dead)} detector(s), the first in row {table.rows[detector == dead[0]][0]}, "
            "never measure anything and are left out"
        )
    return totals > 0


def _band_means(table: Table, band: Ints, values: Floats, are_counts: bool) -> tuple[Ints, Floats]:
    """Return each band's first row, and its value over all lanes and days.

    Counts are added over lanes and averaged over days. Speeds take the harmonic mean, which is the
    speed that gives the mean travel time.
    """
    if are_counts:
        return periods.mean_of_days(table, band, values, adds=True)
    first, paces = periods.mean_of_days(table, band, values**-1)
    return first, paces**-1


def _refuse_overlaps(rows: Ints, detector: Ints, start: Floats, length: Floats) -> None:
    """Raise InputError if a detector's bands overlap. They come sorted by detector and start."""
    overlaps = (np.diff(detector) == 0) & (np.diff(start) < length[:-1] - 1e-6)
    if overlaps.any():
        first = overlaps.argmax()
        raise InputError(
            f"rows {rows[first]} and {rows[first + 1]}: two bands of one detector overlap; "
            "shorten one"
        )


def _lengths_from_spacing(table: Table, detector: Ints, start: Floats) -> Floats:
    """Return each row's length in minutes, for a table whose bands have no ends.

    The length is the shortest step between the times of that row's detector.
    """
    steps = [np.diff(np.unique(start[detector == each])) for each in range(detector.max() + 1)]
    own = np.array([step.min(initial=np.inf) for step in steps]).round(9)
    is_sparse = own > _LONGEST_BAND
    lengths = np.unique(own[~is_sparse])
    if is_sparse.any():
        # Such a detector has too few times to show its period, so the others must agree on one.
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
    """Return a number for each row's lane, which is 0 throughout if no column gives lanes.

    Lanes come from the column `by_lane`, and from any ignored column with a heading such as "Lane".
    """
    columns = [cells for heading, cells in table.ignored.items() if LANE.fullmatch(loose(heading))]
    if "by_lane" in table:
        columns.append(table.cells["by_lane"])
    codes = (Unread.of("lane", cells).codes for cells in columns)
    return periods.combinations(np.zeros(len(table)), *codes)


def _check_repeats(table: Table, band: Ints, lane: Ints, are_counts: bool) -> None:
    """Refuse rows of the same band and day, or give a notice if they can be combined.

    Counts can be combined only if they are of different lanes. Speeds can also be combined if the
    user has ignored any column.
    """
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
    """Return `kept` without the bands that lack a count for one of their lanes on that day.

    The sum of the remaining lanes would understate the flow.
    """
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
    """Return each row's km to the road's end and None, or an empty array and each row's ramp.

    Distances are used if the table and the scenario both have them.
    """
    has_ramps = any(key in table for key in RAMP)
    if not any(key in table for key in _PLACES) or (has_ramps and np.isnan(scenario.km).any()):
        ramps = table.indices("ramp", [ramp.name for ramp in scenario.ramps])
        return np.zeros(0), ramps.astype(float)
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
