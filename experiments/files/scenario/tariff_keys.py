"""Convert a scenario file's [[tariff]] table to a `Tariff`, and back.

A tariff is a named timetable of tolls. It has *bands*, each of which charges one amount from a
start to an end, or *points*, between which the toll runs in a straight line. Either may come from a
file of their own, which `readers.tolls_file` reads.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.files.keys.schema import BandTable, ChargeTable, PointTable, TariffTable
from sim import Place, Scenario
from sim.errors import index_of, located, require
from sim.model.place import MAIN
from sim.model.tariff import PER_DISTANCE, Band, Point, Tariff

AMOUNT_KEYS = ("amount", "toll_min", "amount_per_km", "amount_per_mile")  # a band has one


def tariff_from_table(table: TariffTable, scenario: Scenario, folder: Path) -> Tariff:
    """Return the tariff that `table` describes. A file that it names is relative to `folder`."""
    given = [key for key in ("bands", "points", "file") if getattr(table, key) is not None]
    require(len(given) == 1, f"has {' and '.join(given) or 'no bands'}; give bands, or else a file")
    ramps = sorted({scenario.index("ramp", ramp) for ramp in table.ramps or []})
    with located("free_for"):
        free_for = group_indices(table.free_for, scenario.names_of("group"))
    tariff = Tariff(
        name=table.name,
        kind=table.place,
        ramps=tuple(ramps) if ramps else None,
        transition=table.transition_min,
        scale=table.scale,
        free_for=free_for,
    )
    if table.file is not None:
        # pandas is slow to load, and most scenarios do without it.
        from experiments.files.readers.tolls_file import read_rows

        tariff = read_rows(tariff, table.file.under("file", folder), scenario)
    is_on_ramps = "place" in table.model_fields_set and table.place == "ramp"
    bands, points = list(tariff.bands), list(tariff.points)
    for number, band in enumerate(table.bands or [], 1):
        with located(f"bands.{number}"):
            bands.append(band_from_table(band, scenario.names_of("ramp")))
            require(
                not (is_on_ramps and bands[-1].per and band.place is None),
                "an amount by the km or the mile is charged on the mainline; remove the place",
            )
    for number, point in enumerate(table.points or [], 1):
        with located(f"points.{number}"):
            points.append(_point(point, scenario))
    require(
        not points or not {"place", "ramps"} & table.model_fields_set,
        "each breakpoint names its own place and ramp; remove the tariff's place and ramps",
    )
    return replace(tariff, bands=tuple(bands), points=tuple(points))


def tariff_to_table(tariff: Tariff) -> dict[str, Any]:
    """Return the [[tariff]] table of a tariff, with its bands or points written out in full."""
    table: dict[str, Any] = {"name": tariff.name}
    if not tariff.points:
        table["place"] = tariff.kind
        if tariff.ramps:
            table["ramps"] = [ramp + 1 for ramp in tariff.ramps]
    table["transition_min"] = float(tariff.transition)
    table["scale"] = float(tariff.scale)
    if tariff.free_for:
        table["free_for"] = [int(group) + 1 for group in tariff.free_for]
    if tariff.points:
        table["points"] = [_point_row(point) for point in tariff.points]
    else:
        table["bands"] = [band_row(band) for band in tariff.bands]
    return table


def _point_row(point: Point) -> dict[str, Any]:
    row: dict[str, Any] = {"place": point.place.kind, "ramp": point.place.ramp + 1}
    if point.facility != MAIN:
        row["facility"] = point.facility
    if point.only_for is not None:
        row["only_for"] = point.only_for + 1
    if point.daily:
        row["time"] = clock_text(point.time)
    else:
        row["time_min"] = float(point.time)
    return row | _charge_key(point)


def band_row(band: Band) -> dict[str, Any]:
    """Return a band under a scenario file's keys, which are also a table of tolls' columns."""
    row: dict[str, Any] = {}
    if band.kind:
        row["place"] = band.kind
    if band.ramp is not None:
        row["ramp"] = band.ramp + 1
    return row | {"from": clock_text(band.start), "to": clock_text(band.end)} | _charge_key(band)


def group_indices(given: Sequence[int | str], names: Sequence[str]) -> tuple[int, ...]:
    """Return the indices of some groups, each given by its name or by its number from 1."""
    return tuple(sorted({index_of(group, names, "group") for group in given}))


def band_from_table(table: BandTable, ramps: Sequence[str]) -> Band:
    """Return the band of a table, on a road whose ramps have these names."""
    ramp = None if table.ramp is None else index_of(table.ramp, ramps, "ramp")
    start, end = table.start / 60, table.to / 60
    for per in PER_DISTANCE:
        if (amount := getattr(table, f"amount_per_{per}")) is not None:
            given = [key for key in AMOUNT_KEYS if getattr(table, key) is not None]
            require(len(given) == 1, f"has {' and '.join(given)}; keep one of them")
            return Band(start, end, amount, True, table.place or "bottleneck", ramp, per)
    return Band(start, end, *_charge(table), table.place, ramp)


def _point(table: PointTable, scenario: Scenario) -> Point:
    require((table.time is None) != (table.time_min is None), "give either time or time_min")
    time = (table.time_min or 0.0) if table.time is None else table.time / 60
    place = Place(table.place, scenario.index("ramp", table.ramp))
    names = scenario.facility_names
    facility = names[index_of(table.facility, names, "facility")]
    only_for = None if table.only_for is None else scenario.index("group", table.only_for)
    return Point(place, time, *_charge(table), table.time is not None, facility, only_for)


def _charge(table: ChargeTable) -> tuple[float, bool]:
    """Return the toll, and whether it is in money and not in minutes."""
    require(
        (table.amount is None) != (table.toll_min is None),
        "give either amount, in money, or toll_min, in minutes",
    )
    return table.amount or table.toll_min or 0.0, table.amount is not None


def _charge_key(row: Band | Point) -> dict[str, float]:
    if isinstance(row, Band) and row.per:
        return {f"amount_per_{row.per}": float(row.amount)}
    return {"amount" if row.in_money else "toll_min": float(row.amount)}


def clock_text(minutes: float) -> str:
    """Return minutes after midnight as "07:30", with seconds only if there are any.

    The hours run on past 24, so 1,500 minutes is "25:00".
    """
    whole, seconds = divmod(round(60 * minutes, 6), 60)
    fine = f":{seconds:09.6f}".rstrip("0").rstrip(".") if seconds else ""
    return f"{int(whole // 60):02d}:{int(whole % 60):02d}{fine}"
