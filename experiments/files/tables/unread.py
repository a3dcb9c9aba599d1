"""Decide whether a column that no key reads can safely be ignored.

Ignoring a column such as "Direction" would mix both directions' rows in silence. So the table is
refused, with advice on what to do, in these cases:

1. Two rows have the same identity, such as place and time, and an unread column tells them apart.
2. An unread column sorts the rows into kinds, flags some of them, or has numbers that an absent
   column could hold.
3. An unread column could be the one that is wanted, just as well as the column that was taken.
4. In a table of tolls, an unread column says that only some traffic pays, even if it is constant.

Remarks, ids and other constant columns are harmless.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.files.sheets.source import TableFile
from experiments.files.tables.headings import Layout, holds_names, which_of
from experiments.files.tables.numbers import both_ways, is_measure
from experiments.files.tables.table import Table, as_text, by_name, folded
from experiments.files.tables.units import loose, split_unit
from sim.arrays import Floats, Ints
from sim.errors import InputError, notice, quoted

_FEW_KINDS = 12  # A column with more distinct values than this is not a set of categories.
_REMARK = re.compile(r"(\w+_)?(notes?|remarks?|comments?|descriptions?|memo)")
ID = re.compile(
    r"(\w+_)?(id|no|nr|number|index|name|label)|vehicle|car|person|agent|trip|unnamed_\d+"
)
_FLAG = re.compile(r"[ynxtf01✓]|yes|no|true|false")
_DAYS = re.compile(
    r"(\w+_)?((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(days?)?|(week(day|end)|holiday)s?)(_\w+)?"
)
_PRICE_PERIOD = re.compile(r"\w*(peak|shoulder|night|midday|morning|evening)\w*")
_PAYERS = re.compile(
    r"(\w+_)?(lanes?|groups?|class(es)?|categor(y|ies)|veh(icles?)?|axles?|occupan(cy|ts)|hov"
    r"|users?|payers?|who|applies)(_\w+)?"
)
_EVERYONE = re.compile(
    r"every(one|body)|(all|any|every)"
    r"(_(lanes?|groups?|class(es)?|categor(y|ies)|vehicles?|types?|users?|traffic))*"
)
# A heading with one of these units holds no vehicles, no share of them and no row's number.
_OTHER_UNITS = re.compile(r"in (km|miles|minutes|seconds|money|cents)|km/h|mph|per day")


@dataclass(frozen=True, eq=False)
class Unread:
    """A column as a set of categories.

    `kinds` has its distinct texts, including "" if a cell is empty. `codes` has each row's index
    into `kinds`, which are numbered in order of first appearance.
    """

    heading: str
    codes: Ints
    kinds: list[str]

    @classmethod
    def of(cls, heading: str, cells: NDArray[np.object_]) -> "Unread":
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        # Cells that differ, such as 3 and "3", may have the same text.
        texts = np.array(["" if pd.isna(cell) else as_text(cell) for cell in distinct], object)
        text_codes, kinds = pd.factorize(texts)
        return cls(heading, text_codes[codes], list(kinds))

    @cached_property
    def filled(self) -> list[str]:
        """The kinds other than the empty cell."""
        return [kind for kind in self.kinds if kind]

    @cached_property
    def numbers(self) -> Floats:
        """The first 1,000 filled kinds as numbers, or an empty array if any is not a number."""
        values = np.fmax.reduce(
            [both_ways(kind.rstrip("% ")) for kind in self.filled[:1000]] or [(np.nan, np.nan)],
            axis=1,
        )
        return values if np.isfinite(values).all() else np.zeros(0)

    @property
    def is_distinct(self) -> bool:
        """Whether every row is filled, and with a value of its own."""
        return len(self.filled) == len(self.codes)

    @property
    def is_harmless(self) -> bool:
        """Whether the column is a constant, a remark or an id."""
        heading = loose(self.heading)
        if len(self.kinds) < 2 or _REMARK.fullmatch(heading):
            return True
        if len(self.filled) <= _FEW_KINDS and any(
            _DAYS.fullmatch(loose(kind)) for kind in self.filled
        ):
            return False
        is_prose = not self._repeats and all(len(kind.split()) > 2 for kind in self.filled)
        is_counting = len(self.numbers) > 2 and (np.diff(np.sort(self.numbers)) == 1).all()
        is_named_so = ID.fullmatch(heading) and (self.is_distinct or len(self.kinds) > _FEW_KINDS)
        return bool(is_prose or is_named_so or (self.is_distinct and is_counting))

    def says_who_pays(self, groups: Sequence[str]) -> bool:
        """Return whether the heading is one such as "Lane" or "Class", or a cell names a group."""
        heading = loose(self.heading)
        if _REMARK.fullmatch(heading):
            return False
        return bool(_PAYERS.fullmatch(heading)) or holds_names(self.filled, groups)

    def only_some(self, groups: Sequence[str]) -> list[str]:
        """Return those of the column's values that do not plainly mean everyone."""
        only_group = groups if len(groups) == 1 else ()
        return [
            kind
            for kind in self.filled
            if not (_EVERYONE.fullmatch(loose(kind)) or by_name(kind, only_group))
        ]

    def renames(self, codes: Ints) -> bool:
        """Return whether the column only gives other names to the places that have these `codes`.

        A column of ramps' names does so, beside a column of their numbers.
        """
        return 2 < len(self.kinds) < len(codes) and np.array_equal(self.codes, codes)

    def sorts_rows(self, is_timetable: bool) -> bool:
        """Return whether the column puts the rows into a few categories, or flags some of them.

        `is_timetable` is set for a table of tolls, where labels such as "Peak" only name the bands.
        """
        if len(self.filled) > _FEW_KINDS:
            return False
        words = [loose(kind) or kind for kind in self.filled]
        if all(map(_FLAG.fullmatch, words)) or any(map(_DAYS.fullmatch, words)):
            return True
        if len(self.numbers):
            is_code = (self.numbers % 1 == 0).all() and not split_unit(self.heading).unit
            return bool(is_code and len(self.kinds) <= min(3, len(self.codes) / 3))
        if all(map(is_measure, self.filled)) or (
            is_timetable and all(map(_PRICE_PERIOD.fullmatch, words))
        ):
            return False
        return self._repeats or len(self.filled) == 1 or (is_timetable and len(self.filled) == 2)

    @property
    def _repeats(self) -> bool:
        """Whether any filled value is in more than one row."""
        is_filled = [bool(kind) for kind in self.kinds]
        return bool(np.bincount(self.codes)[is_filled].max(initial=0) > 1)

    def choices(self, file: TableFile) -> tuple[str, str]:
        """Return two phrases for a message: the commonest values, and how to keep only one."""
        kinds = [self.kinds[code] for code in np.argsort(-np.bincount(self.codes), kind="stable")]
        listed = ", ".join(quoted(kind) if kind else "empty" for kind in kinds[:6])
        ways = " or ".join(file.to_keep(self.heading, kind) for kind in kinds[:3])
        return listed + (" and more" if kinds[6:] else ""), ways


def refuse_what_matters(table: Table, layout: Layout) -> None:
    """Raise InputError if an unread column breaks one of the rules at the top of this module."""
    unread = [
        Unread.of(heading, cells)
        for heading, cells in table.others.items()
        if loose(heading) not in layout.own
    ]
    places = [
        Unread.of(key, table.cells[key]).codes
        for key in layout.identity
        if unread and key in table and layout.columns[key].kind in ("text", "number")
    ]
    payers = []
    suspects = []
    for column in unread:
        if layout.groups and column.says_who_pays(layout.groups):
            payers.append(column)
        elif not (column.is_harmless or any(map(column.renames, places))):
            suspects.append(column)

    _refuse_repeats(table, layout, [*payers, *suspects])
    if layout.groups:
        _refuse_tolls_for_some(layout, payers)
    for column in suspects:
        _refuse_a_rival(table, layout, column)
    for column in suspects:
        _refuse_an_absent_key(table, layout, column)
        if column.sorts_rows(is_timetable="amount" in layout.columns):
            kinds, ways = column.choices(layout.file)
            ignore = layout.file.to_read("ignore", column.heading)
            raise InputError(
                f"the column {quoted(column.heading)} sorts the rows into kinds ({kinds}), which "
                f"may not all be meant; if every row is, use {ignore}, and to keep one kind, {ways}"
            )


def _refuse_an_absent_key(table: Table, layout: Layout, column: Unread) -> None:
    """Raise InputError if the column's numbers could be those of a key that the table lacks."""
    unit = split_unit(column.heading).unit
    if not len(column.numbers) or _OTHER_UNITS.fullmatch(unit):
        return
    values = column.numbers
    if unit == "per cent" or "%" in column.filled[0]:
        values = values / 100
    for key, fits in layout.could_hold.items():
        # A related column counts too: exit_number for exit, or a group's leaving for leaving_share.
        stem = key.partition("_")[0]
        is_present = any(stem in found for found in table.cells)
        if not is_present and fits(values):
            raise InputError(
                f"the column {quoted(column.heading)} has numbers that could be "
                f"{layout.columns[key].holds}; if they are, use "
                f"{layout.file.to_read(key, column.heading)}, and if they play no part, "
                f"{layout.file.to_read('ignore', column.heading)}"
            )


def _refuse_tolls_for_some(layout: Layout, payers: list[Unread]) -> None:
    """Refuse tolls that only some traffic pays. If the user picked such rows, give a notice."""
    for column in payers:
        if some := column.only_some(layout.groups):
            raise InputError(
                f"the column {quoted(column.heading)} says who pays ({quoted(some[0])}), and is "
                "not read. A lane's toll belongs under [[managed_lanes]], and the groups that do "
                "not pay belong in a column free_for; or to charge these amounts "
                f"to everyone, use {layout.file.to_read('ignore', column.heading)}"
            )
    for heading, value in layout.file.where.items():
        chosen = Unread.of(heading, np.array([value], object))
        if chosen.says_who_pays(layout.groups) and chosen.only_some(layout.groups):
            notice(f"everyone pays these tolls, and not only {quoted(heading)} = {quoted(value)}")


def _refuse_repeats(table: Table, layout: Layout, columns: list[Unread]) -> None:
    """Raise InputError if one of `columns` tells apart two rows that have the same identity."""
    identity = [Unread.of(key, table.cells[key]).codes for key in layout.identity if key in table]
    if not (identity and columns):
        return
    _, first_rows, combination = np.unique(identity, return_index=True, return_inverse=True, axis=1)
    first_alike = first_rows[combination.ravel()]
    # A column of words with few kinds is the likeliest to be the reason, so it is tried first.
    ranked = sorted(columns, key=lambda column: (len(column.numbers) > 0, len(column.kinds)))
    for column in ranked:
        differs = column.codes != column.codes[first_alike]
        if not differs.any():
            continue
        repeat = differs.argmax()
        kinds, ways = column.choices(layout.file)
        if layout.adds:
            ignore = layout.file.to_read("ignore", column.heading)
            advice = f"if all kinds are to be added up, use {ignore}; or else "
        else:
            advice = "if each kind is a whole table of its own, and not one segment, "
        subject = "time" if "time" in layout.identity else "trip"
        raise InputError(
            f"rows {table.rows[first_alike[repeat]]} and {table.rows[repeat]} are for the same "
            f"{subject}, and the column {quoted(column.heading)} tells them apart ({kinds}); "
            f"{advice}keep one with {ways}"
        )


def _refuse_a_rival(table: Table, layout: Layout, column: Unread) -> None:
    """Raise InputError if the column could be a key that another column was taken for.

    For example, "Truck volume" is a rival to "Volume". A column that is headed by its key, or that
    the user named, has no rivals.
    """
    name, unit = split_unit(column.heading)
    words = folded(name).split("_")
    phrases = {"_".join(words[start:end]) for end in range(len(words) + 1) for start in range(end)}
    telling_words = set(words) - {"min"}
    inferred_keys = table.units.keys() & (table.numeric.keys() - set(layout.chosen or ()))
    for key in inferred_keys:
        wanted = layout.columns[key]
        is_named_alike = any(re.fullmatch(wanted.names, phrase) for phrase in phrases)
        if len(column.numbers) and is_named_alike and (not unit or wanted.takes(unit)):
            rivals = [table.headings[key]]
            for heading in table.others:
                if telling_words.intersection(loose(heading).split("_")):
                    rivals.append(heading)
            raise InputError(
                f"the columns {' and '.join(map(quoted, rivals))} could each be "
                f"{wanted.holds or key}; {which_of(rivals, key, layout)}"
            )
