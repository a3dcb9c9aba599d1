"""Recognise a row of totals, by its label or by its sums.

Spreadsheets often have such a row, and it would otherwise pass for one more ramp or departure.
"""

import re

import numpy as np

from experiments.files.tables.table import Table, folded
from sim import InputError
from sim.arrays import Bools, Floats

_LABEL = re.compile(r"(sub|grand_)?totals?:?|sum:?")
ROUNDING = 2e-3  # the relative error allowed in a total, whose terms may have been rounded


def sums_of_others(values: Floats, runs: bool = False) -> Bools:
    """Return which cells equal a sum of other cells in their column.

    The result is indexed by (way of summing, row, column). The first way sums all the other rows.
    With `runs`, further ways sum the 2, 3, ... rows just above or just below, as a subtotal does.
    With fewer than three rows there is no way of summing, and the result is empty.
    """
    row_count, column_count = values.shape
    filled = np.nan_to_num(values)
    sums = []
    if row_count > 2:
        sums.append(filled.sum(axis=0) - filled)
    if runs:
        running_total = np.vstack([np.zeros(column_count), filled.cumsum(axis=0)])
        for length in range(2, row_count - 1):
            run_sums = running_total[length:] - running_total[:-length]
            padding = np.full((length, column_count), np.nan)
            above = np.vstack([padding, run_sums[:-1]])
            below = np.vstack([run_sums[1:], padding])
            sums += [above, below]
    return np.isclose(np.reshape(sums, (-1, *values.shape)), values, rtol=ROUNDING, atol=0)


def is_total(label: str) -> bool:
    return bool(_LABEL.fullmatch(folded(label)))


def labelled_totals(table: Table, key: str) -> Bools:
    """Return which rows have a label such as "Total" in the column `key`."""
    return np.array([*map(is_total, table.texts(key))], bool)


def refuse_totals(table: Table, totals: Bools) -> None:
    """Raise InputError for the first row that is marked in `totals`, if any is."""
    if totals.any():
        raise InputError(
            f"row {table.rows[totals.argmax()]} is a row of totals, as its numbers are the sums of "
            "other rows; delete it"
        )
