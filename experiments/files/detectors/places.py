"""Put each reading's detector on the road.

A detector is placed by its distance to the road's end, by its *post* (a milepost or a kilometre
post), or by the ramp that it stands just after. The table may give that itself, or give the id of a
*station*, whose place is then in a list of stations.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.files.detectors.columns import (
    DISTANCES,
    PLACES,
    POSTS,
    place_columns,
    position_in,
    station_id,
)
from experiments.files.detectors.kinds import refuse_mixed_kinds
from experiments.files.detectors.request import Request, to_give
from experiments.files.keys.road_keys import MILE, is_in_miles
from experiments.files.readers.schedule_file import RAMP
from experiments.files.sheets.source import FRAME, TableFile
from experiments.files.tables import periods
from experiments.files.tables.headings import Layout
from experiments.files.tables.table import Table, as_text, by_name
from experiments.files.tables.table_reader import TableSource, gather, table_of
from experiments.files.tables.unread import Unread
from sim import Scenario
from sim.arrays import Floats
from sim.errors import InputError, located, quoted, require

_SLIVER = 1e-6  # km by which round-off may put a detector off the road
_CLEAR_MAJORITY = 3  # times as many detectors on one side of the end post as on the other


@dataclass(frozen=True)
class Placing:
    """How a table's detectors were placed, from the column `key` of `file`, under its `heading`.

    `heading` is empty if the places were the table's own headings. `posts_rise` is None unless the
    places are posts, and then says whether they rise in the direction of travel.
    """

    file: TableFile
    key: str
    heading: str
    posts_rise: bool | None = None
    is_from_list: bool = False

    @property
    def is_by_ramp(self) -> bool:
        return self.key in RAMP

    @property
    def is_by_posts(self) -> bool:
        return self.posts_rise is not None

    @property
    def km_per_unit(self) -> float:
        return MILE if self.key.startswith("mile") else 1.0

    @property
    def unit(self) -> str:
        return "miles" if self.key.startswith("mile") else "km"

    def where(self, place: float, scenario: Scenario) -> str:
        """Return words that follow "the detector", such as "at 11.5 km"."""
        if self.is_by_ramp:
            return f"after {quoted(scenario.ramps[int(place)].name)}"
        return f"at {place / MILE:.4g} miles" if is_in_miles(scenario) else f"at {place:.4g} km"

    def to_read_as_posts(self, end_post: float | str) -> str:
        """Return what the user should write to have these places read as posts."""
        give_end = to_give(self.file, "end_post", end_post)
        if self.key in POSTS or self.key in self.file.columns or not self.heading:
            return give_end
        key = "mile_post" if self.unit == "miles" else "km_post"
        joint = " and " if self.file.key == FRAME else " "
        return f"{self.file.to_read(key, self.heading)}{joint}{give_end}"

    def __str__(self) -> str:
        source = f" from {quoted(self.heading)}" if self.heading else " from the headings"
        if self.is_from_list:
            source += " in the list of stations"
        if self.is_by_ramp:
            return f"the ramp that each detector follows{source}"
        if not self.is_by_posts:
            return f"{self.unit} to the road's end{source}"
        change = "rise" if self.posts_rise else "fall"
        return f"posts in {self.unit}{source}, which {change} in the direction of travel"


@dataclass(frozen=True)
class Stations:
    """A list of stations, and the ids that each of its columns could hold."""

    name: str
    table: Table
    ids: list[list[str]]

    @classmethod
    def read(cls, source: TableSource, scenario: Scenario) -> "Stations":
        name = "the stations" if isinstance(source, pd.DataFrame) else str(source)
        with located(name):
            gathered = gather(source, Layout(place_columns(scenario), [PLACES]))
        ids = [
            [station_id(as_text(cell)) for cell in column.cells]
            for column in gathered.columns
            if column.key not in (*DISTANCES, *POSTS)
        ]
        require(ids, f"{name}: has no column beside the places; add one with the stations' ids")
        return cls(name, _with_all_numbers(table_of(gathered)), ids)

    @property
    def every_id(self) -> set[str]:
        return {each for column in self.ids for each in column}


def _with_all_numbers(table: Table) -> Table:
    """Let every column of a list show the decimal mark, which a post such as 20.875 leaves open."""
    others = {f"unread {heading}": cells for heading, cells in table.others.items()}
    numeric = dict.fromkeys(others, 1.0)
    return replace(table, cells={**table.cells, **others}, numeric={**table.numeric, **numeric})


def places(
    table: Table, stations: Stations | None, scenario: Scenario, request: Request
) -> tuple[Table, Floats, Placing]:
    """Return the table, each row's place, and how that was found.

    A place is km from the road's end, or a ramp's index. It is NaN for a station that is not in the
    list, and infinite for a post that is off the road. If the list gives lanes, the table gains
    them.
    """
    if stations and "station" in table:
        return _from_list(table, stations, scenario, request)
    if not any(key in table for key in PLACES):
        table = _with_headings_as_places(table, scenario, request)
    return table, *_from_columns(table, scenario, request)


def _from_list(
    table: Table, stations: Stations, scenario: Scenario, request: Request
) -> tuple[Table, Floats, Placing]:
    """Look each row's station up in whichever column of the list has most of the table's ids."""
    column = Unread.of("station", table.cells["station"])
    wanted = [station_id(kind) for kind in column.kinds]
    ids = np.array(max(stations.ids, key=lambda ids: len({*ids} & {*wanted})), object)
    rows = np.flatnonzero(pd.Index(ids).isin([each for each in wanted if each]))
    require(
        len(rows),
        f"none of its stations, such as {quoted(column.kinds[0])}, is in {stations.name}; check "
        "the list, or name the table's column of ids with "
        f"{table.file.to_read('station', 'its heading')}",
    )
    listed, ids = stations.table.only(rows), ids[rows]
    with located(stations.name):
        place, placing = _from_columns(listed, scenario, request, is_list=True)
        on_road = np.flatnonzero(np.isfinite(place))
        refuse_mixed_kinds(listed, on_road, place[on_road])
        _refuse_doubles(listed.only(on_road), ids[on_road], place[on_road], "by_lane" in table)
    row_of = {each: row for row, each in enumerate(ids)}
    row = np.array([row_of.get(each, -1) for each in wanted])[column.codes]
    if "by_lane" in listed and "by_lane" not in table:
        lanes = {"by_lane": listed.cells["by_lane"][row]}
        table = replace(table, cells={**table.cells, **lanes})
    return table, np.where(row < 0, np.nan, place[row]), replace(placing, is_from_list=True)


def _refuse_doubles(
    listed: Table, ids: NDArray[np.object_], place: Floats, has_lanes: bool
) -> None:
    """Refuse a station at two places, or two stations at one place unless they are its lanes."""
    distinct = np.unique(periods.combinations(ids, place), return_index=True)[1]
    listed, ids, place = listed.only(distinct), ids[distinct], place[distinct]
    if twins := periods.first_repeat(ids):
        one, other = sorted(listed.rows[list(twins)])
        raise InputError(f"rows {one} and {other} put one station at two places; remove one")
    are_lanes = "by_lane" in listed and not has_lanes
    if not are_lanes and (twins := periods.first_repeat(place)):
        one, other = sorted(listed.rows[list(twins)])
        as_lanes = (
            ", or if each station is a lane, name the list's column that tells them apart with "
            f"{listed.file.to_read('by_lane', 'its heading')}"
        )
        raise InputError(
            f"rows {one} and {other} put two stations at the same place; remove one from the list"
            + ("" if has_lanes else as_lanes)
        )


def _with_headings_as_places(table: Table, scenario: Scenario, request: Request) -> Table:
    """Return a table whose stations are the ramps' names, or else distances, with those as places.

    Only the headings of a table with a column for each detector can be distances. They are posts if
    the user gave the end's post, and are in the scenario's unit unless they have their own.
    """
    names = [ramp.name for ramp in scenario.ramps]
    stations = Unread.of("station", table.cells["station"])
    positions = [position_in(kind) for kind in stations.kinds]
    found = [match for match in positions if match]
    numbers = np.array([float(match[2].replace(",", ".")) for match in found])
    units = {(match[1] or match[3] or "").lower()[:2] for match in found}
    is_miles = "mi" in units or (units == {""} and is_in_miles(scenario))
    length = scenario.km[-1] / (MILE if is_miles else 1)
    are_on_road = request.end_post is not None or (numbers <= length + _SLIVER).all()
    are_headings = not table.headings["station"]
    if are_headings and len(found) == len(positions) and len(units) == 1 and are_on_road:
        keys = DISTANCES if request.end_post is None else POSTS
        key, cells = list(keys)[is_miles], numbers.astype(object)[stations.codes]
    elif all(by_name(kind, names) for kind in stations.kinds):
        key, cells = "ramp_name", table.cells["station"]
    else:
        or_posts = f", or if they are posts, {to_give(table.file, 'end_post', 'POST')}"
        raise InputError(
            f"names its detectors, such as {quoted(stations.kinds[-1])}, but does not say where "
            f"they are; list their ids and places in another table, and give that with "
            f"{to_give(table.file, 'stations', 'FILE')}{or_posts if are_headings and found else ''}"
        )
    return replace(
        table,
        cells={**table.cells, key: cells},
        numeric={**table.numeric} | ({} if key in RAMP else {key: 1}),
        headings={**table.headings, key: table.headings["station"]},
    )


def _from_columns(
    table: Table, scenario: Scenario, request: Request, is_list: bool = False
) -> tuple[Floats, Placing]:
    """Return the places that a table gives itself. A list of stations may leave a place empty."""
    key = _place_key(table, scenario, request)
    placing = Placing(table.file, key, table.headings[key])
    if placing.is_by_ramp:
        return table.indices("ramp", scenario.names_of("ramp")).astype(float), placing
    require(
        np.isfinite(scenario.km).all(),
        f"has the column {quoted(placing.heading)}, but the scenario has no distances; place "
        "each detector by the name of the row that it stands after, in a column ramp",
    )
    length = float(scenario.km[-1]) / placing.km_per_unit
    numbers = table.numbers(
        key, lambda x: np.isfinite(x) | (is_list & np.isnan(x)), "give the place as a number"
    )
    # A column that the user named as a distance is the one that the end's post is meant for.
    if key in POSTS or (key in table.named and request.end_post is not None):
        return _from_posts(numbers, placing, length, request)
    table.check(
        key,
        ~((numbers < 0) | (numbers > length + _SLIVER)),
        f"that is off the road; give a distance to its end, from 0 to {length:.6g}, or if these "
        f"are posts, use {placing.to_read_as_posts('POST')} with the post at the road's end",
    )
    return numbers * placing.km_per_unit, placing


def _place_key(table: Table, scenario: Scenario, request: Request) -> str:
    """Return the column to go by: posts if they can be used, or else distances, or else ramps."""
    distances, posts, ramps = (
        [key for key in keys if key in table] for keys in (DISTANCES, POSTS, RAMP)
    )
    if ramps and np.isnan(scenario.km).any():
        return ramps[0]
    if posts and (request.end_post is not None or not (distances or ramps)):
        return table.only_one(*posts)
    return table.only_one(*distances) if distances else ramps[0]


def _from_posts(
    posts: Floats, placing: Placing, length: float, request: Request
) -> tuple[Floats, Placing]:
    """Return the km from each post to the road's end, whose `length` is in the posts' unit.

    Unless the user has said which way the posts run, the road is on that side of its end on which
    nearly all the detectors are.
    """
    if request.end_post is None:
        raise InputError(
            f"the column {quoted(placing.heading)} has posts, which do not show where the road "
            f"ends; give the post at its end with {placing.to_read_as_posts('POST')}"
        )
    if_rising = request.end_post - posts
    distinct = np.unique(if_rising)
    below, above = (
        ((side > 0) & (side <= length + _SLIVER)).sum() for side in (distinct, -distinct)
    )
    require(
        below or above,
        f"has no post within the road's {length:.4g} {placing.unit} of the end post, "
        f"{request.end_post:g}; check the posts, their unit and that number",
    )
    require(
        request.posts or max(below, above) >= _CLEAR_MAJORITY * min(below, above),
        f"has {below} detectors below the end post and {above} above it, so the road could be on "
        f"either side; if the posts rise in the direction of travel, use "
        f"{to_give(placing.file, 'posts', 'rise')}, and if they fall, "
        f"{to_give(placing.file, 'posts', 'fall')}",
    )
    rise = request.posts == "rise" if request.posts else bool(below > above)
    require(
        below if rise else above,
        f"has no post on the road if they {request.posts} in the direction of travel; use "
        f"{to_give(placing.file, 'posts', 'fall' if rise else 'rise')}, or check the end post",
    )
    distance = if_rising if rise else -if_rising
    is_off = (distance < -_SLIVER) | (distance > length + _SLIVER)
    km = (distance.clip(0, length) * placing.km_per_unit).round(6)
    return np.where(is_off, np.inf, km), replace(placing, posts_rise=rise)
