"""Finding a table's header, and what each of its headings means."""

import difflib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from experiments.files.sheets import Sheet
from experiments.files.table import as_text, folded
from sim.errors import InputError, notice, quoted, require

_HEADER_WITHIN = 100  # rows


@dataclass(frozen=True)
class Layout:
    """The columns that a kind of table has. Each of `required` is a choice of headings.

    `aliases` has, for a key, a pattern of the other headings that people give it. `numeric` and
    `clocks` are the columns of numbers and of times, and `own` others that qrpsim itself writes.
    """

    required: Sequence[tuple[str, ...]]
    optional: Sequence[str]
    numeric: Sequence[str]
    clocks: Sequence[str] = ()
    may_be_empty: Sequence[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    own: Sequence[str] = ()

    @cached_property
    def keys(self) -> list[str]:
        return [*(key for choice in self.required for key in choice), *self.optional]

    def meanings(self, cells: Sequence[str]) -> list[str | None]:
        """The key of each heading. An alias counts only where the key's own name is absent."""
        exact = {folded(key): key for key in self.keys}
        plain = {key: key for key in self.keys if loose(key) == key}
        named = [exact.get(folded(cell)) or plain.get(loose(cell)) for cell in cells]
        wanted = {key: pattern for key, pattern in self.aliases.items() if key not in named}
        return [
            key or next((key for key in wanted if re.fullmatch(wanted[key], loose(cell))), None)
            for cell, key in zip(cells, named, strict=True)
        ]


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    row: int
    cells: list[str]
    keys: list[str | None]
    missing: list[tuple[str, ...]]

    @property
    def unknown(self) -> list[str]:
        return [cell for cell, key in zip(self.cells, self.keys, strict=True) if cell and not key]


def find_header(sheets: list[Sheet], layout: Layout) -> Header:
    """On a visible sheet, if any of them has so much as part of one."""
    found = [header for sheet in sheets if (header := _best_row(sheet, layout))]
    found = [header for header in found if not header.sheet.hidden] or found
    if not found:
        needed = ", ".join(" or ".join(choice[:2]) for choice in layout.required)
        raise InputError(
            f"has no header row, as no column was recognised; above the data, put a row that "
            f"names the columns {needed}"
        )
    complete = [header for header in found if not header.missing]
    if len(complete) > 1 and complete[0].sheet.name:
        names = " and ".join(quoted(header.sheet.name) for header in complete)
        raise InputError(f"the sheets {names} each hold such a table; keep one in this file")
    best = min(found, key=lambda header: len(header.missing))
    if best.missing:
        raise InputError(_incomplete(best))
    for key in filter(None, best.keys):
        same = [quoted(cell) for cell, its in zip(best.cells, best.keys, strict=True) if its == key]
        require(
            len(same) == 1,
            f"row {best.row} has more than one column {key!r} ({', '.join(same)}); remove or "
            "rename all but one",
        )
    if best.sheet.hidden:
        notice(f"the table is read from the hidden sheet {quoted(best.sheet.name)}")
    return best


def loose(heading: str) -> str:
    """So that "Capacity (veh/h)" is capacity_veh_h, and "Demand (%)" is not demand."""
    return re.sub(r"[\W_]+", "_", folded(heading).replace("%", " percent ")).strip("_")


def _incomplete(header: Header) -> str:
    wanted = ", and no column ".join(" or ".join(map(repr, it[:2])) for it in header.missing)
    unknown = [cell.lower() for cell in header.unknown]
    near = difflib.get_close_matches(header.missing[0][0], unknown, n=1)
    guess = f"is {quoted(near[0])} meant to be it? " if near else ""
    known = [quoted(cell) for cell, key in zip(header.cells, header.keys, strict=True) if key]
    others = ", ".join(map(quoted, header.unknown[:20]))
    return (
        f"the header in row {header.row} has no column {wanted}; {guess}recognised: "
        f"{', '.join(known)}{f'; not recognised: {others}' if others else ''}; head each missing "
        "column with its name as given here"
    )


def _best_row(sheet: Sheet, layout: Layout) -> Header | None:
    """The first row with every required column, or failing that the one with most of them."""
    headers = []
    with suppress(InputError):  # quotes make no sense at the wrong delimiter
        for number, row in enumerate(islice(sheet.rows(), _HEADER_WITHIN), 1):
            cells = [as_text(cell) for cell in row]
            keys = layout.meanings(cells)
            missing = [choice for choice in layout.required if not set(choice) & set(keys)]
            if any(keys):
                headers.append(Header(sheet, number, cells, keys, missing))
            if not missing:
                break
    return min(headers, key=lambda header: len(header.missing), default=None)
