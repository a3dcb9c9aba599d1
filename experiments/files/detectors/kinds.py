"""Refuse rows that would be mixed although they are of different kinds, such as two directions."""

import re
from collections.abc import Sequence

import pandas as pd

from experiments.files.tables.days import weekday_named
from experiments.files.tables.table import Table
from experiments.files.tables.units import loose, split_unit
from experiments.files.tables.unread import Unread
from sim.arrays import Floats, Ints
from sim.errors import InputError, quoted

# These are counts of a detector's parts, which take few values but sort nothing.
_PARTS = re.compile(r"(\w+_)?(lanes|lane_points|samples)")


def refuse_mixed_kinds(table: Table, used: Ints, place: Floats) -> None:
    """Raise InputError if an unread column sorts the rows `used`, at these places, into kinds."""
    place_codes, _ = pd.factorize(place)
    columns = []
    for heading, cells in table.others.items():
        if _PARTS.fullmatch(loose(heading)) or split_unit(heading).unit:
            continue
        column = Unread.of(heading, cells[used])
        is_explained = column.renames(place_codes) or _names_days(column.kinds)
        if not (column.is_harmless or is_explained) and column.sorts_rows(is_timetable=False):
            columns.append(column)
    if not columns:
        return
    first = min(columns, key=lambda column: len(column.numbers) > 0)  # words are the likelier
    kinds, ways = first.choices(table.file)
    others = [column.heading for column in columns if column is not first]
    also = f". The same holds for {', '.join(map(quoted, others))}" if others else ""
    raise InputError(
        f"the column {quoted(first.heading)} sorts the rows into kinds ({kinds}), which may not "
        "all be of this road's mainline; if they all are, use "
        f"{table.file.to_read('ignore', first.heading)}, and to keep one kind, {ways}{also}"
    )


def _names_days(kinds: Sequence[str]) -> bool:
    return None not in map(weekday_named, kinds)
