"""Read an origin-destination table, which a scenario names as its `trips_file`.

The table is either a *list*, with a row for each origin and exit, or a *matrix*, with origins down
the side and exits across the top. A matrix is first turned into a list. Totals are checked against
their trips, and then left out.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from experiments.files.keys.road_keys import backwards_message, by_group, is_the_end
from experiments.files.keys.schema import REMEDIES
from experiments.files.sheets.rows import sheets
from experiments.files.sheets.source import TableFile
from experiments.files.tables.headings import Column, Header, Layout, find_header
from experiments.files.tables.table import Table, as_text
from experiments.files.tables.table_reader import read_table, with_instructions
from experiments.files.tables.totals import ROUNDING, is_total, labelled_totals
from experiments.files.tables.unread import Unread, refuse_what_matters
from sim import InputError, Trip, limits
from sim.arrays import Floats, Ints
from sim.errors import located, notice, quoted, require, suggestion

_ZONE = "(_?(zone|taz|node))?(_(id|name))?"


def read_trips(
    file: TableFile, ramps: Sequence[str], groups: Sequence[str], shares: Sequence[float] | None
) -> list[Trip]:
    """Return the vehicles of each origin, exit and group, adding up rows that repeat one.

    `ramps` and `groups` are names. A row with no group is divided by the groups' `shares`.
    """
    listed = _list_layout(groups)
    matrix = _matrix_layout(ramps)
    as_matrix = replace(file, columns={})
    is_matrix = not _has_header(file, listed) and _has_header(as_matrix, matrix)
    table = read_table(as_matrix, matrix) if is_matrix else read_table(file, listed)
    require(len(table), "has no rows below its header; give at least one trip")
    if is_matrix:
        table = _as_list(replace(table, file=file), ramps, replace(matrix, file=file))
    table = _without_totals(table, ramps)
    _refuse_swapped_ends(table, ramps, is_matrix)
    vehicles = _vehicles(table, "vehicles")
    is_filled = np.array([bool(text) for text in table.texts("vehicles")])
    table.check("vehicles", is_filled, REMEDIES["vehicles"])
    require(
        len(table) <= limits.TRIP_ROWS,
        f"has {len(table):,} trips, and the limit is {limits.TRIP_ROWS:,}; merge some",
    )
    table.require_counts("vehicles", vehicles)
    starts = table.indices("from", ramps, "ramp")
    exits = exit_numbers(table, "to", ramps)
    row_groups = (
        table.indices("group", groups).tolist() if "group" in table else [None] * len(table)
    )
    trips: dict[tuple[int, ...], float] = {}
    rows = zip(
        table.rows, starts.tolist(), exits.tolist(), row_groups, vehicles.tolist(), strict=True
    )
    for row, ramp, exit, group, count in rows:
        if not count:
            continue
        with located(f"row {row}"):
            require(exit <= ramp, backwards_message(ramps[ramp], ramps[exit - 1]))
            for trip in by_group(ramp, exit, group, count, shares, len(groups)):
                route_and_group = (trip.ramp, trip.exit, trip.group)
                trips[route_and_group] = trips.get(route_and_group, 0) + trip.vehicles
    require(trips, "has no vehicles; give at least one trip some")
    if repeats := len(table) - len({*zip(starts, exits, row_groups, strict=True)}):
        notice(f"{repeats:,} row(s) repeat an earlier row's trip, and are added to it")
    table.say_understood({"vehicles": f"{vehicles.sum():,.10g} vehicles"})
    return [Trip(ramp, exit, group, count) for (ramp, exit, group), count in trips.items()]


def exit_numbers(table: Table, key: str, ramps: Sequence[str]) -> Ints:
    """Return the number, from 1, of the interchange where each trip exits. The road's end is 0."""
    numbered = f"{key}_number" in table
    texts = np.array(table.texts(f"{key}_number" if numbered else key))
    ends = [text for text in set(texts) if not text or is_the_end(text, () if numbered else ramps)]
    exits = np.zeros(len(table), np.int64)
    leaves = ~np.isin(texts, ends)
    if leaves.any():
        exits[leaves] = table.only(leaves).indices(key, ramps, "ramp") + 1
    return exits


def _list_layout(groups: Sequence[str]) -> Layout:
    columns = {
        "from": Column(names=f"(o|orig(in)?|from){_ZONE}|entry|(on_?)?ramp"),
        "to": Column(
            names=f"(d|dest(ination)?|to){_ZONE}|exit|off_?ramp", if_empty="the road's end"
        ),
        "group": Column(names="(user_)?class", known=groups),
        "vehicles": Column(
            "number", "all the vehicles of the peak", "vehicles|trips|count|volume|demand"
        ),
    }
    return Layout(
        columns, [("from",), ("to",), ("vehicles",)], identity=["from", "to", "group"], adds=True
    )


def _matrix_layout(ramps: Sequence[str]) -> Layout:
    exits = dict.fromkeys([*ramps, "end", *map(str, range(len(ramps) + 1))])
    columns = dict.fromkeys(exits, Column("number", may_be_empty=True))
    return Layout(columns | {"origins": Column()}, [("origins",), tuple(exits)], corner="origins")


def _has_header(file: TableFile, layout: Layout) -> bool:
    """Return whether the file has a header that fits `layout`."""
    try:
        found = sheets(file.path)
        header = find_header(found, with_instructions(layout, file, found))
    except InputError:
        return False
    # A list with a heading amiss has rows that would pass for a matrix's header.
    return not layout.corner or not any(map(_list_layout(()).key_of, _above(header)[1:]))


def _above(header: Header) -> list[str]:
    """Return the text of every cell above the header."""
    rows = islice(header.sheet.rows(), header.row - 1)
    return [as_text(cell) for row in rows for cell in row]


def _without_totals(table: Table, ramps: Sequence[str]) -> Table:
    """Return the list without its totals, each of which must match the trips that it sums.

    A list of every pair also has rows that start at the road's end. These are left out too, if they
    have no vehicles.
    """
    counts = table.rough_numbers("vehicles")
    starts = np.array(table.texts("from"))
    ends = np.array(table.texts("to"))
    # These mark the rows that sum over all origins, and those that sum over all exits.
    from_all, to_all = (
        labelled_totals(table, key) & ~np.isin(table.texts(key), ramps) for key in ("from", "to")
    )
    is_trip = ~(from_all | to_all | (ends == ""))
    sums = {start: counts[is_trip & (starts == start)].sum() for start in {*starts[~is_trip]}}
    # An empty exit is the road's end, unless each such row adds up its origin's others.
    blank = np.flatnonzero((ends == "") & ~from_all)
    are_sums = np.allclose(counts[blank], [sums[start] for start in starts[blank]], rtol=ROUNDING)
    if are_sums and np.isin(starts[is_trip], starts[blank]).sum() > len(blank):
        to_all[blank] = True
    is_trip = ~(from_all | to_all)
    for total in np.flatnonzero(~is_trip):
        summed = (
            is_trip
            & (from_all[total] | (starts == starts[total]))
            & (to_all[total] | (not ends[total]) | (ends == ends[total]))
        )
        require(
            np.isclose(counts[summed].sum(), counts[total], rtol=ROUNDING, atol=1),
            f"row {table.rows[total]} has a total of {counts[total]:,.10g}, but its trips add up "
            f"to {counts[summed].sum():,.10g}; check for a missing or mistyped cell",
        )
    if not is_trip.all():
        notice(
            f"{(~is_trip).sum()} total(s), the first in row {table.rows[~is_trip][0]}, add up and "
            "are left out"
        )
    from_the_end = np.isin(starts, [start for start in {*starts} if is_the_end(start, ramps)])
    return table.only(is_trip & ~(from_the_end & (counts == 0)))


def _refuse_swapped_ends(table: Table, ramps: Sequence[str], is_matrix: bool) -> None:
    """Raise InputError if the trips would all run downstream with origins and exits swapped."""
    used = table.only(table.rough_numbers("vehicles") > 0)
    try:
        is_swapped = (
            len(used) > 1
            and (used.indices("to", ramps, "ramp") >= exit_numbers(used, "from", ramps)).all()
        )
    except InputError:  # The swap does not work either. Any bad cell is reported later.
        return
    if is_swapped:
        starts, exits = (table.headings["origins" if is_matrix else key] for key in ("from", "to"))
        file = (
            table.file
            if is_matrix
            else replace(table.file, columns={**table.file.columns, "from": exits})
        )
        raise InputError(
            "every trip runs against the traffic, so origins and exits seem to be swapped; to read "
            f"them the other way, use {file.to_read('to', starts)}"
        )


def _as_list(table: Table, ramps: Sequence[str], layout: Layout) -> Table:
    """Return a matrix as a list, with a row for each cell that has vehicles.

    If the user has named a column for `to`, the matrix has exits down the side and origins across.
    """
    for heading, column in table.others.items():
        if is_total(heading):
            table = replace(
                table, cells={**table.cells, heading: column}, numeric={**table.numeric, heading: 1}
            )
        elif len(Unread.of(heading, column).numbers):
            raise InputError(
                f"the column {quoted(heading)} is no exit; {suggestion(heading, [*ramps, 'end'])} "
                f"If it plays no part, use {table.file.to_read('ignore', heading)}"
            )
    table = replace(
        table, others={key: column for key, column in table.others.items() if key not in table}
    )
    refuse_what_matters(table, replace(layout, identity=["origins"], adds=True))
    for heading in table.others:
        notice(f"the column {quoted(heading)} is ignored")
    exits = [key for key in table.cells if key != "origins"]
    vehicles = np.transpose([_vehicles(table, key) for key in exits])
    if empty := np.isnan(vehicles).sum():
        notice(f"{empty:,} empty cell(s) are taken for 0")
    rows, columns = np.nonzero(np.nan_to_num(vehicles))
    cells = {
        "from": table.cells["origins"][rows],
        "to": np.array(exits, object)[columns],
        "vehicles": vehicles[rows, columns].astype(object),
    }
    if "to" in table.file.columns:
        cells["from"], cells["to"] = cells["to"], cells["from"]
    require(len(rows), "has no vehicles; give at least one trip some")
    return replace(
        table, cells=cells, rows=table.rows[rows], numeric={"vehicles": 1}, units={}, others={}
    )


def _vehicles(table: Table, key: str) -> Floats:
    """Return a column's counts of vehicles, with NaN for an empty cell."""
    return table.numbers(key, lambda x: ~((x < 0) | (x > limits.LARGEST)), REMEDIES["vehicles"])
