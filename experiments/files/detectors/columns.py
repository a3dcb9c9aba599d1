"""The columns that a table of detectors may have, and how its header is recognised.

Most columns have a key, as in any table. But an export may also set *blocks* side by side: a column
for each time, for each detector or for each lane. Those columns get no key here. `blocks` says what
each of them holds, and `layouts` then stacks them.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from experiments.files.detectors.request import Measure
from experiments.files.readers.schedule_file import RAMP, ramp_columns
from experiments.files.sheets.source import TableFile
from experiments.files.tables import periods
from experiments.files.tables.days import weekday_named
from experiments.files.tables.headings import Column, Layout
from experiments.files.tables.numbers import is_measure
from experiments.files.tables.table import by_name, folded
from experiments.files.tables.units import loose
from sim import Scenario
from sim.model.clock import parse_clock

_SPEED = "((mean|average|avg|agg|observed)_?)?speed"
_TO_GO = "(distance_)?to_(destination|go)"
_ID = "(_?(id|no|nr|num|number|index|name))?"
DISTANCES = {
    "km_to_destination": Column("number", "", _TO_GO, {"in km": 1}),
    "miles_to_destination": Column("number", "", _TO_GO, {"in miles": 1}),
}
POSTS = {
    "km_post": Column(
        "number", names="(km|kilomet(er|re)|marker)_?post", units={"": 1, "in km": 1}
    ),
    "mile_post": Column(
        "number",
        names="mile_?post|(abs_)?post_?mile(_abs)?|abs_pm|mp",
        units={"": 1, "in miles": 1},
    ),
}
PLACES = (*DISTANCES, *POSTS, *RAMP)
CLOCKS = ("time", "from", "to")
LANE = Column(names=f"(lane|ln){_ID}")
_STATION = Column(names=f"(station|site|vds|detector|sensor){_ID}")
_END = Column("clock", names=rf"{periods.COLUMNS['to'].names}|(\w+_)?end(ing)?(_?time)?")
_START = Column("clock", names=rf"{periods.COLUMNS['from'].names}|(\w+_)?start(ing)?(_?time)?")
# For each column of the tidy table that holds a measurement, the keys that can give it.
MEASURED = {
    "speeds": {
        "speed_km_h": Column("number", "", f"{_SPEED}|mean|average|avg", {"km/h": 1}),
        "speed_mph": Column("number", "", f"{_SPEED}|mean|average|avg", {"mph": 1}),
        "speed": Column("number", "a speed in km/h or mph", _SPEED),
    },
    "counts": {
        "vehicles": Column(
            "number",
            "the vehicles in a period, or a rate",
            "(total_)?(vehicles|vehs?|(veh(icle)?_)?counts?|volumes?|flow)",
            rates=True,
        ),
        "veh_h": Column("number"),
    },
    "observed": {"observed": Column("number", "", "observed", {"": 1, "per cent": 1})},
}
QUANTITY_OF = {key: quantity for quantity, columns in MEASURED.items() for key in columns}
_WITH_NO_UNIT = {"speeds": "speed", "counts": "vehicles"}  # the key of a cell that has no heading

_LANE_TAG = re.compile(r"(?i)(?<![a-z])(?:lane|ln|l)[ _#-]*(\d\d?)(?!\d)|(?<![\d.])(\d)$")
_POSITION = re.compile(r"(?i)(km|mi|miles?)? ?(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?) ?(km|mi|miles?)?")


class Block(NamedTuple):
    """What a column holds that is one of several side by side.

    Its cells are the column `key`, under the rest of its `heading`, for the one time, detector or
    lane that is its `label`. `across` says which of those three the label is.
    """

    across: str
    label: str
    key: str
    heading: str


@dataclass(frozen=True)
class DetectorLayout(Layout):
    """The layout of a table from which some `measures` are wanted.

    `stations` has every id in the user's list of stations, as `station_id` writes it.
    """

    measures: Sequence[Measure] = ()
    stations: Collection[str] = ()

    @classmethod
    def of(
        cls, measures: Sequence[Measure], scenario: Scenario, stations: Collection[str]
    ) -> "DetectorLayout":
        columns = place_columns(scenario) | {"station": _STATION}
        columns |= periods.COLUMNS | {"from": _START, "to": _END} | periods.DATE
        for measured in MEASURED.values():
            columns |= {key: _with_gaps(column) for key, column in measured.items()}
        required = [(*PLACES, "station"), CLOCKS, *(tuple(MEASURED[name]) for name in measures)]
        return cls(columns, required, measures=measures, stations=stations)

    def meanings(self, cells: Sequence[str], below: Sequence[Sequence[str]]) -> list[str | None]:
        """Return each heading's key. Times and days of the week are also known by their cells."""
        keys = super().meanings(cells, below)
        samples = [
            [row[index] for row in below if index < len(row) and row[index]]
            for index in range(len(cells))
        ]
        for index, key in enumerate(keys):
            if self.key_of(cells[index]):
                continue
            # "Time Interval" may head the periods' numbers.
            is_no_time = key in CLOCKS and samples[index] and not any(map(is_time, samples[index]))
            if is_no_time or self._has_a_rival(key, keys[:index], cells):
                keys[index] = None
        for index, sample in enumerate(samples):
            if keys[index] or not sample or self._is_set_aside(cells[index]):
                continue
            if all(map(is_time, sample)) and not {*CLOCKS} & {*keys}:
                keys[index] = "time"
            elif "date" not in keys and None not in map(weekday_named, sample):
                keys[index] = "date"
        # A time heads no column of times. It is the first row of an export that has no header.
        return [None if is_time(cell) else key for cell, key in zip(cells, keys, strict=True)]

    def could_be_header(self, cells: Sequence[str]) -> bool:
        # The other headings may be times or distances, but the first is words.
        return any(cells) and (not is_measure(cells[0]) or super().could_be_header(cells))

    def missing(self, cells: Sequence[str], keys: Sequence[str | None]) -> list[tuple[str, ...]]:
        blocks = [block for block in self.blocks(cells, keys) if block]
        in_blocks = [key for block in blocks for key in (block.across, block.key)]
        return super().missing(cells, [*keys, *in_blocks])

    def blocks(self, cells: Sequence[str], keys: Sequence[str | None]) -> list[Block | None]:
        """Return what each column holds if it is one of several side by side, or else None."""
        free = [
            "" if key or self._is_set_aside(cell) else cell
            for cell, key in zip(cells, keys, strict=True)
        ]
        has_measure = any(QUANTITY_OF.get(key or "") == self.measures[0] for key in keys)
        key = _WITH_NO_UNIT[self.measures[0]]
        has_times, has_places = {*CLOCKS} & {*keys}, {*PLACES, "station"} & {*keys}
        if has_times and has_places:
            return [self._lane_block(heading, has_measure) for heading in free]
        across = "station" if has_times else "time"
        is_label = self._is_place if has_times else is_time
        blocks = [Block(across, cell, key, key) if is_label(cell) else None for cell in free]
        are_several = sum(map(bool, blocks)) > 1
        return blocks if are_several and not has_measure else [None] * len(cells)

    def _lane_block(self, heading: str, has_measure: bool) -> Block | None:
        """Return the block of a heading such as "Lane 2 Flow (Veh/5 Minutes)" or "volume_2"."""
        if not (tag := _LANE_TAG.search(heading)):
            return None
        rest = f"{heading[: tag.start()]} {heading[tag.end() :]}".strip(" _-")
        if not loose(rest) and tag[1] and not has_measure:
            rest = _WITH_NO_UNIT[self.measures[0]]
        key = Layout(self.columns, []).meanings([rest], [])[0]
        # The user may have said which one column holds the measure.
        named = {QUANTITY_OF.get(chosen) for chosen in self.chosen or ()}
        if key not in QUANTITY_OF or QUANTITY_OF[key] in named:
            return None
        return Block("by_lane", str(int(tag[1] or tag[2])), key, rest)

    def _is_place(self, heading: str) -> bool:
        is_listed = bool(heading) and station_id(heading) in self.stations
        is_ramp = by_name(heading, self.columns["ramp"].known)
        return bool(is_listed or is_ramp or position_in(heading))

    def _is_set_aside(self, heading: str) -> bool:
        return folded(heading) in map(folded, self.ignored)

    def _has_a_rival(
        self, key: str | None, before: Sequence[str | None], cells: Sequence[str]
    ) -> bool:
        """Return whether another column serves in place of one that was only inferred to be `key`.

        Of two columns that could hold a wanted measure, the user must choose. But if a table has
        both a station's id and its name, for example, the first will do.
        """
        quantity = QUANTITY_OF.get(key or "")
        if key is None or quantity in self.measures or key in PLACES:
            return False
        alike = set(MEASURED[quantity]) if quantity else {key}
        return bool(alike & {*before, *map(self.key_of, cells)})


def place_columns(scenario: Scenario) -> dict[str, Column]:
    """Return the columns that say where a detector is, in a table or in a list of stations."""
    return DISTANCES | POSTS | ramp_columns(scenario) | {"by_lane": LANE}


def with_own_instructions(file: TableFile, measures: Sequence[Measure]) -> TableFile:
    """Return the file without two kinds of instruction that would be misunderstood.

    To ignore the column of lanes is to ask for all the lanes together, which needs that column. And
    one command may name the same heading for the speeds of one table and the counts of another.
    """
    ignored = [heading for heading in file.ignored if LANE.unit_of(heading) != ""]
    wanted = {heading for key, heading in file.columns.items() if QUANTITY_OF.get(key) in measures}
    columns = {
        key: heading
        for key, heading in file.columns.items()
        if heading not in wanted or QUANTITY_OF.get(key) in measures
    }
    return replace(file, columns=columns, ignored=file.ignored if "by_lane" in columns else ignored)


def station_id(text: str) -> str:
    """Return a station's id in the form in which ids are compared.

    A workbook saves 007 as 7, and a data frame may save 7 as 7.0.
    """
    return folded(text.removesuffix(".0")).lstrip("0") or text


def position_in(heading: str) -> re.Match[str] | None:
    """Match a heading such as "21.5 km", as a unit before, a number, and a unit after."""
    return _POSITION.fullmatch(unicodedata.normalize("NFKC", heading))


def is_time(text: str) -> bool:
    """Return whether a cell is a clock time, or a range that starts with one."""
    start = re.split(r"\s*(?:[\u2010-\u2015]|-|\bto\b)\s*", text)[0]
    return any(parse_clock(each) is not None for each in (text, start))


def names_an_end(heading: str) -> bool:
    """Return whether a heading such as "Time Period Ending" says that its times end the periods."""
    return _END.unit_of(heading) == ""


def _with_gaps(column: Column) -> Column:
    return replace(column, may_be_empty=True)
