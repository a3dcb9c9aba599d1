"""Bring every layout of detector data to the long one, which has a row for each reading.

    wide                    transposed              a column for each lane
    km    06:00  06:30      time   21.5  16.5       km    time   lane 1 flow  lane 2 flow
    21.5  100    96         06:00  100   100        21.5  06:00  211          188

Each has blocks side by side, whose labels become a column when the blocks are stacked. Beside
columns of lanes, a column with no lane in its heading is the total of the lanes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from experiments.files.detectors.columns import QUANTITY_OF, Block, DetectorLayout
from experiments.files.tables.table_reader import Found, Gathered
from experiments.files.tables.units import split_unit
from sim.errors import quoted, require

NAMES = {
    "": "a row for each reading",
    "time": "a column for each time",
    "station": "a column for each detector",
    "by_lane": "a column for each lane",
}
_ByLabel: TypeAlias = dict[str, dict[str, Found]]  # each block's columns, by what they measure


def long(gathered: Gathered) -> tuple[Gathered, str]:
    """Return the columns in the long layout, and the key of what stood side by side, or ""."""
    layout, header = gathered.layout, gathered.header
    assert isinstance(layout, DetectorLayout)
    blocks = layout.blocks(header.cells, header.keys)
    across = next((block.across for block in blocks if block), "")
    if not across:
        return gathered, ""
    require(
        across not in header.keys,
        "has both a column of lanes and a column for each lane; leave out the one or the others",
    )
    shared, by_label = _sorted_into_blocks(gathered.columns, blocks)
    count = len(by_label)
    columns = [column._replace(cells=column.cells.repeat(count)) for column in shared]
    labels = np.tile(np.array(list(by_label), object), len(gathered.rows))
    columns.append(Found(across, across, labels))
    for quantity in dict.fromkeys(name for block in by_label.values() for name in block):
        columns.append(_stacked([block.get(quantity) for block in by_label.values()], gathered))
    return replace(gathered, columns=columns, rows=gathered.rows.repeat(count)), across


def _sorted_into_blocks(
    columns: Sequence[Found], blocks: Sequence[Block | None]
) -> tuple[list[Found], _ByLabel]:
    """Return the columns that all the blocks share, and the columns of each block."""
    shared = []
    by_label: _ByLabel = {}
    in_blocks = {QUANTITY_OF[block.key] for block in blocks if block}
    has_lanes = any(block and block.across == "by_lane" for block in blocks)
    for column, block in zip(columns, blocks, strict=True):
        quantity = QUANTITY_OF.get(column.key or "")
        if block:
            label, found = block.label, Found(block.key, block.heading, column.cells)
        elif has_lanes and quantity and (quantity in in_blocks or quantity != "observed"):
            label, found = "total", column
        else:
            shared.append(column)
            continue
        own = by_label.setdefault(label, {})
        require(
            QUANTITY_OF[found.key or ""] not in own,
            f"has a second column for {quoted(label)}, {quoted(column.heading)}; remove one",
        )
        own[QUANTITY_OF[found.key or ""]] = found
    return shared, by_label


def _stacked(parts: Sequence[Found | None], gathered: Gathered) -> Found:
    """Return one column from the blocks' columns of one quantity. A block may have none."""
    first, *others = (part for part in parts if part)
    for other in others:
        units = {(part.key, split_unit(part.heading).unit) for part in (first, other)}
        require(
            len(units) == 1 or first.key == "observed",
            f"has both {quoted(first.heading)} and {quoted(other.heading)}, which are in different "
            "units; give the lanes and their total in one unit",
        )
    cells = np.full((len(gathered.rows), len(parts)), None)
    for index, part in enumerate(parts):
        if part:
            cells[:, index] = part.cells
    return first._replace(cells=cells.ravel())
