"""A spreadsheet of ramps, in place of a scenario's [[ramp]] tables."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.files.headings import Column, Layout
from experiments.files.schema import REMEDIES
from experiments.files.table import Table, folded
from experiments.files.table_reader import TableSource, read_table
from experiments.files.totals import labelled_totals, refuse_totals, sums_of_others
from experiments.files.units import loose
from sim import limits
from sim.arrays import Bools, Floats
from sim.errors import notice, quoted, require

_CAPACITY, _MINUTES, _METER = "capacity_veh_h", "minutes_to_destination", "meter_veh_h"
_PER_HOUR = {"": 1, "per hour": 1}
_OWN_LINK = (
    "could be each link's own time or the time to the destination; give the time to the "
    "destination, which is the sum of the links' times from that ramp on"
)
_COLUMNS = {
    "name": Column(names="((on_?)?ramp|entry|entrance|junction)(_name)?", may_be_empty=True),
    _CAPACITY: Column(
        "number", "vehicles an hour, on all lanes", "((mainline|bottleneck)_)?capacity", _PER_HOUR
    ),
    _MINUTES: Column(
        "number",
        "minutes",
        "(time_)?to_destination",
        {"in minutes": 1, "in seconds": 1 / 60, "in hours": 60},
        doubts={"free_flow(_time)?|((travel|link|drive)_)?time": _OWN_LINK},
    ),
    _METER: Column(
        "number", "vehicles an hour", "(ramp_)?meter(ing|ed)?(_rate)?", _PER_HOUR, may_be_empty=True
    ),
}


def read_ramps(source: TableSource, groups: Sequence[str]) -> list[dict[str, Any]]:
    """The rows, as the [[ramp]] tables that they stand for."""
    if len(groups) == 1:
        own = folded(groups[0]) not in ("demand", "name", _CAPACITY, _MINUTES, _METER)
        demands = [("demand", *groups) if own else ("demand",)]
    else:
        demands = [(name,) for name in groups]
    demand_keys = [key for choice in demands for key in choice]
    layout = Layout(
        _COLUMNS | {key: _demand_column(key, groups) for key in demand_keys},
        required=[(_CAPACITY,), (_MINUTES,), *demands],
    )
    headings = [folded(key) for key in (*_COLUMNS, *demand_keys)]
    for name, heading in zip((*_COLUMNS, *demand_keys), headings, strict=True):
        require(
            headings.count(heading) == 1,
            f"two columns need the heading {quoted(name)}; rename a group",
        )

    table = read_table(source, layout)
    require(len(table), "has no rows below its header; give a row for each ramp")
    require(
        len(table) <= limits.RAMPS,
        f"{len(table):,} ramps are over the limit of {limits.RAMPS}; merge some",
    )
    demand_keys = [key for key in demand_keys if key in table]
    require(
        len(demand_keys) == len(groups),
        f"has both {' and '.join(demand_keys)}; keep one column of demand",
    )

    _refuse_totals(table, demand_keys)
    columns: dict[str, list[Any]] = {
        _CAPACITY: table.numbers(_CAPACITY, _is_size, REMEDIES[_CAPACITY]).tolist(),
        _MINUTES: table.numbers(
            _MINUTES, lambda x: (x >= 0) & (x <= limits.MINUTES), REMEDIES[_MINUTES]
        ).tolist(),
        "demand": np.transpose(
            [
                table.numbers(key, lambda x: _is_size(x) | (x == 0), REMEDIES["demand"])
                for key in demand_keys
            ]
        ).tolist(),
    }
    if lanes := [heading for heading in table.others if "lanes" in loose(heading)]:
        remedy = f"beside {quoted(lanes[0])}, that could be a lane's; give that of all the lanes"
        table.check(_CAPACITY, np.greater(columns[_CAPACITY], 2_600), remedy)
    table.say_understood({})
    if "name" in table:
        columns["name"] = table.texts("name")
    if _METER in table:
        rates = table.numbers(_METER, lambda x: _is_size(x) | np.isnan(x), REMEDIES[_METER])
        columns[_METER] = [None if np.isnan(rate) else rate for rate in rates.tolist()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _demand_column(key: str, groups: Sequence[str]) -> Column:
    names = f"(demand_)?{re.escape(loose(key))}(_demand)?" if loose(key) else ""
    if key == "demand" and len(groups) == 1:
        names = "demand|vehicles|count|volume|trips"
    return Column("number", "all the vehicles of the rush", names)


def _refuse_totals(table: Table, demand_keys: list[str]) -> None:
    """Each of a row's numbers must be a sum: the capacity or the demand alone may be by chance."""
    if "name" in table:
        remedy = "a row of totals is no ramp, so delete it; if it is one, give it another name"
        table.check("name", ~labelled_totals(table, "name"), remedy)
    values = np.transpose([table.rough_numbers(key) for key in (_MINUTES, _CAPACITY, *demand_keys)])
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


def _is_size(values: Floats) -> Bools:
    return (values >= limits.SMALLEST) & (values <= limits.LARGEST)
