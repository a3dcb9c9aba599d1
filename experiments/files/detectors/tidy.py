"""Step 1: read a table of detectors, in any layout, into one tidy table."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from experiments.files.detectors import layouts
from experiments.files.detectors.account import Account
from experiments.files.detectors.columns import (
    MEASURED,
    DetectorLayout,
    names_an_end,
    with_own_instructions,
)
from experiments.files.detectors.places import Placing, Stations, places
from experiments.files.detectors.request import Measure, Request
from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.files.sheets.source import TableFile
from experiments.files.tables import periods
from experiments.files.tables.days import Day, Days, read_days
from experiments.files.tables.table import Table, as_text
from experiments.files.tables.table_reader import TableSource, gather, table_of
from experiments.files.tables.units import period
from experiments.files.tables.unread import Unread
from sim import Scenario
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError, quoted, require
from sim.model.clock import DAY

_LONGEST_PERIOD = 60  # minutes
_SHORT_OF_THE_END = 1  # minutes; a period that ends at 06:30 may be named 06:29
_YES_OR_NO = {"y": "1", "yes": "1", "true": "1", "n": "0", "no": "0", "false": "0"}
# A time is a stray if its detector's usual step is over this many times the step before it.
_MOST_STEPS_APART = 4
_MOST_LISTED = 8  # unread columns, or lanes


@dataclass(frozen=True, eq=False)
class Tidy:
    """A table of detectors, with a row of `readings` for each lane, period and day.

    | Column of `readings` | What it holds |
    | --- | --- |
    | `row` | The row's number in the file |
    | `place` | The detector's km from the road's end, or its ramp's index; see `placing` |
    | `day`, `lane` | An index into `days`, and one into `lanes` |
    | `start`, `length` | The period, in minutes after midnight and in minutes |
    | `speeds`, `counts` | In km an hour, and in vehicles; NaN if there is none |
    | `observed` | The share that was measured and not filled in; NaN if the table does not say |

    Its index leads back to the rows of `table`, whose unread columns can explain a fault. The lane
    "" stands for all lanes. `measures` are those that are wanted of the table, and `units` has the
    unit in which each was taken to be.
    """

    readings: pd.DataFrame
    measures: Sequence[Measure]
    days: list[Day]
    lanes: list[str]
    placing: Placing
    units: dict[str, str]
    table: Table
    account: Account

    @property
    def day_names(self) -> list[str]:
        return [day.name for day in self.days]


def read_tidy(
    source: TableSource,
    measures: Sequence[Measure],
    scenario: Scenario,
    request: Request,
    account: Account,
) -> Tidy:
    """Return every reading in `source`, which must have the `measures`."""
    stations = None if request.stations is None else Stations.read(request.stations, scenario)
    layout = DetectorLayout.of(measures, scenario, stations.every_id if stations else ())
    table, across = _long_table(source, layout, account)
    table, place, placing = places(table, stations, scenario, request)
    account.read.append(str(placing))
    days = read_days(table)
    if days.order:
        account.read.append(f"dates as {days.order}")
    start, length = _periods(table, periods.combinations(place), account)
    days = _moved_back(days, start < 0)
    lanes = Unread.of("lane", table.cells.get("by_lane", np.full(len(table), "", object)))
    if "by_lane" in table and across != "by_lane":
        account.read.append(_lanes_in_words(lanes.kinds))
    units: dict[str, str] = {}
    measured = {}
    for measure in ("speeds", "counts"):
        measured[measure], units[measure] = _measured(
            table, measure, measures, scenario, request, account
        )
    readings = pd.DataFrame(
        {
            "row": table.rows,
            "place": place,
            "day": days.codes,
            "lane": lanes.codes,
            "start": start % DAY,
            "length": length,
            "speeds": measured["speeds"] * (MILE if units["speeds"] == "mph" else 1),
            "counts": _in_vehicles(measured["counts"], units["counts"], length),
            "observed": _observed(table, lanes.codes, account),
        },
        copy=False,
    )
    if across == "by_lane":
        readings = _without_spare_lanes(readings)
    return Tidy(readings, measures, days.days, lanes.kinds, placing, units, table, account)


def _long_table(source: TableSource, layout: DetectorLayout, account: Account) -> tuple[Table, str]:
    """Return the table with a row for each reading, and the key of what stood side by side."""
    if isinstance(source, pd.DataFrame) and _has_telling_index(source):
        source = source.reset_index()
    if isinstance(source, TableFile):
        source = with_own_instructions(source, layout.measures)
    gathered = gather(source, layout)
    require(len(gathered.rows), "has no rows below its header; give the readings")
    stacked, across = layouts.long(gathered)
    account.read.append(f"{len(gathered.rows):,} rows, with {layouts.NAMES[across]}")
    if unread := stacked.unread:
        more = f" and {len(unread) - _MOST_LISTED} more" if unread[_MOST_LISTED:] else ""
        account.unread = f"{', '.join(unread[:_MOST_LISTED])}{more}"
    table = table_of(stacked)
    if across in ("time", "station"):  # neither the labels nor the cells had a heading
        no_headings = dict.fromkeys([across, stacked.columns[-1].key or ""], "")
        table = replace(table, headings={**table.headings, **no_headings})
    split = periods.with_ranges_split(table)
    require(len(split) == len(table), "has several periods in one cell; give each a row of its own")
    return split, across


def _has_telling_index(frame: pd.DataFrame) -> bool:
    """Return whether a DataFrame's index holds data, such as the times, and not row numbers."""
    is_data = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    return is_data and not {*frame.index.names} & {*frame.columns}


def _periods(table: Table, detector: Ints, account: Account) -> tuple[Floats, Floats]:
    """Return each row's start, in minutes after midnight of its date, and its length in minutes."""
    key = next(key for key in ("from", "time", "to") if key in table)
    if key != "to" and "to" in table:
        start, length = periods.bands(table, detector)
    else:
        clock = np.round(table.clock_seconds(key)) / 60
        length = _lengths_from_spacing(table, detector, clock, account)
        short = -clock % length  # the minutes up to the next whole period
        is_short = (short > 0) & (short <= _SHORT_OF_THE_END) & (2 * short < length)
        heading = table.headings[key]
        are_ends = key == "to" or (key == "time" and (names_an_end(heading) or is_short.all()))
        start = np.round(clock + is_short * short - length, 9) if are_ends else clock
        times = quoted(heading) if heading else "each heading"
        account.read.append(f"{times} as the {'end' if are_ends else 'start'} of a period")
    is_usable = (length >= 1) & (length <= _LONGEST_PERIOD)
    table.check(key, is_usable, f"give periods of 1 to {_LONGEST_PERIOD} minutes")
    return start, length


def _lengths_from_spacing(table: Table, detector: Ints, clock: Floats, account: Account) -> Floats:
    """Return each row's length: the shortest step between the times of its own detector.

    A detector with too few times to show a step takes that of the others, if they agree on one.
    """
    times = pd.DataFrame({"detector": detector, "clock": clock}).drop_duplicates()
    times = times.sort_values(["detector", "clock"])
    steps = times.groupby("detector")["clock"].diff().round(9)
    by_detector = steps.groupby(times["detector"])
    own = by_detector.min().to_numpy(copy=True)
    give_both_ends = "with their starts under 'from' and their ends under 'to'"
    is_stray = by_detector.transform("median") > _MOST_STEPS_APART * steps
    if is_stray.any():
        row = is_stray.index[is_stray][0]
        raise InputError(
            f"row {table.rows[row]} is only {steps[row]:g} min after another time of its detector, "
            "though most are much further apart; correct or remove that row, or give the periods "
            f"{give_both_ends}"
        )
    is_sparse = ~(own <= _LONGEST_PERIOD)
    if is_sparse.any():
        lengths = np.unique(own[~is_sparse])
        require(
            len(lengths) == 1,
            f"gives one time for each period, and the detector in row "
            f"{table.rows[is_sparse[detector]][0]} has no two times within {_LONGEST_PERIOD} "
            f"minutes to show how long its periods are; give periods of 1 to {_LONGEST_PERIOD} "
            f"minutes, {give_both_ends}",
        )
        own[is_sparse] = lengths[0]
    if np.ptp(own):
        account.doubts.append(
            f"the detector in row {table.rows[detector == own.argmax()][0]} is taken to have "
            f"periods of {own.max():g} minutes, though another's are {own.min():g}; if it only has "
            f"rows missing, give the periods {give_both_ends}"
        )
    return np.asarray(own[detector])


def _moved_back(found: Days, is_before_midnight: Bools) -> Days:
    """Put a period that ends at midnight on the day before the date that names its end."""
    if not (is_before_midnight.any() and found.days[0].date):
        return found
    ordinals = np.array([day.date.toordinal() for day in found.days if day.date])
    codes, distinct = pd.factorize(ordinals[found.codes] - is_before_midnight, sort=True)
    return found._replace(codes=codes, days=[Day.of(dt.date.fromordinal(day)) for day in distinct])


def _measured(
    table: Table,
    measure: Measure,
    wanted: Sequence[Measure],
    scenario: Scenario,
    request: Request,
    account: Account,
) -> tuple[Floats, str]:
    """Return the numbers of a measure as they were typed, and their unit.

    A table of speeds may also have counts, by which its lanes are weighted. The user did not ask
    to fit those, so a count that cannot be read is only a gap.
    """
    keys = [key for key in MEASURED[measure] if key in table]
    if not keys or (measure == "speeds" and measure not in wanted):
        return np.full(len(table), np.nan), ""
    key = table.only_one(*keys) if measure in wanted else keys[0]
    unit, reason = _unit(table, key, scenario, request)
    source = f" from {quoted(table.headings[key])}" if table.headings[key] else ""
    if measure not in wanted:
        counts = table.rough_numbers(key)
        if not (counts > 0).any():
            return np.full(len(table), np.nan), ""
        account.read.append(f"counts{source}, only to weight lanes and find dead loops")
        return counts, unit
    account.read.append(f"{measure}{source} in {unit}{reason}")
    return _numbers(table, key, "give a number, or leave it empty for no reading"), unit


def _unit(table: Table, key: str, scenario: Scenario, request: Request) -> tuple[str, str]:
    """Return a column's unit, and words for where it comes from if nothing states it."""
    if key in MEASURED["counts"]:
        minutes = 60 if key == "veh_h" else period(table.units.get(key, ""))
        own = f"vehicles per {minutes:g} minutes" if minutes else "vehicles"
        return request.count_unit or ("veh/h" if minutes == 60 else own), ""
    if request.speed_unit or key != "speed":
        return request.speed_unit or ("mph" if key == "speed_mph" else "km/h"), ""
    tables = [scenario.written, *scenario.written.get("ramp", ())]
    own_keys = [key for table in tables for key in ("speed_km_h", "speed_mph") if key in table]
    is_in_mph = own_keys[0] == "speed_mph" if own_keys else is_in_miles(scenario)
    return "mph" if is_in_mph else "km/h", ", which is the scenario's unit"


def _in_vehicles(numbers: Floats, unit: str, length: Floats) -> Floats:
    every = 60 if unit == "veh/h" else period(unit.removeprefix("vehicles "))
    return numbers * length / every if every else numbers


def _numbers(table: Table, key: str, remedy: str) -> Floats:
    """Return a column's numbers, with NaN for a gap."""
    is_gap = periods.gaps(table, key)
    if is_gap.any():
        table = replace(table, cells={**table.cells, key: np.where(is_gap, "", table.cells[key])})
    return table.numbers(key, lambda x: np.isfinite(x) | is_gap, remedy)


def _observed(table: Table, lane: Ints, account: Account) -> Floats:
    """Return the share of each reading that was observed. It may be typed as 75, 75% or 0.75.

    A lane's numbers are per cents if any is over 1. So a total's per cents may stand beside lanes
    that have 1 for yes and 0 for no.
    """
    if "observed" not in table:
        return np.full(len(table), np.nan)
    account.read.append(f"the share observed from {quoted(table.headings['observed'])}")

    def plain(cell: object) -> object:
        text = as_text(cell).rstrip("% ")
        return _YES_OR_NO.get(text.lower(), text) if isinstance(cell, str | bool) else cell

    alone = replace(
        table, cells={"observed": table.each("observed", plain)}, numeric={"observed": 1}
    )
    ignore = table.file.to_read("ignore", table.headings["observed"])
    numbers = _numbers(alone, "observed", f"give the per cent that was observed, or use {ignore}")
    is_per_cent = np.bincount(lane, weights=numbers > 1) > 0
    return np.where(is_per_cent[lane], numbers / 100, numbers)


def _lanes_in_words(lanes: Sequence[str]) -> str:
    names = [quoted(lane) if lane else "no label" for lane in lanes[:_MOST_LISTED]]
    return (
        f"lanes by their labels ({', '.join(names)}{' and more' if lanes[_MOST_LISTED:] else ''})"
    )


def _without_spare_lanes(readings: pd.DataFrame) -> pd.DataFrame:
    """Leave out a detector's empty columns of lanes, which are there for the wider detectors."""
    is_filled = readings[["speeds", "counts"]].notna().any(axis=1)
    return readings[
        is_filled.groupby([readings["place"], readings["lane"]], dropna=False).transform("any")
    ]
