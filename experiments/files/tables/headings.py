"""Finding a table's header, and what each of its headings means.

A heading is a key itself, or another name for one in a unit that the key takes. A name in any
other unit, or one that could mean something else, is refused with the reason.
"""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal

from experiments.files.sheets.rows import Sheet
from experiments.files.sheets.source import TableFile
from experiments.files.tables.numbers import is_measure
from experiments.files.tables.table import as_text, by_name, folded
from experiments.files.tables.units import loose, period, split_unit
from sim import InputError
from sim.arrays import Floats
from sim.errors import notice, quoted, require, suggestion
from sim.model.clock import parse_clock

DATED = re.compile(r"\d{4}-\d\d-\d\d|\d{1,4}[/.]\d\d?[/.]\d{1,4}")
_HEADER_WITHIN = 100  # rows


@dataclass(frozen=True)
class Column:
    """What a column `holds`, and a pattern of the other `names` that people give it.

    `units` has the factor for each unit that it takes; with `rates` it takes any "per" a time too.
    `doubts` says why some names are not taken. Cells among `known` show it, whatever its heading.
    `if_empty` says what an empty cell is taken for, where that could be a slip.
    """

    kind: Literal["text", "number", "clock", "date"] = "text"
    holds: str = ""
    names: str = ""
    units: Mapping[str, float] = field(default_factory=lambda: {"": 1})
    rates: bool = False
    doubts: Mapping[str, str] = field(default_factory=dict)
    known: Sequence[str] = ()
    may_be_empty: bool = False
    if_empty: str = ""

    def takes(self, unit: str) -> bool:
        return unit in self.units or (self.rates and period(unit) is not None)

    def unit_of(self, heading: str) -> str | None:
        """The unit, if `heading` is one of its other names."""
        if self.names and re.fullmatch(self.names, loose(heading)):
            return ""
        name, unit = split_unit(heading)
        return unit if self.names and re.fullmatch(self.names, name) else None

    def objection(self, heading: str) -> str | None:
        """Why a heading that looks like this column is not taken for it."""
        for pattern, why in self.doubts.items():
            if re.fullmatch(pattern, split_unit(heading).name):
                return f"{quoted(heading)} {why}"
        unit = self.unit_of(heading)
        if unit is None or self.takes(unit) or not self.holds:
            return None
        found = f"is {unit}" if unit else "gives no unit"
        return f"{quoted(heading)} {found}, and what is needed is {self.holds}; convert its numbers"


@dataclass(frozen=True)
class Layout:
    """The columns of a kind of table. Each of `required` is a choice of keys.

    `own` are other columns that qrpsim itself writes. `chosen` has the user's own heading for some
    keys, and `ignored` those that mean nothing. `corner` is the key of a matrix's column of labels.
    With `across`, the table may be wide: columns headed by times then hold that key.

    The keys of `identity` tell one row from another, and rows that repeat them are added if it
    `adds`. An unread column that passes one of the tests in `could_hold` may be that absent key.
    A table of tolls has the scenario's `groups`, by which to tell a column that says who pays.
    """

    columns: Mapping[str, Column]
    required: Sequence[tuple[str, ...]]
    own: Sequence[str] = ()
    chosen: Mapping[str, str] | None = None
    corner: str | None = None
    ignored: Sequence[str] = ()
    across: str | None = None
    identity: Sequence[str] = ()
    adds: bool = False
    could_hold: Mapping[str, Callable[[Floats], object]] = field(default_factory=dict)
    groups: Sequence[str] = ()
    file: TableFile = field(default_factory=lambda: TableFile(Path()))

    @cached_property
    def _spellings(self) -> dict[str, str]:
        chosen = self.chosen or {}
        keys = {folded(key): key for key in self.columns if key not in (*chosen, self.corner)}
        return keys | {folded(heading): key for key, heading in chosen.items()}

    def unit(self, key: str, heading: str) -> str:
        """That of a heading which is not the key's own."""
        column = self.columns[key]
        if key not in (self.chosen or ()):
            return column.unit_of(heading) or ""
        unit = split_unit(heading).unit
        # The user has said what the column is, and its heading may well name the hours counted.
        require(
            column.kind != "number"
            or column.takes(unit)
            or unit in ("", "in hours")
            or key == "lanes",
            f"the column {quoted(heading)} is {unit}, which {key} is not; name it under the key "
            "for that unit, or convert its numbers",
        )
        return unit

    def of_kind(self, *kinds: str) -> list[str]:
        return [key for key, column in self.columns.items() if column.kind in kinds]

    def key_of(self, heading: str) -> str | None:
        """The key that a heading spells, give or take case and punctuation."""
        if folded(heading) in map(folded, self.ignored):
            return None
        return self._spellings.get(folded(heading)) or self._spellings.get(loose(heading))

    def meanings(self, cells: Sequence[str], below: Sequence[Sequence[str]]) -> list[str | None]:
        """The key of each heading. Another name counts only where the key's own is absent."""
        keys = [self.key_of(cell) for cell in cells]
        if self.corner and any(keys) and (first := [*map(bool, keys)].index(True)):
            keys[first - 1] = self.corner
        if self.across and not {*keys} & {*self.of_kind("clock")} and sum(map(is_time, cells)) > 1:
            keys = [
                self.across if is_time(cell) else key for cell, key in zip(cells, keys, strict=True)
            ]
        cells = ["" if folded(cell) in map(folded, self.ignored) else cell for cell in cells]
        taken = {*keys, *(self.chosen or ())}
        absent = {key: column for key, column in self.columns.items() if key not in taken}
        samples = [
            [row[at] for row in below if at < len(row) and row[at]] for at in range(len(keys))
        ]
        for at, cell in enumerate(cells):
            fitting = (key for key, column in absent.items() if _fits(column, cell, samples[at]))
            keys[at] = keys[at] or next(fitting, None)
        for key, column in absent.items():
            if column.known and not any(str(found).startswith(key) for found in keys):
                for at, sample in enumerate(samples):
                    if cells[at] and not keys[at] and holds_names(sample, column.known):
                        keys[at] = key
        return keys


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    row: int
    cells: list[str]
    keys: list[str | None]
    missing: list[tuple[str, ...]]

    @property
    def is_wide(self) -> bool:
        return (
            sum(
                bool(key) and is_time(cell) for cell, key in zip(self.cells, self.keys, strict=True)
            )
            > 1
        )

    @property
    def unknown(self) -> list[str]:
        return [cell for cell, key in zip(self.cells, self.keys, strict=True) if cell and not key]


def find_header(sheets: list[Sheet], layout: Layout) -> Header:
    """On a visible sheet, if any of them has so much as part of one."""
    found = [header for sheet in sheets if (header := _best_row(sheet, layout))]
    recognised = [header for header in found if any(header.keys)]
    found = recognised or sorted(found, key=lambda header: -len(header.unknown))
    found = [header for header in found if not header.sheet.hidden] or found
    if not found:
        needed = ", ".join(" or ".join(choice[:2]) for choice in layout.required)
        raise InputError(f"has no header row; above the data, put one with the columns {needed}")
    complete = [header for header in found if not header.missing]
    if len(complete) > 1 and complete[0].sheet.name:
        names = " and ".join(quoted(header.sheet.name) for header in complete)
        raise InputError(f"the sheets {names} each hold such a table; keep one in this file")
    best = min(found, key=lambda header: len(header.missing)) if any(found[0].keys) else found[0]
    for key, heading in (layout.chosen or {}).items():
        if key not in best.keys:
            raise InputError(
                f"has no column {quoted(heading)}, which is named for {key}; "
                f"{suggestion(heading, best.unknown)}"
            )
    if best.missing:
        raise InputError(_incomplete(best, layout))
    for key in filter(None, best.keys):
        same = [cell for cell, its in zip(best.cells, best.keys, strict=True) if its == key]
        if len(same) > 1 and not (key == layout.across and best.is_wide):
            raise InputError(
                f"row {best.row} has more than one column {key!r} "
                f"({', '.join(map(quoted, same))}); "
                + (
                    which_of(same, key, layout)
                    if len({*map(folded, same)}) > 1
                    else "remove or rename all but one"
                )
            )
    if best.sheet.hidden:
        notice(f"the table is read from the hidden sheet {quoted(best.sheet.name)}")
    return best


def is_time(heading: str) -> bool:
    """Whether it is a clock time, or starts a range with one."""
    start = re.split(r"\s*(?:[\u2010-\u2015]|-|\bto\b)\s*", heading)[0]
    return any(parse_clock(text) is not None for text in (heading, start))


def which_of(headings: Sequence[str], key: str, layout: Layout) -> str:
    return (
        "say which it is, with "
        f"{' or '.join(layout.file.to_read(key, heading) for heading in headings)}"
    )


def holds_names(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Whether any cell is one of `names`. A number could be one by chance."""
    return any(by_name(cell, names) for cell in set(cells) if not is_measure(cell))


def objections(headings: Sequence[str], columns: Sequence[Column]) -> list[str]:
    found = (column.objection(heading) for heading in headings for column in columns)
    return list(dict.fromkeys(filter(None, found)))


def near_heading(key: str, headings: Sequence[str]) -> str | None:
    """One that may be `key` misspelt. One with a unit would be wrong under that name."""
    plain = {cell.lower(): cell for cell in headings if not split_unit(cell).unit}
    return next((plain[near] for near in difflib.get_close_matches(key, plain, n=1)), None)


def _fits(column: Column, heading: str, sample: Sequence[str]) -> bool:
    if column.kind == "date":  # whatever its heading, as its cells show it
        days = (cell.removesuffix(" 00:00:00") for cell in sample)
        return bool(heading and sample) and all(map(DATED.fullmatch, days))
    unit = column.unit_of(heading)
    if unit is None or not column.takes(unit):
        return False
    # "Period" may head times, or names such as Peak.
    return column.kind != "clock" or not sample or bool(re.search(r"(?i)\d|noon", " ".join(sample)))


def _incomplete(header: Header, layout: Layout) -> str:
    wanted = ", and no column ".join(" or ".join(map(repr, names[:2])) for names in header.missing)
    columns = [layout.columns[key] for choice in header.missing for key in choice]
    hints = [f"{reason}; " for reason in objections(header.unknown, columns)]
    if not hints and (near := near_heading(header.missing[0][0], header.unknown)):
        hints = [f"is {quoted(near)} meant to be it? "]
    known = [quoted(cell) for cell, key in zip(header.cells, header.keys, strict=True) if key]
    others = ", ".join(map(quoted, header.unknown[:20]))
    return (
        f"the header in row {header.row} has no column {wanted}; {''.join(hints)}recognised: "
        f"{', '.join(known) or 'none'}{f'; not recognised: {others}' if others else ''}; give "
        "each missing column, in its unit, or name your own heading for it with "
        f"{layout.file.to_read(header.missing[0][0], 'its heading')}"
    )


def _best_row(sheet: Sheet, layout: Layout) -> Header | None:
    """The first row with every required column, or failing that the likeliest row of words."""
    rows = []
    with suppress(InputError):  # quotes make no sense at the wrong delimiter
        for row in islice(sheet.rows(), 2 * _HEADER_WITHIN):
            rows.append([as_text(cell) for cell in row])
    headers: list[Header] = []
    for number, cells in enumerate(rows[:_HEADER_WITHIN], 1):
        in_words = any(cells) and not any(map(is_measure, cells))
        if not (in_words or any(map(layout.key_of, cells)) or not headers):
            continue
        keys = layout.meanings(cells, rows[number:])
        found = (
            {*keys, "time"}
            if Header(sheet, number, cells, keys, []).is_wide and layout.across
            else {*keys}
        )
        missing = [choice for choice in layout.required if not set(choice) & found]
        if in_words or any(keys):
            headers.append(Header(sheet, number, cells, keys, missing))
        if not missing:
            break
    return min(
        headers,
        key=lambda header: (len(header.missing), -sum(map(bool, header.cells))),
        default=None,
    )
