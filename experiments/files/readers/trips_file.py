"""A table of who goes where: a row a trip, or a matrix with origins down and exits across."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from experiments.files.keys.road_keys import backwards, by_group, is_the_end
from experiments.files.keys.schema import REMEDIES
from experiments.files.sheets.rows import sheets
from experiments.files.tables.headings import Column, Header, Layout, find_header
from experiments.files.tables.table import Table, as_text
from experiments.files.tables.table_reader import read_table
from sim import InputError, Trip, limits
from sim.arrays import Floats, Ints
from sim.errors import located, notice, quoted, require, suggestion


def read_trips(
    path: Path, ramps: Sequence[str], groups: Sequence[str], shares: Sequence[float] | None
) -> list[Trip]:
    listed, matrix = _list_layout(groups), _matrix_layout(ramps)
    is_matrix = not _has_header(path, listed) and _has_header(path, matrix)
    table = read_table(path, matrix if is_matrix else listed)
    require(len(table), "has no rows below its header; give at least one trip")
    table = _as_list(table, ramps) if is_matrix else table
    vehicles, given = _vehicles(table, "vehicles"), table.texts("vehicles")
    table.check("vehicles", np.array([*map(bool, given)]), REMEDIES["vehicles"])
    require(
        len(table) <= limits.TRIP_ROWS,
        f"has {len(table):,} trips, and the limit is {limits.TRIP_ROWS:,}; merge some",
    )
    starts, exits = table.indices("from", ramps, "ramp"), exit_numbers(table, "to", ramps)
    whose = table.indices("group", groups).tolist() if "group" in table else [None] * len(table)
    trips: dict[tuple[int, ...], float] = {}
    rows = zip(table.rows, starts.tolist(), exits.tolist(), whose, vehicles.tolist(), strict=True)
    for row, ramp, exit, group, count in rows:
        with located(f"row {row}"):
            require(exit <= ramp or not count, backwards(ramps[ramp], ramps[exit - 1]))
            for trip in by_group(ramp, exit, group, count, shares, len(groups)) if count else ():
                trips[trip[:3]] = trips.get(trip[:3], 0) + trip.vehicles
    require(trips, "has no vehicles; give at least one trip some")
    if repeats := len(table) - len({*zip(starts, exits, whose, strict=True)}):
        notice(f"{repeats:,} row(s) repeat an earlier row's trip, and are added to it")
    table.say_understood({"vehicles": f"{vehicles.sum():,.10g} vehicles"})
    return [Trip(ramp, exit, group, count) for (ramp, exit, group), count in trips.items()]


def exit_numbers(table: Table, key: str, ramps: Sequence[str]) -> Ints:
    """The row at which each trip leaves, and 0 for the road's end."""
    numbered = f"{key}_number" in table
    texts = np.array(table.texts(f"{key}_number" if numbered else key))
    ends = [text for text in set(texts) if not text or is_the_end(text, () if numbered else ramps)]
    exits, leaves = np.zeros(len(table), np.int64), ~np.isin(texts, ends)
    if leaves.any():
        exits[leaves] = table.only(leaves).indices(key, ramps, "ramp") + 1
    return exits


def _list_layout(groups: Sequence[str]) -> Layout:
    columns = {
        "from": Column(names="origin|entry|(on_?)?ramp"),
        "to": Column(names="destination|exit|off_?ramp"),
        "group": Column(names="(user_)?class", known=groups),
        "vehicles": Column(
            "number", "all the vehicles of the peak", "vehicles|trips|count|volume|demand"
        ),
    }
    return Layout(columns, [("from",), ("to",), ("vehicles",)])


def _matrix_layout(ramps: Sequence[str]) -> Layout:
    exits = dict.fromkeys([*ramps, "end", *map(str, range(len(ramps) + 1))])
    columns = dict.fromkeys(exits, Column("number", may_be_empty=True))
    return Layout(columns | {"origins": Column()}, [("origins",), tuple(exits)], corner="origins")


def _has_header(path: Path, layout: Layout) -> bool:
    try:
        header = find_header(sheets(path), layout)
    except InputError:
        return False
    # A list with a heading amiss has rows that would pass for a matrix's header.
    return not layout.corner or not any(map(_list_layout(()).key_of, _above(header)[1:]))


def _above(header: Header) -> list[str]:
    rows = islice(header.sheet.rows(), header.row - 1)
    return [as_text(cell) for row in rows for cell in row]


def _as_list(table: Table, ramps: Sequence[str]) -> Table:
    """A row for each cell of a matrix that has vehicles."""
    for heading in table.others:
        raise InputError(
            f"the column {quoted(heading)} is no exit; {suggestion(heading, [*ramps, 'end'])}"
        )
    exits = [key for key in table.cells if key != "origins"]
    vehicles = np.transpose([_vehicles(table, key) for key in exits])
    rows, columns = np.nonzero(np.nan_to_num(vehicles))
    cells = {
        "from": table.cells["origins"][rows],
        "to": np.array(exits, object)[columns],
        "vehicles": vehicles[rows, columns].astype(object),
    }
    require(len(rows), "has no vehicles; give at least one trip some")
    return replace(table, cells=cells, rows=table.rows[rows], numeric={"vehicles": 1}, units={})


def _vehicles(table: Table, key: str) -> Floats:
    return table.numbers(key, lambda x: ~((x < 0) | (x > limits.LARGEST)), REMEDIES["vehicles"])
