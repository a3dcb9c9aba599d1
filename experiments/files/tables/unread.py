"""When a column that is not read may be ignored. Its cells decide, and not its heading.

1. Rows that repeat a key are not pooled or added while an unread column tells them apart.
2. Nor is a column ignored that sorts the rows into kinds or flags some, or that has numbers which
   an absent column could hold. Remarks, ids and constants are.
3. Where two columns could be the one wanted, neither is taken.
4. In a table of tolls, a column that says who pays counts even if it is constant. Only here does
   a heading decide.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.files.sheets.source import FRAME
from experiments.files.tables.headings import Layout, holds_names, which_of
from experiments.files.tables.numbers import is_measure, readings
from experiments.files.tables.table import Table, as_text, by_name, folded
from experiments.files.tables.units import loose, split_unit
from sim.arrays import Floats, Ints
from sim.errors import InputError, notice, quoted

_FEW = 12  # kinds
_REMARK = re.compile(r"(\w+_)?(notes?|remarks?|comments?|descriptions?|memo)")
ID = re.compile(
    r"(\w+_)?(id|no|nr|number|index|name|label)|vehicle|car|person|agent|trip|unnamed_\d+"
)
LANE = re.compile(r"(lane|ln)(_(id|no|nr|num|number|index|name))?")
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
    """Each row has one of the `kinds`, by its `codes`. The empty cell is a kind too."""

    heading: str
    codes: Ints
    kinds: list[str]

    @classmethod
    def of(cls, heading: str, cells: NDArray[np.object_]) -> "Unread":
        codes, distinct = pd.factorize(np.where(pd.isna(cells), "", cells))
        again, kinds = pd.factorize(np.array([as_text(cell) for cell in distinct], object))
        return cls(heading, again[codes], list(kinds))

    @cached_property
    def filled(self) -> list[str]:
        return [kind for kind in self.kinds if kind]

    @cached_property
    def numbers(self) -> Floats:
        """Its distinct values, if they are all numbers."""
        values = np.fmax.reduce(
            [readings(kind.rstrip("% ")) for kind in self.filled[:1000]] or [(np.nan, np.nan)],
            axis=1,
        )
        return values if np.isfinite(values).all() else np.zeros(0)

    @property
    def is_distinct(self) -> bool:
        return len(self.filled) == len(self.codes)

    @property
    def is_harmless(self) -> bool:
        """A constant, a remark or an id."""
        heading = loose(self.heading)
        if len(self.kinds) < 2 or _REMARK.fullmatch(heading):
            return True
        if len(self.filled) <= _FEW and any(_DAYS.fullmatch(loose(kind)) for kind in self.filled):
            return False
        is_prose = not self._repeats and all(len(kind.split()) > 2 for kind in self.filled)
        is_counting = len(self.numbers) > 2 and (np.diff(np.sort(self.numbers)) == 1).all()
        is_named_so = ID.fullmatch(heading) and (self.is_distinct or len(self.kinds) > _FEW)
        return bool(is_prose or is_named_so or (self.is_distinct and is_counting))

    def says_who_pays(self, groups: Sequence[str]) -> bool:
        heading = loose(self.heading)
        if _REMARK.fullmatch(heading):
            return False
        return bool(_PAYERS.fullmatch(heading)) or holds_names(self.filled, groups)

    def only_some(self, groups: Sequence[str]) -> list[str]:
        """Those of its values that do not plainly mean everyone."""
        only_group = groups if len(groups) == 1 else ()
        return [
            kind
            for kind in self.filled
            if not (_EVERYONE.fullmatch(loose(kind)) or by_name(kind, only_group))
        ]

    def renames(self, codes: Ints) -> bool:
        """Whether it is just another name for each of several places, as a detector's is."""
        return 2 < len(self.kinds) < len(codes) and np.array_equal(self.codes, codes)

    def sorts_rows(self, is_timetable: bool) -> bool:
        if len(self.filled) > _FEW:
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
        return bool(np.bincount(self.codes)[[bool(kind) for kind in self.kinds]].max(initial=0) > 1)

    def choices(self, layout: Layout) -> tuple[str, str]:
        """Its values, the commonest first; and the words that keep each."""
        kinds = [self.kinds[code] for code in np.argsort(-np.bincount(self.codes), kind="stable")]
        listed = ", ".join(quoted(kind) if kind else "empty" for kind in kinds[:6])
        ways = " or ".join(layout.file.to_keep(self.heading, kind) for kind in kinds[:3])
        return listed + (" and more" if kinds[6:] else ""), ways


def refuse_what_matters(table: Table, layout: Layout) -> None:
    columns = [
        Unread.of(*column) for column in table.others.items() if loose(column[0]) not in layout.own
    ]
    places = [
        Unread.of(key, table.cells[key]).codes
        for key in layout.identity
        if columns and key in table and layout.columns[key].kind in ("text", "number")
    ]
    payers = [it for it in columns if layout.groups and it.says_who_pays(layout.groups)]
    columns = [
        it for it in columns if not (it in payers or it.is_harmless or any(map(it.renames, places)))
    ]
    _refuse_repeats(table, layout, [*payers, *columns])
    if layout.groups:
        _refuse_tolls_for_some(layout, payers)
    for column in columns:
        _refuse_a_rival(table, layout, column)
    for column in columns:
        heading, ignore = quoted(column.heading), layout.file.to_read("ignore", column.heading)
        if len(column.numbers) and not _OTHER_UNITS.fullmatch(
            unit := split_unit(column.heading).unit
        ):
            values = column.numbers / (100 if unit == "per cent" or "%" in column.filled[0] else 1)
            for key, fits in layout.could_hold.items():
                # Such as exit_number for exit, or a group's own leaving for leaving_share.
                if not any(key.partition("_")[0] in found for found in table.cells) and fits(
                    values
                ):
                    raise InputError(
                        f"the column {heading} has numbers that could be "
                        f"{layout.columns[key].holds}; if they are, use "
                        f"{layout.file.to_read(key, column.heading)}, and if they play no part, "
                        f"{ignore}"
                    )
        if column.sorts_rows(is_timetable="amount" in layout.columns):
            kinds, ways = column.choices(layout)
            raise InputError(
                f"the column {heading} sorts the rows into kinds ({kinds}), which may not all be "
                f"meant; if every row is, use {ignore}, and to keep one kind, {ways}"
            )


def _refuse_tolls_for_some(layout: Layout, payers: list[Unread]) -> None:
    for column in payers:
        if some := column.only_some(layout.groups):
            raise InputError(
                f"the column {quoted(column.heading)} says who pays ({quoted(some[0])}), but a "
                "toll cannot be kept to one lane or one kind of traffic; to charge these amounts "
                f"to everyone, use {layout.file.to_read('ignore', column.heading)}"
            )
    for heading, value in layout.file.where.items():
        chosen = Unread.of(heading, np.array([value], object))
        if chosen.says_who_pays(layout.groups) and chosen.only_some(layout.groups):
            notice(f"everyone pays these tolls, and not only {quoted(heading)} = {quoted(value)}")


def _refuse_repeats(table: Table, layout: Layout, columns: list[Unread]) -> None:
    known = [Unread.of(key, table.cells[key]).codes for key in layout.identity if key in table]
    if not (known and columns):
        return
    _, first, which = np.unique(known, True, True, axis=1)
    twin = first[which.ravel()]
    for column in sorted(
        columns, key=lambda column: (bool(len(column.numbers)), len(column.kinds))
    ):
        if (differs := column.codes != column.codes[twin]).any():
            at, (kinds, ways) = differs.argmax(), column.choices(layout)
            whole = "if each kind is a whole table of its own, and not one segment, "
            if "by_lane" in layout.columns:
                whole = _to_pool_lanes(table, column.heading)
            elif layout.adds:
                whole = (
                    "if all kinds are to be added up, use "
                    f"{layout.file.to_read('ignore', column.heading)}; or else "
                )
            raise InputError(
                f"rows {table.rows[twin[at]]} and {table.rows[at]} are for the same "
                f"{'trip' if 'time' not in layout.identity else 'time'}, and the column "
                f"{quoted(column.heading)} "
                f"tells them apart ({kinds}); {whole}keep one with {ways}"
            )


def _to_pool_lanes(table: Table, heading: str) -> str:
    """The advice for a detector's rows that a column tells apart, if there is any."""
    # To ignore a column of a DataFrame is to drop it, and its lanes would then look like repeats.
    if LANE.fullmatch(loose(heading)) and table.file.key != FRAME:
        way = table.file.to_read("ignore", heading)
    elif "by_lane" not in table:
        way = table.file.to_read("by_lane", heading)
    else:
        return ""
    return f"if they are lanes whose traffic is to be added up, use {way}; or else "


def _refuse_a_rival(table: Table, layout: Layout, column: Unread) -> None:
    """A key under its own name is the user's word. One that was only taken for it may be wrong."""
    words = folded(split_unit(column.heading).name).split("_")
    phrases = {"_".join(words[start:end]) for end in range(len(words) + 1) for start in range(end)}
    for key in table.units.keys() & table.numeric.keys() - {*(layout.chosen or ())}:
        own, unit = layout.columns[key], split_unit(column.heading).unit
        is_named_alike = any(re.fullmatch(own.names, phrase) for phrase in phrases)
        if len(column.numbers) and is_named_alike and (not unit or own.takes(unit)):
            rivals = [
                table.headings[key],
                *(it for it in table.others if {*words} & {*loose(it).split("_")} - {"min"}),
            ]
            raise InputError(
                f"the columns {' and '.join(map(quoted, rivals))} could each be "
                f"{own.holds or key}; {which_of(rivals, key, layout)}"
            )
