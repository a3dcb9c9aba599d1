"""A scenario's [[tariff]] table, to a Tariff and back."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.files.keys.schema import BandTable, ChargeTable, PointTable, TariffTable
from sim import Place, Scenario
from sim.errors import located, require
from sim.model.tariff import Band, Point, Tariff


def tariff_from_table(table: TariffTable, scenario: Scenario, folder: Path) -> Tariff:
    given = [key for key in ("bands", "points", "file") if getattr(table, key) is not None]
    require(len(given) == 1, f"has {' and '.join(given) or 'no bands'}; give bands, or else a file")
    ramps = sorted({scenario.index("ramp", ramp) for ramp in table.ramps or []})
    tariff = Tariff(
        name=table.name,
        kind=table.place,
        ramps=tuple(ramps) if ramps else None,
        transition=table.transition_min,
        scale=table.scale,
    )
    if table.file is not None:
        # pandas is slow to load, and most scenarios do without it.
        from experiments.files.readers.tolls_file import read_rows

        tariff = read_rows(tariff, table.file.under("file", folder), scenario)
    bands, points = list(tariff.bands), list(tariff.points)
    for number, band in enumerate(table.bands or [], 1):
        with located(f"bands.{number}"):
            bands.append(_band(band, scenario))
    for number, point in enumerate(table.points or [], 1):
        with located(f"points.{number}"):
            points.append(_point(point, scenario))
    require(
        not points or not {"place", "ramps"} & table.model_fields_set,
        "each breakpoint names its own place and ramp; remove the tariff's place and ramps",
    )
    return replace(tariff, bands=tuple(bands), points=tuple(points))


def tariff_to_table(tariff: Tariff) -> dict[str, Any]:
    table: dict[str, Any] = {"name": tariff.name}
    if not tariff.points:
        table["place"] = tariff.kind
        table |= {"ramps": [ramp + 1 for ramp in tariff.ramps]} if tariff.ramps else {}
    table |= {"transition_min": float(tariff.transition), "scale": float(tariff.scale)}
    if not tariff.points:
        return table | {"bands": [band_row(band) for band in tariff.bands]}
    points = [
        {"place": point.place.kind, "ramp": point.place.ramp + 1}
        | ({"time": clock_text(point.time)} if point.daily else {"time_min": float(point.time)})
        | _charge_key(point)
        for point in tariff.points
    ]
    return table | {"points": points}


def band_row(band: Band) -> dict[str, Any]:
    """A band in the keys of a scenario, which are also the columns of a table."""
    row: dict[str, Any] = {"place": band.kind} if band.kind else {}
    row |= {} if band.ramp is None else {"ramp": band.ramp + 1}
    return row | {"from": clock_text(band.start), "to": clock_text(band.end)} | _charge_key(band)


def _band(table: BandTable, scenario: Scenario) -> Band:
    ramp = None if table.ramp is None else scenario.index("ramp", table.ramp)
    return Band(table.start / 60, table.to / 60, *_charge(table), table.place, ramp)


def _point(table: PointTable, scenario: Scenario) -> Point:
    require((table.time is None) != (table.time_min is None), "give either time or time_min")
    time = (table.time_min or 0.0) if table.time is None else table.time / 60
    place = Place(table.place, scenario.index("ramp", table.ramp))
    return Point(place, time, *_charge(table), daily=table.time is not None)


def _charge(table: ChargeTable) -> tuple[float, bool]:
    require(
        (table.amount is None) != (table.toll_min is None),
        "give either amount, in money, or toll_min, in minutes",
    )
    return table.amount or table.toll_min or 0.0, table.amount is not None


def _charge_key(row: Band | Point) -> dict[str, float]:
    return {"amount" if row.in_money else "toll_min": float(row.amount)}


def clock_text(minutes: float) -> str:
    """With hours that run on past 24, and seconds only if there are any."""
    whole, seconds = divmod(round(60 * minutes, 6), 60)
    fine = f":{seconds:09.6f}".rstrip("0").rstrip(".") if seconds else ""
    return f"{int(whole // 60):02d}:{int(whole % 60):02d}{fine}"
