"""A spreadsheet of ramps, in place of a scenario's [[ramp]] tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.files.schema import REMEDIES
from experiments.files.table import Table, folded
from experiments.files.table_reader import Layout, read_table
from sim import limits
from sim.arrays import Bools, Floats
from sim.errors import quoted, require

_CAPACITY, _MINUTES, _METER = "capacity_veh_h", "minutes_to_destination", "meter_veh_h"


def read_ramps(path: Path, groups: Sequence[str]) -> list[dict[str, Any]]:
    """The rows, as the [[ramp]] tables that they stand for."""
    if len(groups) == 1:
        own = folded(groups[0]) not in ("demand", "name", _CAPACITY, _MINUTES, _METER)
        demands = [("demand", *groups) if own else ("demand",)]
    else:
        demands = [(name,) for name in groups]
    demand_keys = [key for choice in demands for key in choice]
    layout = Layout(
        required=[(_CAPACITY,), (_MINUTES,), *demands],
        optional=["name", _METER],
        numeric=[_CAPACITY, _MINUTES, _METER, *demand_keys],
        may_be_empty=["name", _METER],
    )
    headings = [folded(key) for key in layout.keys]
    for name, heading in zip(layout.keys, headings, strict=True):
        require(
            headings.count(heading) == 1,
            f"two columns need the heading {quoted(name)}; rename a group",
        )

    table = read_table(path, layout)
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
    if "name" in table:
        columns["name"] = table.texts("name")
        _refuse_total(table)
    if _METER in table:
        rates = table.numbers(_METER, lambda x: _is_size(x) | np.isnan(x), REMEDIES[_METER])
        columns[_METER] = [None if np.isnan(rate) else rate for rate in rates.tolist()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _refuse_total(table: Table) -> None:
    """A row of totals would pass for one more ramp."""
    totals = [
        re.fullmatch(r"(sub|grand_)?totals?:?|sum:?", folded(name)) for name in table.texts("name")
    ]
    remedy = "a row of totals is no ramp, so delete it; if it is one, give it another name"
    table.check("name", np.array([not total for total in totals]), remedy)


def _is_size(values: Floats) -> Bools:
    return (values >= limits.SMALLEST) & (values <= limits.LARGEST)
