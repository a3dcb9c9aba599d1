"""Step 2, first half: keep the readings of the right days, hours and places.

What is left must have one reading for each lane, period and day. So this is also where repeated
rows are refused, and where a row is recognised as the total of the lanes beside it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.files.detectors.kinds import refuse_mixed_kinds
from experiments.files.detectors.tidy import Tidy
from experiments.files.tables import periods
from experiments.files.tables.days import Days, could_be_date
from experiments.files.tables.selection import Selection, days_in_words
from experiments.files.tables.table import folded
from experiments.files.tables.totals import is_total
from experiments.files.tables.unread import Unread
from sim.arrays import Bools, Ints
from sim.errors import InputError, quoted, require

_ALL_LANES = ("", "all", "all_lanes")
# A column with more distinct values than this is a measurement, and no set of lanes or days.
_MOST_KINDS = 40
_ROUNDING = 2  # vehicles by which a total may differ from the sum of its rounded lanes
_NEARLY_ALWAYS = 0.9  # the share of its periods in which a total must be the sum of the others


def selected(tidy: Tidy, selection: Selection) -> Tidy:
    """Return the readings to use, with two more columns.

    `period` numbers each detector's periods on each day, and `is_total` marks a reading of all
    lanes together.
    """
    readings, account = tidy.readings, tidy.account
    is_other_day = ~selection.on_days(Days(readings["day"].to_numpy(), tidy.days))
    other_days = [tidy.days[day] for day in np.unique(readings["day"][is_other_day])]
    why = f"on {days_in_words(other_days)}, which --days can add"
    readings = account.drop(readings, is_other_day, "readings", why)
    is_within = selection.in_hours(readings["start"].to_numpy(), readings["length"].to_numpy())
    readings = account.drop(readings, ~is_within, "readings", "outside --hours")
    for is_unplaced, why in (
        (np.isnan, "are not in the list, or have no place there"),
        (np.isinf, "are off the road"),
    ):
        is_dropped = is_unplaced(readings["place"].to_numpy())
        which = _stations_in_words(tidy, readings, is_dropped)
        readings = account.drop(readings, is_dropped, "readings", f"from {which} that {why}")
    require(len(readings), f"has no reading left: {'; '.join(account.dropped_in_words())}")

    keys = (readings[key].to_numpy() for key in ("place", "day", "start", "length"))
    tidy = replace(tidy, readings=readings.assign(period=periods.combinations(*keys)))
    _refuse_repeats(tidy)
    refuse_mixed_kinds(tidy.table, readings.index.to_numpy(), readings["place"].to_numpy())
    return replace(tidy, readings=tidy.readings.assign(is_total=_totals(tidy)))


def _stations_in_words(tidy: Tidy, readings: pd.DataFrame, rows: Bools) -> str:
    if "station" not in tidy.table or not rows.any():
        return "detectors"
    names = Unread.of("station", tidy.table.cells["station"][readings.index[rows]]).kinds
    more = f" and {len(names) - 3:,} more" if names[3:] else ""
    return f"stations ({', '.join(map(quoted, names[:3]))}{more})"


def _refuse_repeats(tidy: Tidy) -> None:
    """Refuse two readings of one lane, period and day, and say how to tell them apart.

    Repeated speeds are let pass, and then averaged, if the user has ignored some column.
    """
    readings, table = tidy.readings, tidy.table
    identity = periods.combinations(readings["period"].to_numpy(), readings["lane"].to_numpy())
    twins = periods.first_repeat(identity)
    if not twins:
        return
    one, other = readings["row"].iloc[list(twins)]
    if table.ignored and "counts" not in tidy.measures:
        tidy.account.read.append(f"repeated rows, such as {one} and {other}, to be averaged")
        return
    unread = {**table.others, **table.ignored}
    if "station" in table and table.headings["station"] and not tidy.placing.is_from_list:
        unread[table.headings["station"]] = table.cells["station"]
    columns = [Unread.of(heading, cells[readings.index]) for heading, cells in unread.items()]
    telling = [
        column
        for column in columns
        if column.codes[twins[0]] != column.codes[twins[1]] and _could_sort(column, identity)
    ]
    problem = f"rows {one} and {other} are for the same detector and time"
    if not telling:
        raise InputError(f"{problem}, and no column tells them apart; keep one of the two")
    column = min(telling, key=lambda column: (len(column.numbers) > 0, len(column.kinds)))
    kinds, _ = column.choices(table.file)
    raise InputError(
        f"{problem}, and the column {quoted(column.heading)} tells them apart ({kinds}); "
        f"{_ways_past(tidy, column)}"
    )


def _could_sort(column: Unread, identity: Ints) -> bool:
    """Return whether a column could give lanes, days or directions, and is no measurement.

    A column of numbers must be of dates, or else of a few whole numbers that leave no repeats.
    """
    if not len(column.numbers) or all(map(could_be_date, column.kinds)):
        return True
    are_codes = len(column.kinds) <= _MOST_KINDS and (column.numbers % 1 == 0).all()
    return bool(are_codes) and not periods.first_repeat(identity, column.codes)


def _ways_past(tidy: Tidy, column: Unread) -> str:
    """Return the advice for repeated rows that `column` tells apart."""
    file, heading = tidy.table.file, column.heading
    instead = " in place of ignoring it" if heading in tidy.table.ignored else ""
    as_days = f"if it gives days, which are averaged, use {file.to_read('date', heading)}{instead}"
    has_days = any(tidy.day_names)
    if not has_days and all(map(could_be_date, column.kinds)):
        return as_days
    ways = []
    if "by_lane" not in tidy.table:
        as_lanes = file.to_read("by_lane", heading)
        ways.append(
            "if it gives lanes or classes of vehicle, whose counts are added, use "
            f"{as_lanes}{instead}"
        )
    if not has_days:
        ways.append(as_days)
    # To keep one value of a column of ids would lose every other detector.
    places = tidy.readings["place"]
    if places[column.codes == np.bincount(column.codes).argmax()].nunique() > places.nunique() / 2:
        ways.append(f"to keep one kind, use {column.choices(file)[1]}")
    else:
        ways.append("otherwise remove one of the two from the table")
    return "; ".join(ways)


def _totals(tidy: Tidy) -> Bools:
    """Return which readings are of all lanes together.

    A total is known by a label such as "Total". Under any other label, except the lanes' own
    numbers from 1, it is known by counts that are the sum of the other lanes' counts.
    """
    readings = tidy.readings
    lane = readings["lane"].to_numpy()
    are_totals = np.array([is_total(name) or folded(name) in _ALL_LANES for name in tidy.lanes])
    numbered = {str(number + 1) for number in range(len(tidy.lanes))}
    doubtful = [index for index, name in enumerate(tidy.lanes) if name not in numbered]
    if doubtful and not are_totals.any():
        counts = readings["counts"]
        by_period = counts.groupby(readings["period"])
        rest = by_period.transform("sum") - counts
        can_show = ((by_period.transform("count") > 2) & (rest > 5 * _ROUNDING)).to_numpy()
        is_sum = (abs(counts - rest) <= _ROUNDING).to_numpy()
        for index in doubtful:
            rows = can_show & (lane == index)
            if rows.any() and is_sum[rows].mean() >= _NEARLY_ALWAYS:
                are_totals[index] = True
                name = quoted(tidy.lanes[index])
                tidy.account.read.append(f"the lane {name} as a total, since it is the others' sum")
    return np.asarray(are_totals[lane])
