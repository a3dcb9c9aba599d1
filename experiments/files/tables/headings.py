"""Find a table's header row, and decide which key each of its headings stands for.

A heading may spell a key, such as `speed_km_h`. It may also be another name for that column, in a
unit that the column takes, such as "Average speed (kph)". A name in any other unit, or one that
could mean something else, is not taken, and the error says why.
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
from experiments.files.tables.days import is_date
from experiments.files.tables.numbers import is_measure
from experiments.files.tables.table import as_text, by_name, folded
from experiments.files.tables.units import loose, period, split_unit
from sim import InputError
from sim.arrays import Floats
from sim.errors import listing, notice, quoted, require, suggestion

HEADER_WITHIN = 100  # The header is looked for in this many rows at the top of a sheet.


@dataclass(frozen=True)
class Column:
    """One column that a kind of table may have, and how to recognise it.

    Attributes
    ----------
    kind
        How its cells are read.
    holds
        What it holds, in the words that messages use.
    names
        A regular expression for the other names that people give it, without their unit.
    units
        The factor that converts each unit which it takes. "" is a heading with no unit.
    rates
        Whether it also takes a rate, such as "per hour" or "per 5 minutes".
    doubts
        For each pattern of ambiguous names, the reason why they are not taken.
    known
        Values, such as the ramps' names, that identify the column whatever its heading.
    may_be_empty
        Whether its cells are often empty. If it is the last column, a row with a cell too many
        is then refused even if that cell is empty.
    if_empty
        What an empty cell is taken for, if the user should be told.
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
        """Return the unit in `heading`, or None if it is not one of this column's other names."""
        if self.names and re.fullmatch(self.names, loose(heading)):
            return ""
        name, unit = split_unit(heading)
        return unit if self.names and re.fullmatch(self.names, name) else None

    def objection(self, heading: str) -> str | None:
        """Return why a heading that looks like this column is not taken for it, or else None."""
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
    """The columns of one kind of table, and the rules for reading it.

    Attributes
    ----------
    columns
        The column of each key.
    required
        Sets of alternative keys. The table must have at least one key from each set.
    own
        Other columns that qrpsim itself writes, which are skipped without a notice.
    chosen
        The heading that the user has named for each of some keys.
    corner
        For a matrix, the key of the column of row labels, which stands before the first exit.
    ignored
        The headings that the user has asked to leave unread.
    identity
        The keys that together tell one row from another.
    adds
        Whether the reader adds up rows of the same identity. This decides a message's advice.
    could_hold
        For some optional keys, a test of whether an unread column's numbers could be that key's.
    groups
        For a table of tolls, the groups' names, which reveal a column that says who pays.
    file
        The table's file, which words the advice in messages.
    """

    columns: Mapping[str, Column]
    required: Sequence[tuple[str, ...]]
    own: Sequence[str] = ()
    chosen: Mapping[str, str] | None = None
    corner: str | None = None
    ignored: Sequence[str] = ()
    identity: Sequence[str] = ()
    adds: bool = False
    could_hold: Mapping[str, Callable[[Floats], object]] = field(default_factory=dict)
    groups: Sequence[str] = ()
    file: TableFile = field(default_factory=lambda: TableFile(Path()))

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """The key of each folded heading that is a key itself, or that the user named for one."""
        chosen = self.chosen or {}
        keys = {folded(key): key for key in self.columns if key not in (*chosen, self.corner)}
        return keys | {folded(heading): key for key, heading in chosen.items()}

    def unit(self, key: str, heading: str) -> str:
        """Return the unit of the column `key`, whose `heading` is another name or a chosen one."""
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
        """Return the key that a heading spells or was chosen for, ignoring case and punctuation."""
        if folded(heading) in map(folded, self.ignored):
            return None
        return self._spellings.get(folded(heading)) or self._spellings.get(loose(heading))

    def meanings(self, cells: Sequence[str], below: Sequence[Sequence[str]]) -> list[str | None]:
        """Return the key of each heading in `cells`, or None where it has none.

        `below` has the rows under them. A key's own spelling comes first. Only a key that is still
        absent is looked for under its other names, and then by its column's known values.
        """
        keys = self._spelt_keys(cells)
        headings = ["" if folded(cell) in map(folded, self.ignored) else cell for cell in cells]
        taken = {*keys, *(self.chosen or ())}
        absent = {key: column for key, column in self.columns.items() if key not in taken}
        samples = [
            [row[index] for row in below if index < len(row) and row[index]]
            for index in range(len(keys))
        ]
        for index, heading in enumerate(headings):
            if not keys[index]:
                sample = samples[index]
                fitting = (key for key, column in absent.items() if _fits(column, heading, sample))
                keys[index] = next(fitting, None)
        for key, column in absent.items():
            # A column such as ramp_number stands in for ramp.
            if column.known and not any(str(found).startswith(key) for found in keys):
                for index, sample in enumerate(samples):
                    if headings[index] and not keys[index] and holds_names(sample, column.known):
                        keys[index] = key
        return keys

    def _spelt_keys(self, cells: Sequence[str]) -> list[str | None]:
        """Return the keys that `cells` spell, and a matrix's corner."""
        keys = [self.key_of(cell) for cell in cells]
        if self.corner and any(keys):
            first_known = next(index for index, key in enumerate(keys) if key)
            if first_known > 0:
                keys[first_known - 1] = self.corner
        return keys

    def could_be_header(self, cells: Sequence[str]) -> bool:
        """Return whether a row that has numbers in it could still be the header."""
        return any(map(self.key_of, cells))

    def missing(self, cells: Sequence[str], keys: Sequence[str | None]) -> list[tuple[str, ...]]:
        """Return the sets of `required` that a header with these `cells` and `keys` lacks."""
        return [choice for choice in self.required if not set(choice) & set(keys)]


@dataclass(frozen=True)
class Header:
    """A row that may be the table's header.

    `row` counts from 1. `keys` has the key of each of the `cells`, or None. `missing` has those
    sets of `Layout.required` from which the row has no key.
    """

    sheet: Sheet
    row: int
    cells: list[str]
    keys: list[str | None]
    missing: list[tuple[str, ...]]

    @property
    def unknown(self) -> list[str]:
        return [cell for cell, key in zip(self.cells, self.keys, strict=True) if cell and not key]


def find_header(sheets: list[Sheet], layout: Layout) -> Header:
    """Return the table's header, or raise InputError that says what is wrong with the likeliest.

    A hidden sheet is used only if no visible sheet has any heading that is recognised.
    """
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
    _refuse_repeated_keys(best, layout)
    if best.sheet.hidden:
        notice(f"the table is read from the hidden sheet {quoted(best.sheet.name)}")
    return best


def _refuse_repeated_keys(header: Header, layout: Layout) -> None:
    """Raise InputError if two headings stand for one key."""
    for key in filter(None, header.keys):
        pairs = zip(header.cells, header.keys, strict=True)
        headings = [cell for cell, cell_key in pairs if cell_key == key]
        if len(headings) == 1:
            continue
        if len({folded(heading) for heading in headings}) > 1:
            remedy = which_of(headings, key, layout)
        else:
            remedy = "remove or rename all but one"
        raise InputError(
            f"row {header.row} has more than one column {key!r} "
            f"({', '.join(map(quoted, headings))}); {remedy}"
        )


def which_of(headings: Sequence[str], key: str, layout: Layout) -> str:
    """Return the advice on how to say which of `headings` is the column `key`."""
    return (
        "say which it is, with "
        f"{' or '.join(layout.file.to_read(key, heading) for heading in headings)}"
    )


def holds_names(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Return whether any cell is one of `names`. Numbers are skipped, as they match by chance."""
    return any(by_name(cell, names) for cell in set(cells) if not is_measure(cell))


def objections(headings: Sequence[str], columns: Sequence[Column]) -> list[str]:
    """Return each distinct reason why one of `headings` is not taken for one of `columns`."""
    found = (column.objection(heading) for heading in headings for column in columns)
    return list(dict.fromkeys(filter(None, found)))


def near_heading(key: str, headings: Sequence[str]) -> str | None:
    """Return a heading that may be `key` misspelt, or None.

    Headings with a unit are skipped, since their numbers could be wrong under the key's name.
    """
    plain = {cell.lower(): cell for cell in headings if not split_unit(cell).unit}
    return next((plain[near] for near in difflib.get_close_matches(key, plain, n=1)), None)


def _fits(column: Column, heading: str, sample: Sequence[str]) -> bool:
    """Return whether `heading`, which has the cells `sample`, is another name for `column`."""
    if column.kind == "date":  # Dates are recognised by their cells, under any heading.
        return bool(heading and sample) and all(map(is_date, sample))
    unit = column.unit_of(heading)
    if unit is None or not column.takes(unit):
        return False
    # "Period" may head times, or names such as Peak.
    return column.kind != "clock" or not sample or bool(re.search(r"(?i)\d|noon", " ".join(sample)))


def _incomplete(header: Header, layout: Layout) -> str:
    """Return the message for a header that lacks a required column."""
    wanted = ", and no column ".join(" or ".join(map(repr, names[:2])) for names in header.missing)
    columns = [layout.columns[key] for choice in header.missing for key in choice]
    hints = [f"{reason}; " for reason in objections(header.unknown, columns)]
    if not hints and (near := near_heading(header.missing[0][0], header.unknown)):
        hints = [f"is {quoted(near)} meant to be it? "]
    known = [quoted(cell) for cell, key in zip(header.cells, header.keys, strict=True) if key]
    others = ", ".join(map(quoted, header.unknown[:20]))
    # The keys that would do differ in meaning or in unit, so the user must choose among them.
    keys = header.missing[0]
    remedy = layout.file.to_read("KEY" if keys[1:] else keys[0], "its heading")
    if keys[1:]:
        remedy += f", where KEY says what the column holds: {listing(keys, last='or')}"
    return (
        f"the header in row {header.row} has no column {wanted}; {''.join(hints)}recognised: "
        f"{', '.join(known) or 'none'}{f'; not recognised: {others}' if others else ''}; give "
        "each missing column, in its unit, or name your own heading for it with "
        f"{remedy}"
    )


def _best_row(sheet: Sheet, layout: Layout) -> Header | None:
    """Return the sheet's first row that has every required column.

    Failing that, return the row that lacks fewest, and among those the fullest. Return None if no
    row looks like a header at all.
    """
    rows = []
    with suppress(InputError):  # quotes make no sense at the wrong delimiter
        for row in islice(sheet.rows(), 2 * HEADER_WITHIN):
            rows.append([as_text(cell) for cell in row])
    headers: list[Header] = []
    for number, cells in enumerate(rows[:HEADER_WITHIN], 1):
        in_words = any(cells) and not any(map(is_measure, cells))
        if headers and not (in_words or layout.could_be_header(cells)):
            continue
        keys = layout.meanings(cells, rows[number:])
        missing = layout.missing(cells, keys)
        if in_words or any(keys):
            headers.append(Header(sheet, number, cells, keys, missing))
        if not missing:
            break
    return min(
        headers,
        key=lambda header: (len(header.missing), -sum(map(bool, header.cells))),
        default=None,
    )
