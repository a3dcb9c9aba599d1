"""`Table`, which converts the cells of a column to numbers, clock times or indices of names.

`table_reader.read_table` builds a `Table`, and the reader of each kind of table then asks it for
the columns that it needs. An error about a cell names the cell's row in the file.
"""

import datetime as dt
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.files.sheets.source import TableFile
from experiments.files.sheets.workbook import UNSAVED_FORMULA
from experiments.files.tables.numbers import both_ways
from experiments.files.tables.units import folded as folded
from experiments.files.tables.units import split_unit
from sim import InputError, Scenario, limits
from sim.arrays import Bools, Floats, Ints
from sim.errors import notice, quoted, require, suggestion
from sim.model.clock import (
    DAY,
    NO_DATES,
    date_part,
    day_begins,
    format_clock,
    minutes_from,
    number_of,
    parse_clock,
)
from sim.model.controls import longest_service

_FAR = 3 * 60  # minutes beyond the peak
_SMALL_HOURS = 4 * 60  # a preferred arrival before this ends a peak that began the day before


def as_text(cell: object) -> str:
    """Return a cell as stripped text. None becomes "", and a workbook's 3.0 becomes "3"."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()


@dataclass(frozen=True, eq=False)
class Table:
    """The cells under a header, column by column, as they were typed.

    Attributes
    ----------
    cells
        The cells of each column that was recognised, by key.
    rows
        Each row's number in the file, for messages.
    numeric
        For each column of numbers, the factor that converts its heading's unit to the key's.
    comma_separated
        Whether commas separate the cells, which is evidence about the decimal mark.
    headings
        Each key's heading, as it was typed.
    units
        The unit of each column that was found under a heading other than its key. A column that
        the user named is listed only if its heading has a unit.
    others
        The cells of each column that was not recognised, by heading.
    file
        The table's file, which words the advice in messages.
    named
        The keys whose headings the user named.
    ignored
        The cells of each column that the user asked to ignore, by heading.
    """

    cells: Mapping[str, NDArray[np.object_]]
    rows: Ints
    numeric: Mapping[str, float]
    comma_separated: bool
    headings: Mapping[str, str]
    units: Mapping[str, str]
    others: Mapping[str, NDArray[np.object_]]
    file: TableFile
    named: Collection[str] = ()
    ignored: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, key: str) -> bool:
        return key in self.cells

    def only(self, rows: Bools | Ints) -> "Table":
        """Return a table of just these rows, which are given as a mask or as indices."""
        cells = {key: column[rows] for key, column in self.cells.items()}
        others = {heading: column[rows] for heading, column in self.others.items()}
        ignored = {heading: column[rows] for heading, column in self.ignored.items()}
        return replace(self, cells=cells, rows=self.rows[rows], others=others, ignored=ignored)

    def say_understood(self, facts: Mapping[str, str], defaults: Sequence[str] = ()) -> None:
        """Give a notice of how the table was read, if a heading was interpreted or a default used.

        `facts` has a phrase for what some columns came to, such as "3,000 vehicles". `defaults` has
        a phrase for each assumption that was made for an absent column.
        """
        parts = [f"{len(self):,} row{'' if len(self) == 1 else 's'}"]
        taken = [
            key for key in self.units if key not in self.named or self.numeric.get(key, 1) != 1
        ]
        for key in dict.fromkeys([*facts, *taken]):
            source = f" from {quoted(self.headings[key])}" if key in self.units else ""
            parts.append(facts.get(key, key) + source)
        if taken or defaults:
            notice("; ".join([", ".join(parts), *defaults]))

    def refuse(self, index: int, key: str, problem: str) -> NoReturn:
        """Raise InputError for the cell at `index` in the column `key`, quoting it and its row."""
        text = as_text(self.cells[key][index])
        if text == UNSAVED_FORMULA:
            problem = "open the file in a spreadsheet program and save it, which works that out"
        value = f"= {quoted(text)}" if text else "is empty"
        raise InputError(f"row {self.rows[index]}: {key} {value}; {problem}")

    def check(self, key: str, good: Bools, remedy: str) -> None:
        """Refuse the first cell of the column `key` that is not marked as `good`."""
        if not good.all():
            self.refuse(int(good.argmin()), key, remedy)

    def only_one(self, *keys: str) -> str:
        """Return which of some alternative `keys` the table has. It must have exactly one."""
        found = [key for key in keys if key in self]
        ways = " or ".join(self.file.to_read("ignore", self.headings[key]) for key in found)
        require(
            len(found) == 1, f"has the columns {' and '.join(found)}; leave one out with {ways}"
        )
        return found[0]

    def require_counts(self, key: str, counts: Floats) -> None:
        """Refuse a column of counts that seems to hold shares, or whose heading could mean a rate.

        A column that the user named for `key` is trusted.
        """
        heading = self.headings.get(key, key)
        given = counts[counts > 0]
        if key in self.file.columns:
            return
        way = self.file.to_read(key, heading)
        require(
            not (len(given) and (given < 1).all()),
            f"the column {quoted(heading)} is a fraction of one vehicle on every row, so it holds "
            f"shares, and counts are needed; only if these really are vehicles, use {way}",
        )
        require(
            split_unit(heading) != ("flow", ""),
            f"the column {quoted(heading)} could be a count or a rate; for a rate, give its unit, "
            f"as in Flow (veh/h), and for a count, use {way}",
        )

    def texts(self, key: str) -> list[str]:
        return [as_text(cell) for cell in self.cells[key]]

    def each(self, key: str, convert: Callable[[object], object]) -> NDArray[np.object_]:
        """Return `convert` of every cell in a column. It is called once for each distinct cell."""
        codes, cells = self._distinct(key)
        return np.fromiter(map(convert, cells), np.object_, len(cells))[codes]

    def numbers(self, key: str, valid: Callable[[Floats], Bools], remedy: str) -> Floats:
        """Return a column's numbers in the key's unit, or refuse the first that is not `valid`.

        An empty cell is NaN, and passes only if `valid` lets NaN pass. Any other text is refused,
        and so is a number such as "1,234" if the file does not show which decimal mark it uses.
        """
        point, comma = self._both_ways[key]
        unclear = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
        if unclear.any() and self._decimal_mark is None:
            at = int(unclear.argmax())
            low, high = sorted((point[at], comma[at]), key=abs)
            self.refuse(
                at,
                key,
                f"that could be {low:g} or {high:g}, and the rest of the file does not settle "
                f"which; write {high:.0f} or {low:.4f}",
            )
        values = self.rough_numbers(key)
        good = valid(values)
        for at in np.flatnonzero(good & np.isnan(values)).tolist():
            good[at] = not as_text(self.cells[key][at])
        self.check(key, good, remedy)
        return values

    def rough_numbers(self, key: str) -> Floats:
        """Return a column's numbers without checking them. A cell that is no number gives NaN."""
        point, comma = self._both_ways[key]
        first, second = (comma, point) if self._decimal_mark == "," else (point, comma)
        return np.asarray(np.where(np.isnan(first), second, first) * self.numeric[key])

    def times(self, key: str, scenario: Scenario) -> Floats:
        """Return times as minutes from the preferred arrival.

        For a `key` of "departure", they come from the column departure_min, or else from clock
        times under departure. If the table has both, they must agree to within a minute.
        """
        if f"{key}_min" not in self:
            minutes = self._clock_times(key, scenario.preferred_arrival)
            _notice_far_clocks(minutes, scenario)
            return minutes
        minutes = self.numbers(
            f"{key}_min",
            lambda x: abs(x) <= limits.MINUTES,
            f"give minutes from the preferred arrival, such as -45, or head the column {key} for "
            "clock times",
        )
        if key in self:
            apart = self.clock_seconds(key) / 60 - scenario.preferred_arrival - minutes
            agrees = abs((apart + DAY / 2) % DAY - DAY / 2) <= 1
            self.check(key, agrees, f"that disagrees with {key}_min; keep one of the two")
        else:
            _notice_times_of_day(f"{key}_min", minutes, scenario)
        return minutes

    def clock_seconds(self, key: str, dated: bool = False) -> Floats:
        """Return a column's clock times as seconds after midnight.

        Dates are ignored unless `dated` is set. The seconds then count from the first date's
        midnight, and the times may span at most a day, which then stands for every day.
        """
        codes, cells = self._distinct(key)
        seconds = np.array([parse_clock(cell) for cell in cells], float)
        if np.isnan(seconds).any():
            code = np.isnan(seconds).argmax()
            self.refuse(int((codes == code).argmax()), key, _clock_remedy(key, cells[code]))
        if any(re.search(r"(?i)\d ?(Z|UTC|\+00(:?00)?)$", as_text(cell)) for cell in cells[:100]):
            notice(
                f"the times under {quoted(self.headings.get(key, key))} are in UTC, and are taken "
                "as the local clock"
            )
        if not dated:
            return seconds[codes]
        days = self._days(key)
        if np.isnan(days).all():
            return seconds[codes]
        since = seconds[codes] + 60 * DAY * np.nan_to_num(days - np.nanmin(days))
        self.check(key, since - since.min() <= 60 * DAY, NO_DATES)
        notice("the times have a date, but every day is the same here, so they hold on each day")
        return np.asarray(since)

    def _clock_times(self, key: str, preferred: float) -> Floats:
        """Return the clock times of one peak as minutes from the `preferred` arrival.

        Each time is put on the day that brings it within 12 hours of that arrival. But a table
        with hours past 24, such as 25:30, has said which times are on the next day, so none of its
        times is moved back a day, unless the preferred arrival is itself in the small hours.
        """
        seconds = self.clock_seconds(key)
        typed = (seconds - round(60 * preferred)) / 60
        minutes = minutes_from(preferred, seconds)
        is_next_day = seconds >= 60 * DAY
        if preferred >= _SMALL_HOURS and is_next_day.any():
            minutes = np.maximum(minutes, typed)
            texts = self.texts(key)
            first = is_next_day.argmax()
            same_day = np.flatnonzero(~is_next_day & (minutes == typed))
            beside = f", after {texts[same_day[typed[same_day].argmax()]]}" if len(same_day) else ""
            notice(f"row {self.rows[first]}: {texts[first]} is on the next day{beside}")

        days_moved = np.rint((minutes - typed) / DAY)
        peak_day = self._days(key) - days_moved
        is_undated = np.isnan(peak_day)
        if not is_undated.all():
            problem = "earlier rows belong to another day's peak; give one day at a time"
            self.check(key, is_undated | (peak_day == peak_day[~is_undated][0]), problem)
        moved = np.flatnonzero((days_moved != 0) & is_undated)
        if len(moved):
            first = moved[0]
            notice(
                f"row {self.rows[first]}: {as_text(self.cells[key][first])} is moved to the "
                f"day {'before' if days_moved[first] < 0 else 'after'}, to be within 12 hours of "
                f"the preferred arrival ({len(moved):,} such in all); {key}_min can say otherwise"
            )
        return minutes

    def _days(self, key: str) -> Floats:
        """Return a number for the date in each cell of a column, or NaN where there is none."""
        codes, cells = self._distinct(key)
        return np.array([_date(cell) for cell in cells], float)[codes]

    @staticmethod
    def means(cell: object, names: Sequence[str]) -> bool:
        """Return whether a cell gives one of `names`, by name or by number."""
        return bool(by_name(cell, names) or _by_number(cell, len(names)))

    def indices(self, column: str, names: Sequence[str], kind: str = "") -> Ints:
        """Return the index in `names` that each row gives, by name or by a number from 1.

        For a `column` of "ramp", the table may have ramp_number, ramp_name, or ramp, which takes
        either. `kind` is what messages call the thing, if that is not `column`.
        """
        kind = kind or column
        key = next(key for key in (f"{column}_number", column, f"{column}_name") if key in self)
        codes, cells = self._distinct(key)
        named: list[list[int]] = []
        numbered: list[list[int]] = []
        for code, cell in enumerate(cells):
            named.append([] if key.endswith("_number") else by_name(cell, names))
            numbered.append([] if key.endswith("_name") else _by_number(cell, len(names)))
            if not (named[-1] or numbered[-1]):
                remedy = f"give a number from 1 to {len(names)} or a name"
                hint = suggestion(as_text(cell), names)
                self.refuse(int((codes == code).argmax()), key, f"no such {kind}; {remedy}: {hint}")

        # A name can look like another's number. Then only the rest of the column can tell.
        if all(named) != all(numbered):
            meanings = named if all(named) else numbered
        else:
            meanings = [sorted({*one, *other}) for one, other in zip(named, numbered, strict=True)]
        for code, meaning in enumerate(meanings):
            if len(meaning) > 1:
                choices = " or ".join(f"{kind} {i + 1} (named {quoted(names[i])})" for i in meaning)
                remedy = (
                    f"head the column {column}_number or {column}_name, and keep names distinct"
                )
                self.refuse(
                    int((codes == code).argmax()), key, f"that could be {choices}; {remedy}"
                )
        return np.array([meaning[0] for meaning in meanings])[codes]

    def _distinct(self, key: str) -> tuple[Ints, list[object]]:
        """Return each row's index into the column's distinct cells, and those cells.

        The caller then need parse each distinct cell only once.
        """
        if key not in self._factorized:
            codes, cells = pd.factorize(self.cells[key], use_na_sentinel=False)
            # pandas turns None into NaN, which is the only value that differs from itself.
            self._factorized[key] = codes, [None if cell != cell else cell for cell in cells]
        return self._factorized[key]

    @cached_property
    def _factorized(self) -> dict[str, tuple[Ints, list[object]]]:
        """What `_distinct` has found so far, by key."""
        return {}

    @cached_property
    def _both_ways(self) -> dict[str, Floats]:
        """Each numeric column's values as read with decimal points, and with decimal commas."""
        found = {}
        for key in self.numeric:
            codes, cells = self._distinct(key)
            found[key] = np.fromiter(map(both_ways, cells), (float, 2), len(cells))[codes].T
        return found

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The file's decimal mark, as shown by the numbers that can be read only one way.

        It is None if there are no such numbers, or if they disagree.
        """
        point, comma = np.concatenate([*self._both_ways.values()], axis=1)
        says_point = (np.isnan(comma) & ~np.isnan(point)).any()
        says_comma = (np.isnan(point) & ~np.isnan(comma)).any()
        if not says_comma and self.comma_separated:
            # Nobody who separates cells with commas also groups digits with points.
            says_point |= (abs(point) < abs(comma)).any()
        if says_point == says_comma:
            return None
        return "." if says_point else ","


def minutes_of_any_day(clocks: Floats, scenario: Scenario) -> Floats:
    """Convert minutes after midnight to minutes from the preferred arrival.

    They are rounded to the second, and form one unbroken span of up to a day. The span is put on
    the day that brings one of its times nearest to the groups' mean preferred time.
    """
    seconds = np.round(60 * clocks)
    since = (seconds - round(60 * day_begins(seconds / 60))) % (60 * DAY)
    within_half_a_day = minutes_from(scenario.preferred_arrival, seconds)
    nearest = abs(within_half_a_day - scenario.preferred.mean()).argmin()
    _notice_far_clocks(within_half_a_day[[nearest]], scenario)
    return np.asarray((round(60 * within_half_a_day[nearest]) + since - since[nearest]) / 60)


def _far_from_the_peak(minutes: Floats, scenario: Scenario) -> float | None:
    """If most times are hours from any peak that this road could have, return the first such."""
    peak = longest_service(scenario) + scenario.free_flow[-1]
    peak += max(map(abs, scenario.profile.span)) if scenario.profile else 0
    far = abs(minutes - scenario.preferred.mean()) > peak + np.ptp(scenario.preferred) + _FAR
    return float(minutes[far][0]) if far.mean() > 0.5 else None


def _notice_far_clocks(minutes: Floats, scenario: Scenario) -> None:
    far = _far_from_the_peak(minutes, scenario)
    if far is not None:
        notice(
            f"times such as {format_clock(scenario.preferred_arrival + far)} are hours from the "
            f"preferred {format_clock(scenario.preferred_arrival)}; check a.m. and p.m., and the "
            "scenario"
        )


def _notice_times_of_day(key: str, minutes: Floats, scenario: Scenario) -> None:
    """Give a notice if minutes are far from the peak, as they are when counted from midnight."""
    far = _far_from_the_peak(minutes, scenario)
    if far is None:
        return
    preferred = scenario.preferred_arrival
    days = (preferred + far) // DAY
    when = format_clock(preferred + far) + (f" on day {days:+.0f}" if days else "")
    end = "departure" if scenario.evening else "arrival"
    text = (
        f"{key} counts from the preferred {end}, {format_clock(preferred)}, so {far:,g} is {when}"
    )
    if 0 < far <= 60 * DAY:
        unit, of_day = ("minutes", far) if far <= DAY else ("seconds", far / 60)
        text += (
            f"; as {unit} after midnight it would be {format_clock(of_day)}, and {key} would have "
            f"to be {of_day - preferred:g}"
        )
    notice(text)


def _by_number(cell: object, count: int) -> list[int]:
    """Return [index] if a cell is a whole number from 1 to `count`, and otherwise []."""
    match = re.fullmatch(r"([0-9]{1,9})(?:[.,]0{1,2})?", as_text(cell))
    return [int(match[1]) - 1] if match and 1 <= int(match[1]) <= count else []


def by_name(cell: object, names: Sequence[str]) -> list[int]:
    """Return the indices of the `names` that a cell spells exactly, or else in folded form."""
    text = as_text(cell)
    if not text:
        return []
    exact = [index for index, name in enumerate(names) if name.strip() == text]
    # A workbook keeps a typed 007 as the number 7.
    zeros = "" if isinstance(cell, str) else "0"
    near = [index for index, name in enumerate(names) if folded(name).lstrip(zeros) == folded(text)]
    return exact or near


def _date(cell: object) -> int | None:
    """Return a number for the date in a cell, or None if it has no date."""
    if not (written := date_part(cell)):
        return None
    try:
        return dt.date.fromisoformat(written).toordinal()
    except ValueError:
        # Day and month could be in either order, so two such dates are never taken as neighbours.
        return 1000 * int("".join(f"{number_of(part):04}" for part in re.findall(r"\w+", written)))


def _clock_remedy(key: str, cell: object) -> str:
    """Return the advice for a cell that should be a clock time and is not."""
    if np.isnan(both_ways(cell)).all():
        return "give a clock time such as 7:45, 07:45:30 or 7:45 AM"
    digits = re.fullmatch(r"(\d\d?)[.,]?(\d\d)", as_text(cell))
    clock = f"{digits[1]}:{digits[2]}" if digits else "7:45"
    if key not in ("departure", "time", "until"):
        return f"write a clock time with a colon, as {clock}"
    return (
        f"that could be a clock time or a count of minutes; write a time as {clock}, or head "
        f"the column {key}_min for minutes from the preferred arrival"
    )
