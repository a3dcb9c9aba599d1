"""A row of totals would pass for one more ramp or departure, so it is looked for by its sums."""

import re

import numpy as np

from experiments.files.tables.table import Table, folded
from sim import InputError
from sim.arrays import Bools, Floats

_LABEL = re.compile(r"(sub|grand_)?totals?:?|sum:?")


def sums_of_others(values: Floats, runs: bool = False) -> Bools:
    """Which cells add up the rest of their column, as nearly as rounding for show allows.

    With `runs` there is a layer for that, and more for each run of rows just above or below.
    """
    filled, count = np.nan_to_num(values), len(values)
    sums = [filled.sum(axis=0) - filled] if count > 2 else []
    upto = np.vstack([np.zeros(values.shape[1]), filled.cumsum(axis=0)])
    for length in range(2, count - 1) if runs else ():
        stretch, none = upto[length:] - upto[:-length], np.full((length, values.shape[1]), np.nan)
        sums += [np.vstack([none, stretch[:-1]]), np.vstack([stretch[1:], none])]
    return np.isclose(np.reshape(sums, (-1, *values.shape)), values, rtol=2e-3, atol=0)


def is_total(label: str) -> bool:
    return bool(_LABEL.fullmatch(folded(label)))


def labelled_totals(table: Table, key: str) -> Bools:
    return np.array([*map(is_total, table.texts(key))], bool)


def refuse_totals(table: Table, totals: Bools) -> None:
    if totals.any():
        raise InputError(
            f"row {table.rows[totals.argmax()]} is a row of totals, as its numbers are the sums of "
            "other rows; delete it"
        )
