"""A table of tolls, in bands or in breakpoints."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.files.readers.schedule_file import RAMP, ramp_columns
from experiments.files.sheets.source import TableFile
from experiments.files.tables import periods
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.numbers import Money, currency_in, split_currency
from experiments.files.tables.table import Table
from experiments.files.tables.table_reader import TableSource, read_table
from sim import InputError, Place, Scenario, limits
from sim.arrays import Floats, Ints
from sim.errors import located, notice, quoted, require
from sim.model.clock import DAY, format_clock, minutes_from
from sim.model.place import Kind
from sim.model.tariff import Band, Point, Tariff

_TOLL = "(toll_)?(amount|price|charge|fee|tax|toll)"
_CURRENCY = "(_(?!min|pct|sec|veh|vph|ore|day)([a-z]{3}|kr|kronor|euros?|dollars?))?"
_NEAR = 4 * 60  # minutes from the preferred arrival within which the nearest day is the right one


def _layout(scenario: Scenario) -> Layout:
    money = {"": 1, "in money": 1, "in cents": 0.01}
    minutes = {"in minutes": 1, "in seconds": 1 / 60}
    columns = {
        **periods.COLUMNS,
        **ramp_columns(scenario, if_empty="every ramp"),
        "place": Column(),
        "time_min": Column("number"),
        "amount": Column("number", "money for a trip", _TOLL + _CURRENCY, money),
        "toll_min": Column("number", "minutes of travel time", _TOLL, minutes),
    }
    return Layout(
        columns,
        [("time", "from", "time_min"), ("toll_min", "amount")],
        identity=["place", *RAMP, "time", "from", "time_min"],
        groups=[group.name for group in scenario.groups],
    )


def read_tariff(source: TableSource, scenario: Scenario) -> Tariff:
    """The table as a tariff named after its file. A header with no rows is no toll."""
    from_file = not isinstance(source, pd.DataFrame)
    with located(source if from_file else "the tolls"):
        table = read_table(source, _layout(scenario))
        stem = "" if isinstance(source, pd.DataFrame) else _stem(Path(source))
        tariff = fill_tariff(Tariff(stem or "tolls", from_table=True), table, scenario)
        scenario.check_tariff(tariff)
        return tariff


def read_rows(tariff: Tariff, path: TableFile, scenario: Scenario) -> Tariff:
    """`tariff` with the rows of a file, which take its place and ramps if they name none."""
    with located(path):
        return fill_tariff(tariff, read_table(path, _layout(scenario)), scenario)


def fill_tariff(tariff: Tariff, table: Table, scenario: Scenario) -> Tariff:
    if not len(table):
        return tariff
    as_typed, table = table, periods.with_ranges_split(table)
    amounts, in_money = _amounts(table, scenario)
    placed = "place" in table or any(key in table for key in RAMP)
    if "from" in table or "to" in table or (in_money and "time" in table and not placed):
        tariff = _with_bands(tariff, table, amounts, in_money, scenario)
    else:
        require(
            "place" in table and any(key in table for key in RAMP),
            "has no column 'to', so its rows are breakpoints, and those need the columns 'place' "
            "and 'ramp'; add them, or for bands head the times 'from' and 'to'",
        )
        tariff = replace(tariff, points=_points(table, amounts, in_money, scenario))
    _say_understood(as_typed, tariff, amounts, scenario)
    return tariff


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem.replace("+", "-").strip()


def _say_understood(table: Table, tariff: Tariff, amounts: Floats, scenario: Scenario) -> None:
    sizes = " to ".join(
        dict.fromkeys(f"{amount:,.10g}" for amount in (amounts.min(), amounts.max()))
    )
    facts = {"amount": f"{sizes} in money"} if tariff.in_money else {"toll_min": f"{sizes} minutes"}
    if bands := [str(band) for band in tariff.bands]:
        facts["from" if "from" in table else "time"] = " and ".join(bands[:2]) + (
            f" and {len(bands) - 2} more" if bands[2:] else ""
        )
    everywhere = (
        len(scenario.ramps) > 1 and not tariff.ramps and not any(key in table for key in RAMP)
    )
    table.say_understood(
        facts, ["with no column ramp, every ramp charges it"] if everywhere else []
    )


def _amounts(table: Table, scenario: Scenario) -> tuple[Floats, bool]:
    if "toll_min" in table:
        if "amount" in table:
            notice(
                f"the column {quoted(table.headings['amount'])} is ignored, as toll_min is there"
            )
        remedy = "give the toll in minutes of travel time, or head the column amount for money"
        return table.numbers("toll_min", lambda x: abs(x) <= limits.LARGEST, remedy), False
    cells = table.cells["amount"]
    sums = [split_currency(cell) if isinstance(cell, str) else Money(cell) for cell in cells]
    heading = table.headings["amount"]
    signs = [sign for sign in (currency_in(heading), *(money.currency for money in sums)) if sign]
    # A heading of US$ stands over cells of $, and one of SEK over cells of kr.
    first = next((money.currency.casefold() for money in sums if money.currency), "")
    same = [money.currency.casefold() in ("", first) for money in sums]
    table.check("amount", np.array(same), "other rows are in another currency; use one")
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
    bare = {"amount": np.array([money.number for money in sums], object)}
    amounts = replace(table, cells={**table.cells, **bare}, numeric={**table.numeric, "amount": 1})
    remedy = "give money, such as 3, 15 kr, $4.90 or 75¢"
    values = amounts.numbers("amount", lambda x: abs(x) <= limits.LARGEST, remedy)
    if table.units.get("amount") == "in cents":
        in_cents = np.array([not money.currency for money in sums])
    return np.where(in_cents, values / 100, values), True


def _places(
    table: Table, scenario: Scenario, optional: bool
) -> list[tuple[Kind | None, int | None]]:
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
    tariff: Tariff, table: Table, amounts: Floats, in_money: bool, scenario: Scenario
) -> Tariff:
    start_keys = [key for key in ("from", "time", "time_min") if key in table]
    require(
        start_keys in (["from"], ["time"]),
        f"has the column {start_keys[-1]!r}; bands need just one start, a clock time under 'from'",
    )
    places = _places(table, scenario, optional=True)
    starts = table.clock_seconds(start_keys[0]) / 60
    ends = table.clock_seconds("to") / 60 if "to" in table else _ends(table, starts, places)
    rows = zip(starts.tolist(), ends.tolist(), amounts.tolist(), places, strict=True)
    bands = [Band(start, end, amount, in_money, *place) for start, end, amount, place in rows]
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
    ends = np.empty(len(table))
    for rows in _rows_by_place(places):
        rows = rows[np.argsort(starts[rows], kind="stable")]
        ends[rows] = [
            *starts[rows[1:]],
            max(DAY, starts[rows[0]] + DAY * (starts[rows[-1]] >= DAY)),
        ]
    notice(
        "there is no column 'to', so each amount holds until the next row's time, and the last "
        "until midnight"
    )
    return ends


def _rows_by_place(places: list[tuple[Kind | None, int | None]]) -> list[Ints]:
    found: dict[object, list[int]] = {}
    for row, place in enumerate(places):
        found.setdefault(place, []).append(row)
    return [np.array(rows) for rows in found.values()]


def _points(table: Table, amounts: Floats, in_money: bool, scenario: Scenario) -> tuple[Point, ...]:
    places, daily = _places(table, scenario, optional=False), "time_min" not in table
    times = table.clock_seconds("time", dated=True) / 60 if daily else table.times("time", scenario)
    points = []
    for rows in _rows_by_place(places):
        kind, ramp = places[rows[0]]
        place = Place(kind or "ramp", ramp or 0)
        with located(f"row {table.rows[rows[0]]}, {place}"):
            require(len(rows) > 1, "a toll needs at least two breakpoints")
            own = _unrolled(times[rows], amounts[rows], scenario) if daily else times[rows]
            # A table listed from late to early has its steps the other way round too.
            listed = np.arange(len(rows))[:: -1 if own[0] > own[-1] else 1]
            order = listed[np.argsort(own[listed], kind="stable")]
            ends = [format_clock(time) if daily else f"{time:g}" for time in own[order[[0, -1]]]]
            if (order != listed).any():
                notice(f"the rows were out of order and have been sorted, from {' to '.join(ends)}")
            elif daily and own.max() - own.min() > DAY / 2 and own.max() > DAY:
                notice(f"the toll is taken to run over midnight, from {' to '.join(ends)}")
        rest = zip(own[order].tolist(), amounts[rows][order].tolist(), strict=True)
        points += [Point(place, time, amount, in_money, daily) for time, amount in rest]
    return tuple(points)


def _unrolled(times: Floats, amounts: Floats, scenario: Scenario) -> Floats:
    """Clock times as minutes after the midnight before the toll begins, which a clock hides."""
    whole_day = times[[0, -1]].min() == 0 and times[[0, -1]].max() >= DAY - 1
    if whole_day or (times.max() >= DAY and np.ptp(times) <= DAY):
        return np.asarray(times - DAY * (times.min() // DAY))
    times, preferred = times % DAY, scenario.preferred_arrival
    offsets = minutes_from(preferred, 60 * times)
    drops = np.flatnonzero(np.diff(times) < 0)
    if abs(offsets).max() <= _NEAR:
        start = times[offsets.argmin()]
    elif not len(drops):
        return times
    elif len(drops) == 1 and times[-1] <= times[0]:  # in order, over midnight
        return np.asarray(times + DAY * (np.arange(len(times)) > drops[0]))
    else:  # in no order, so only a long pause shows where it begins
        order = np.argsort(times, kind="stable")
        gaps = np.diff(times[order])
        sides = order[gaps.argmax() :][:2]
        pause = gaps.max() > (DAY / 2 if not amounts[sides].any() else 3 * DAY / 4)
        start = times[sides[1]] if pause else 0
    return np.asarray(times + DAY * (times < start))
