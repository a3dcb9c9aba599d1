"""Read a table of tolls as a `Tariff`.

The rows are either bands or breakpoints. A *band* charges one amount from a start to an end, as a
posted timetable does. A *breakpoint* gives the toll at one instant, and the toll runs in a straight
line to the next. A toll's *place* is an on-ramp, or the bottleneck that has the same number.
Amounts are in money or in minutes of travel time.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.files.keys.road_keys import groups_in
from experiments.files.readers.schedule_file import (
    RAMP,
    facility_column,
    facility_indices,
    ramp_columns,
)
from experiments.files.sheets.source import TableFile
from experiments.files.tables import periods
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.numbers import Money, currency_in, split_currency
from experiments.files.tables.table import Table
from experiments.files.tables.table_reader import TableSource, read_table
from sim import InputError, Place, Scenario, limits
from sim.arrays import Floats, Ints
from sim.errors import index_of, located, notice, quoted, require
from sim.model.clock import DAY, NO_DATES, date_part, format_clock, minutes_from
from sim.model.place import Kind
from sim.model.tariff import PER_DISTANCE, Band, PerDistance, Point, Tariff

_TOLL = "(toll_)?(amount|price|charge|fee|tax|toll)"
_CURRENCY = "(_(?!min|pct|sec|veh|vph|ore|day)([a-z]{3}|kr|kronor|euros?|dollars?))?"
_BY_DISTANCE = {f"amount_per_{per}": per for per in PER_DISTANCE}
_ONLY_FOR = ("only_for", "only_for_number")
_NEAR = 4 * 60  # minutes from the preferred arrival within which the nearest day is the right one


def _layout(scenario: Scenario) -> Layout:
    money = {"": 1, "in money": 1, "in cents": 0.01}
    minutes = {"in minutes": 1, "in seconds": 1 / 60}
    columns = {
        **periods.COLUMNS,
        **ramp_columns(scenario, if_empty="every ramp"),
        **facility_column(scenario),
        "place": Column(),
        "time_min": Column("number"),
        "amount": Column("number", "money for a trip", _TOLL + _CURRENCY, money),
        "toll_min": Column("number", "minutes of travel time", _TOLL, minutes),
        **{key: _column_by_distance(per) for key, per in _BY_DISTANCE.items()},
        "free_for": Column(),
        **{key: Column() for key in _ONLY_FOR},
    }
    return Layout(
        columns,
        [("time", "from", "time_min"), ("toll_min", "amount", *_BY_DISTANCE)],
        identity=["facility", *_ONLY_FOR, "place", *RAMP, "time", "from", "time_min"],
        groups=[group.name for group in scenario.groups],
    )


def _column_by_distance(per: PerDistance) -> Column:
    """Return the column for headings such as "Toll ($/mile)", whose unit is read as "in miles"."""
    distance = {"km": "in km", "mile": "in miles"}[per]
    units = [distance, f"in money {distance}", f"in cents {distance}"]
    names = f"((toll_)?(amount|price|charge|fee|toll|rate)_)?per|amount_per_{per}"
    return Column("number", f"money for a {per}", names, dict.fromkeys(["", *units], 1))


def read_tariff(source: TableSource, scenario: Scenario) -> Tariff:
    """Return the table as a tariff named after its file. A header with no rows means no toll."""
    from_file = not isinstance(source, pd.DataFrame)
    with located(source if from_file else "the tolls"):
        table = read_table(source, _layout(scenario))
        stem = "" if isinstance(source, pd.DataFrame) else _stem(Path(source))
        tariff = fill_tariff(Tariff(stem or "tolls", from_table=True), table, scenario)
        scenario.check_tariff(tariff)
        return tariff


def read_rows(tariff: Tariff, path: TableFile, scenario: Scenario) -> Tariff:
    """Return `tariff` with a file's rows. Bands that name no place or ramp use the tariff's."""
    with located(path):
        return fill_tariff(tariff, read_table(path, _layout(scenario)), scenario)


def fill_tariff(tariff: Tariff, table: Table, scenario: Scenario) -> Tariff:
    """Return `tariff` with the table's rows as its bands or its breakpoints.

    The rows are bands if they have a `from` or a `to`, or if they are just clock times and money
    with no place or ramp.
    """
    if not len(table):
        return tariff
    as_typed = table
    table = periods.with_ranges_split(as_typed)
    money_key = _money_key(table)
    per = _BY_DISTANCE.get(money_key)
    amounts, in_money = _amounts(table, money_key, scenario)
    tariff = _with_exemptions(tariff, table, scenario)
    placed = "place" in table or any(key in table for key in RAMP)
    if "from" in table or "to" in table or (in_money and "time" in table and not placed):
        tariff = _with_bands(tariff, table, amounts, in_money, per, scenario)
    else:
        require(not per, f"an amount by the {per} is for bands; head their times 'from' and 'to'")
        require(
            "place" in table and any(key in table for key in RAMP),
            "has no column 'to', so its rows are breakpoints, and those need the columns 'place' "
            "and 'ramp'; add them, or for bands head the times 'from' and 'to'",
        )
        tariff = replace(tariff, points=_points(table, amounts, in_money, scenario))
    _say_understood(as_typed, tariff, amounts, scenario)
    return tariff


def _money_key(table: Table) -> str:
    """Return the column that has any amounts of money: for a trip, or by distance."""
    given = [key for key in ("amount", "toll_min", *_BY_DISTANCE) if key in table]
    if given[-1] not in _BY_DISTANCE:
        return "amount"
    require(len(given) == 1, f"has the columns {' and '.join(given)}; keep one of them")
    return given[0]


def _with_exemptions(tariff: Tariff, table: Table, scenario: Scenario) -> Tariff:
    """Return `tariff`, free also for the groups that the column free_for lists."""
    if "free_for" not in table:
        return tariff
    names = scenario.names_of("group")
    by_row = []
    for row, cell in zip(table.rows, table.texts("free_for"), strict=True):
        listed: Sequence[int | str] = [cell] if cell in names else groups_in(cell)
        with located(f"row {row}: free_for"):
            by_row.append({index_of(group, names, "group") for group in listed})
    remedy = "a group is exempt from a whole tariff; list the same groups on every row"
    table.check("free_for", np.array([groups == by_row[0] for groups in by_row]), remedy)
    return replace(tariff, free_for=tuple(sorted({*tariff.free_for, *by_row[0]})))


def _payers(table: Table, scenario: Scenario) -> list[int | None]:
    """Return the group that each row is only for, or None where it is for all the others."""
    payers: list[int | None] = [None] * len(table)
    if key := next((key for key in _ONLY_FOR if key in table), None):
        is_given = np.array([bool(text) for text in table.texts(key)])
        if is_given.any():
            groups = table.only(is_given).indices("only_for", scenario.names_of("group"), "group")
            for row, group in zip(np.flatnonzero(is_given), groups.tolist(), strict=True):
                payers[row] = group
    return payers


def _stem(path: Path) -> str:
    """Return a tariff's name from its file's. A "+" is replaced, as it joins a policy's parts."""
    return Path(path.name.removesuffix(".gz")).stem.replace("+", "-").strip()


def _say_understood(table: Table, tariff: Tariff, amounts: Floats, scenario: Scenario) -> None:
    sizes = " to ".join(
        dict.fromkeys(f"{amount:,.10g}" for amount in (amounts.min(), amounts.max()))
    )
    facts = {"amount": f"{sizes} in money"} if tariff.in_money else {"toll_min": f"{sizes} minutes"}
    for key in table.cells.keys() & _BY_DISTANCE:
        facts = {key: f"{sizes} in money for each {_BY_DISTANCE[key]}"}
    if tariff.bands:
        listed = " and ".join(str(band) for band in tariff.bands[:2])
        if len(tariff.bands) > 2:
            listed += f" and {len(tariff.bands) - 2} more"
        facts["from" if "from" in table else "time"] = listed
    defaults = []
    if len(scenario.ramps) > 1 and not tariff.ramps and not any(key in table for key in RAMP):
        place = "stretch" if any(key in table for key in _BY_DISTANCE) else "ramp"
        defaults.append(f"with no column ramp, every {place} charges it")
    table.say_understood(facts, defaults)


def _amounts(table: Table, money_key: str, scenario: Scenario) -> tuple[Floats, bool]:
    """Return each row's toll, and whether the tolls are in money and not in minutes."""
    if "toll_min" in table:
        if "amount" in table:
            notice(
                f"the column {quoted(table.headings['amount'])} is ignored, as toll_min is there"
            )
        remedy = "give the toll in minutes of travel time, or head the column amount for money"
        return table.numbers("toll_min", lambda x: abs(x) <= limits.LARGEST, remedy), False
    cells = table.cells[money_key]
    sums = [split_currency(cell) if isinstance(cell, str) else Money(cell) for cell in cells]
    heading = table.headings[money_key]
    signs = [sign for sign in (currency_in(heading), *(money.currency for money in sums)) if sign]
    # Only the cells must agree on a currency, since a heading may say US$ where they say $.
    first = next((money.currency.casefold() for money in sums if money.currency), "")
    same = [money.currency.casefold() in ("", first) for money in sums]
    table.check(money_key, np.array(same), "other rows are in another currency; use one")
    in_cents = np.array([money.in_cents for money in sums])
    require(
        signs or in_cents.any() or heading.casefold() != "toll" or "amount" in table.file.columns,
        "the column 'toll' could be money or minutes; head it amount or toll_min, or use "
        f"{' or '.join(table.file.to_read(key, heading) for key in ('amount', 'toll_min'))}",
    )
    if signs and scenario.currency and signs[0].casefold() != scenario.currency.strip().casefold():
        notice(
            f"the amounts are in {quoted(signs[0])} and the scenario's currency is "
            f"{quoted(scenario.currency)}; they are taken as the same, and nothing is converted"
        )
    bare = {money_key: np.array([money.number for money in sums], object)}
    amounts = replace(table, cells={**table.cells, **bare}, numeric={**table.numeric, money_key: 1})
    remedy = "give money, such as 3, 15 kr, $4.90 or 75¢"
    values = amounts.numbers(money_key, lambda x: abs(x) <= limits.LARGEST, remedy)
    if "in cents" in table.units.get(money_key, ""):
        in_cents = np.array([not money.currency for money in sums])
    return np.where(in_cents, values / 100, values), True


def _places(
    table: Table, scenario: Scenario, optional: bool
) -> list[tuple[Kind | None, int | None]]:
    """Return each row's kind of place and its ramp's index, with None for one that is not given.

    With `optional`, a cell may be empty, and a ramp may be "all".
    """
    kinds: list[Kind | None] = [None] * len(table)
    ramps: list[int | None] = [None] * len(table)
    if "place" in table:
        known: dict[str, Kind] = {"ramp": "ramp", "bottleneck": "bottleneck"}
        texts = [text.lower() for text in table.texts("place")]
        good = [text in known or (optional and not text) for text in texts]
        table.check("place", np.array(good), "give ramp or bottleneck")
        kinds = [known.get(text) for text in texts]
    if key := next((key for key in RAMP if key in table), None):
        names = [ramp.name for ramp in scenario.ramps]
        every = {"", "all"} - {name.casefold() for name in names} if optional else set()
        given = np.array([text.casefold() not in every for text in table.texts(key)])
        found = table.only(given).indices("ramp", names).tolist() if given.any() else []
        for row, ramp in zip(np.flatnonzero(given), found, strict=True):
            ramps[row] = ramp
    return list(zip(kinds, ramps, strict=True))


def _with_bands(
    tariff: Tariff,
    table: Table,
    amounts: Floats,
    in_money: bool,
    per: PerDistance | None,
    scenario: Scenario,
) -> Tariff:
    """Return `tariff` with a band for each row, or raise InputError if two overlap at a place."""
    start_keys = [key for key in ("from", "time", "time_min") if key in table]
    require(
        start_keys in (["from"], ["time"]),
        f"has the column {start_keys[-1]!r}; bands need just one start, a clock time under 'from'",
    )
    for key in (*start_keys, "to"):
        if key in table:
            table.check(key, table.each(key, date_part) == "", NO_DATES)
    table.check(
        "facility",
        facility_indices(table, scenario) == 0,
        "bands are charged on the main road; managed lanes have bands of their own in the "
        "scenario, and for any facility you can give breakpoints",
    )
    require(
        not any(group is not None for group in _payers(table, scenario)),
        "only_for is for breakpoints; for bands, list the groups that do not pay under free_for",
    )
    places = _places(table, scenario, optional=True)
    if per:
        places = [(kind or "bottleneck", ramp) for kind, ramp in places]
    starts = table.clock_seconds(start_keys[0]) / 60
    ends = table.clock_seconds("to") / 60 if "to" in table else _ends(table, starts, places)
    rows = zip(starts.tolist(), ends.tolist(), amounts.tolist(), places, strict=True)
    bands = [Band(start, end, amount, in_money, *place, per) for start, end, amount, place in rows]
    tariff = replace(tariff, bands=tuple(bands))
    if overlap := tariff.overlap(len(scenario.ramps)):
        place, *both = overlap
        one, other = sorted(table.rows[[band is clash for band in bands]][0] for clash in both)
        raise InputError(
            f"rows {one} and {other}: the bands {both[0]} and {both[1]} overlap at {place}; give "
            "one timetable for each place, with one amount at a time"
        )
    return tariff


def _ends(table: Table, starts: Floats, places: list[tuple[Kind | None, int | None]]) -> Floats:
    """Return the ends of bands that have only starts: each lasts until the next at its place.

    The last ends at midnight. If it starts at 24:00 or later, it ends a day after the first starts.
    """
    ends = np.empty(len(table))
    for rows in _rows_by_place(places):
        rows = rows[np.argsort(starts[rows], kind="stable")]
        ends[rows[:-1]] = starts[rows[1:]]
        if starts[rows[-1]] >= DAY:
            ends[rows[-1]] = starts[rows[0]] + DAY
        else:
            ends[rows[-1]] = DAY
    notice(
        "there is no column 'to', so each amount holds until the next row's time, and the last "
        "until midnight"
    )
    return ends


def _rows_by_place(places: Iterable[Hashable]) -> list[Ints]:
    found: dict[object, list[int]] = {}
    for row, place in enumerate(places):
        found.setdefault(place, []).append(row)
    return [np.array(rows) for rows in found.values()]


def _points(table: Table, amounts: Floats, in_money: bool, scenario: Scenario) -> tuple[Point, ...]:
    """Return the rows as breakpoints, place by place and in order of time."""
    places = _places(table, scenario, optional=False)
    daily = "time_min" not in table  # Clock times repeat each day.
    times = table.clock_seconds("time", dated=True) / 60 if daily else table.times("time", scenario)
    points = []
    facilities = facility_indices(table, scenario).tolist()
    payers = _payers(table, scenario)
    for rows in _rows_by_place(zip(facilities, payers, places, strict=True)):
        kind, ramp = places[rows[0]]
        facility = scenario.facility_names[facilities[rows[0]]]
        place = Place(kind or "ramp", ramp or 0)
        with located(f"row {table.rows[rows[0]]}, {place}"):
            require(len(rows) > 1, "a toll needs at least two breakpoints")
            own = _across_midnight(times[rows], amounts[rows], scenario) if daily else times[rows]
            # A table listed from late to early has its steps the other way round too.
            listed = np.arange(len(rows))
            if own[0] > own[-1]:
                listed = listed[::-1]
            order = listed[np.argsort(own[listed], kind="stable")]
            ends = [format_clock(time) if daily else f"{time:g}" for time in own[order[[0, -1]]]]
            if (order != listed).any():
                notice(f"the rows were out of order and have been sorted, from {' to '.join(ends)}")
            elif daily and own.max() - own.min() > DAY / 2 and own.max() > DAY:
                notice(f"the toll is taken to run over midnight, from {' to '.join(ends)}")
        rest = zip(own[order].tolist(), amounts[rows][order].tolist(), strict=True)
        points += [
            Point(place, time, amount, in_money, daily, facility, payers[rows[0]])
            for time, amount in rest
        ]
    return tuple(points)


def _across_midnight(times: Floats, amounts: Floats, scenario: Scenario) -> Floats:
    """Return one place's clock times as minutes after the midnight before its toll begins.

    A clock does not show the day. For a toll that runs from 23:00 to 01:00, the second time must
    become 25:00.
    """
    first_and_last = times[[0, -1]]
    covers_the_day = first_and_last.min() == 0 and first_and_last.max() >= DAY - 1
    shows_the_day = times.max() >= DAY and np.ptp(times) <= DAY
    if covers_the_day or shows_the_day:
        return np.asarray(times - DAY * (times.min() // DAY))
    times = times % DAY
    offsets = minutes_from(scenario.preferred_arrival, 60 * times)
    drops = np.flatnonzero(np.diff(times) < 0)
    if abs(offsets).max() <= _NEAR:
        start = times[offsets.argmin()]
    elif not len(drops):
        return times
    elif len(drops) == 1 and times[-1] <= times[0]:  # The rows are in order, and pass midnight.
        is_next_day = np.arange(len(times)) > drops[0]
        return np.where(is_next_day, times + DAY, times)
    else:
        start = _start_after_pause(times, amounts)
    return np.where(times < start, times + DAY, times)


def _start_after_pause(times: Floats, amounts: Floats) -> float:
    """Return when a toll begins whose rows are in no order: after a long pause, or at midnight."""
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    longest = gaps.argmax()
    before, after = order[longest], order[longest + 1]
    # A gap with no toll on either side is more plainly a pause, so it need not be as long.
    is_free = amounts[before] == 0 and amounts[after] == 0
    shortest_pause = DAY / 2 if is_free else 3 * DAY / 4
    return float(times[after]) if gaps[longest] > shortest_pause else 0.0
