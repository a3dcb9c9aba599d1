"""Read a spreadsheet of ramps, which a scenario may name in place of its [[ramp]] tables.

Each row becomes a dict with the keys of a [[ramp]] table, so that both forms go through the same
checks afterwards. `demand` is the vehicles that enter at an interchange, and `leaving` those that
exit there.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.files.keys.schema import REMEDIES
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.table import Table, folded
from experiments.files.tables.table_reader import TableSource, read_table
from experiments.files.tables.totals import labelled_totals, refuse_totals, sums_of_others
from experiments.files.tables.units import loose
from sim import limits
from sim.arrays import Bools, Floats
from sim.errors import InputError, notice, quoted, require, require_known

_CAPACITY = ("capacity_veh_h", "lanes")
_POSITION = ("minutes_to_destination", "km_to_destination", "miles_to_destination")
_SPEED = ("speed_km_h", "speed_mph")
_TO_GO = "((time|distance)_)?to_destination"
_SPEED_NAMES = "(free_flow_)?speed(_limit)?"
_OWN_LINK = (
    "could be each link's own {0} or the {0} to the destination; give the {0} to the "
    "destination, which is the sum of the links from that ramp on"
)


def _optional(holds: str, names: str, *units: str) -> Column:
    """Return a column of numbers that may have empty cells, and whose `units` need no factor."""
    return Column("number", holds, names, dict.fromkeys(units, 1), may_be_empty=True)


_COLUMNS = {
    "name": Column(
        names="((on_?)?ramp|entry|entrance|junction|interchange)(_name)?", may_be_empty=True
    ),
    "capacity_veh_h": _optional(
        "vehicles an hour", "((mainline|bottleneck)_)?capacity", "", "per hour"
    ),
    "lanes": _optional("lanes", "(number_of|no_of|mainline)_lanes", ""),
    "lane_capacity_veh_h": _optional("", "capacity", "per lane", "per hour per lane"),
    "minutes_to_destination": Column(
        "number",
        "minutes",
        _TO_GO,
        {"in minutes": 1, "in seconds": 1 / 60, "in hours": 60},
        doubts={"free_flow(_time)?|((travel|link|drive)_)?time": _OWN_LINK.format("time")},
    ),
    "km_to_destination": Column(
        "number", "", _TO_GO, {"in km": 1}, doubts={"distance|length": _OWN_LINK.format("distance")}
    ),
    "miles_to_destination": Column("number", "", _TO_GO, {"in miles": 1}),
    "speed_km_h": _optional("", _SPEED_NAMES, "km/h"),
    "speed_mph": _optional("", _SPEED_NAMES, "mph"),
    "leaving": replace(
        _optional("the vehicles that leave", "leaving|exiting|off_?ramp_(count|volume)", ""),
        if_empty="0",
    ),
    "leaving_share": Column(
        "number",
        "the shares of the traffic that leave",
        "",
        {"": 1, "per cent": 0.01},
        may_be_empty=True,
        if_empty="0",
    ),
    "meter_veh_h": _optional("vehicles an hour", "(ramp_)?meter(ing|ed)?(_rate)?", "", "per hour"),
    "capacity_factor": _optional("", "", ""),
    "merge_share": _optional("", "", ""),
    "ramp_capacity_veh_h": _optional("vehicles an hour", "(on_?)?ramp_capacity", "", "per hour"),
}


def read_ramps(
    source: TableSource,
    groups: Sequence[str],
    headings: Mapping[str, str] | None = None,
    shared: bool = False,
    has_trips: bool = False,
) -> list[dict[str, Any]]:
    """Return the rows as the [[ramp]] tables that they stand for.

    `headings` has the file's own heading for some keys. With `shared`, the groups have shares, so
    one column of demand may serve them all. With `has_trips`, the scenario has a table of trips, so
    no demand is needed here.
    """
    table = read_table(source, _layout(groups, headings or {}, shared, has_trips))
    require(len(table), "has no rows below its header; give a row for each ramp")
    require(
        len(table) <= limits.RAMPS,
        f"{len(table):,} ramps are over the limit of {limits.RAMPS}; merge some",
    )
    counts = {
        "demand": _count_columns(table, "demand", groups),
        "leaving": _count_columns(table, "leaving", [f"{group} leaving" for group in groups]),
    }
    _refuse_totals(table, counts["demand"])
    # If the table has minutes to the destination, they override any distances and speeds.
    unused = [key for key in (*_POSITION[1:], *_SPEED) if _POSITION[0] in table and key in table]
    for key in unused:
        notice(f"the column {quoted(table.headings[key])} is ignored, as there are minutes")
    columns: dict[str, list[Any]] = {"name": table.texts("name")} if "name" in table else {}
    for key in _COLUMNS:
        if key in table and key not in ("name", "leaving", "leaving_share", *unused):
            needed = key in _POSITION or (
                key in _CAPACITY and not all(column in table for column in _CAPACITY)
            )
            columns[key] = _numbers(table, key, key, may_be_zero=key in _POSITION, needed=needed)
    # Where there are exits, a row may well have only the one count or the other.
    needed = not (counts["leaving"] or has_trips or "leaving_share" in table)
    for key, count_keys in counts.items():
        if count_keys:
            by_column = [
                _numbers(table, column, key, may_be_zero=True, needed=needed)
                for column in count_keys
            ]
            columns[key] = [[count or 0.0 for count in row] for row in zip(*by_column, strict=True)]
    if "demand" in columns and "demand" in table:
        table.require_counts("demand", np.ravel(columns["demand"]))
    if "leaving_share" in table:
        table.only_one("leaving", "leaving_share")
        columns["leaving"] = _from_shares(table, columns)
    elif "leaving" in columns and 0 < np.max(columns["leaving"]) < 1:
        heading = table.headings[counts["leaving"][0]]
        raise InputError(
            f"the column {quoted(heading)} is a fraction of one vehicle on every row, so it holds "
            "shares; to take those of the traffic that comes by, use "
            f"{table.file.to_read('leaving_share', heading)}"
        )
    table.say_understood({})
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _from_shares(table: Table, columns: Mapping[str, list[Any]]) -> list[list[float]]:
    """Return the vehicles that leave at each interchange, from the column `leaving_share`.

    Going downstream, each exit takes its share of the traffic that reaches it, before the traffic
    of the same interchange's on-ramp joins.
    """
    require(
        "demand" in columns, "shares that leave need the counts that enter; add a column demand"
    )
    texts = table.texts("leaving_share")
    cells = np.array([text.rstrip("% ") for text in texts], object)
    has_percent_signs = any("%" in text for text in texts)
    factor = 0.01 if has_percent_signs else table.numeric["leaving_share"]
    bare = replace(
        table,
        cells={**table.cells, "leaving_share": cells},
        numeric={**table.numeric, "leaving_share": factor},
    )
    shares = bare.numbers(
        "leaving_share", lambda x: ~((x < 0) | (x > 1)), "give a share from 0 to 1"
    )
    position = next(columns[key] for key in _POSITION if key in columns)
    # The sort is stable, so rows at one place keep the road's order whichever way the file runs.
    listed = list(range(len(table)))
    if position[0] <= position[-1]:
        listed.reverse()
    leaving = [[0.0] for _ in listed]
    on_road = 0.0
    for row in sorted(listed, key=lambda row: -position[row]):
        leaving[row] = [float(np.nan_to_num(shares[row])) * on_road]
        on_road += sum(columns["demand"][row]) - leaving[row][0]
    return leaving


def _layout(
    groups: Sequence[str], headings: Mapping[str, str], shared: bool, has_trips: bool
) -> Layout:
    """Return the table's layout, in which each group's name may head a column of its demand."""
    whole = "all the vehicles of the peak"
    columns = dict(_COLUMNS)
    if len(groups) == 1 or shared:
        columns["demand"] = Column(
            "number", whole, "demand|vehicles|count|volume|trips", if_empty="0"
        )
    for name in groups:
        taken = folded(name) in map(folded, columns)
        require(
            not taken or len(groups) == 1,
            f"two columns need the heading {quoted(name)}; rename a group",
        )
        if not taken:
            names = f"(demand_)?{re.escape(loose(name))}(_demand)?" if loose(name) else ""
            columns[name] = Column("number", whole, names)
            columns[f"{name} leaving"] = _optional(whole, f"leaving_{re.escape(loose(name))}", "")
    for key in headings:
        require_known(key, columns, f"columns has the unknown key {quoted(key)}")
    demands = [tuple(key for key in ("demand", name) if key in columns) for name in groups]
    required = [_CAPACITY, _POSITION, *([] if has_trips else demands)]
    exits = {
        "leaving_share": lambda values: (values >= 0).all() and 0 < values.max() < 1,
        "leaving": lambda values: (values >= 0).all() and values.any(),
    }
    return Layout(columns, required, chosen=headings, could_hold={} if has_trips else exits)


def _count_columns(table: Table, key: str, by_group: Sequence[str]) -> list[str]:
    """Return the columns that give `key`: one for all the groups, one for each group, or none."""
    found = [name for name in by_group if name in table and name not in ("demand", *_COLUMNS)]
    for_all = [key] if key in table else []
    require(
        not found or (not for_all and len(found) == len(by_group)),
        f"has the column {' and '.join(map(quoted, for_all + found))}; keep one column of {key}, "
        "or one for each group",
    )
    return for_all or found


def _numbers(table: Table, column: str, key: str, may_be_zero: bool, needed: bool) -> list[Any]:
    """Return a column's numbers, checked against the limits of the scenario's `key`.

    An empty cell is refused if the number is `needed`, and is None otherwise.
    """
    least = 0 if key in _POSITION else limits.SMALLEST
    most = limits.MINUTES if key in _POSITION else limits.LARGEST

    def valid(values: Floats) -> Bools:
        good = (values >= least) & (values < 1 if key == "merge_share" else values <= most)
        if may_be_zero:
            good |= values == 0
        if not needed:
            good |= np.isnan(values)
        return good

    values = table.numbers(column, valid, REMEDIES[key]).tolist()
    return [None if np.isnan(value) else value for value in values]


def _refuse_totals(table: Table, demand_keys: list[str]) -> None:
    """Refuse a row that is labelled as a total, or whose numbers are all sums of other rows.

    The numbers tested are its position, capacity and demand. A row whose capacity and demand alone
    are sums may be a real ramp, so it earns at most a notice.
    """
    if "name" in table:
        remedy = "a row of totals is no ramp, so delete it; if it is one, give it another name"
        table.check("name", ~labelled_totals(table, "name"), remedy)
    keys = [next(key for key in choice if key in table) for choice in (_POSITION, _CAPACITY)]
    values = np.transpose([table.rough_numbers(key) for key in (*keys, *demand_keys)])
    sums = sums_of_others(values, runs=True)
    demanding = np.nansum(values[:, 2:], axis=1) > 0
    refuse_totals(table, demanding & (sums | np.isnan(values)).all(axis=2).any(axis=0))
    # The innermost ramp may well carry what all the others do.
    outer = values[:, 0] > np.nanmin(values[:, 0], initial=np.inf)
    for row in table.rows[demanding & outer & sums[:1, :, 1:].all(axis=2).any(axis=0)]:
        notice(
            f"row {row} is read as a ramp, though its capacity and demand are the sums of the "
            "other rows; if it is a row of totals, delete it"
        )
