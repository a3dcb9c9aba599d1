"""One morning's readings on a made-up freeway, and a way to follow the advice in a refusal."""

import re
import shlex
from pathlib import Path

import pandas as pd

from experiments.files.detectors import read_detectors
from experiments.files.detectors.request import Request
from experiments.files.sheets.source import with_flags
from experiments.files.tables.selection import Selection
from qrpsim import InputError, load_scenario
from sim.model.clock import format_clock

INPUTS = Path(__file__).with_name("faults") / "fit"
NORTH = load_scenario(INPUTS / "north.toml")  # 24 km long, with three lanes, at 100 km/h
MILE = 1.609344
KM = "km_to_destination"
WIDE = {name: pd.read_csv(INPUTS / f"{name}.csv") for name in ("speeds", "counts")}
SPEEDS = (
    WIDE["speeds"].melt(KM, var_name="time", value_name="speed_km_h").astype({"speed_km_h": float})
)
COUNTS = WIDE["counts"].melt(KM, var_name="time", value_name="vehicles").astype({"vehicles": float})
LONG = {"speeds": SPEEDS, "counts": COUNTS}
BOTH = SPEEDS.merge(COUNTS)
# The right readings, by the detector's km and the period's start.
RIGHT = {
    name: {(km, time): value for km, time, value in table.itertuples(index=False)}
    for name, table in LONG.items()
}


def by_lane(table, shares=(0.4, 0.35, 0.25)):
    """Return a long table with a row for each lane, which has its share of the vehicles."""
    lanes = [
        table.assign(Lane=number, vehicles=table["vehicles"] * share)
        for number, share in enumerate(shares, 1)
    ]
    return pd.concat(lanes).sort_values([KM, "time"], kind="stable", ignore_index=True)


def on_days(table, *dates):
    return pd.concat([table.assign(date=date) for date in dates], ignore_index=True)


def read(flags="", road=NORTH, **tables):
    """Read tables under the flags of `fit`, and return the readings as `RIGHT` has them."""
    words = shlex.split(flags)
    given = list(zip(words[::2], words[1::2], strict=True))
    where, columns = (
        [value for flag, value in given if flag == name] for name in ("--where", "--column")
    )
    others = {
        flag[2:].replace("-", "_"): value
        for flag, value in given
        if flag not in ("--where", "--column")
    }
    if where or columns:
        tables = with_flags(tables, where, columns)
    if "end_post" in others:
        others["end_post"] = float(others["end_post"])
    selection = Selection.of(others.pop("days", None), others.pop("hours", None))
    request = Request(selection, tables.pop("stations", None), **others)
    return {
        measure: {
            (
                road.ramps[row.ramp].name if row.km is None else round(row.km, 2),
                format_clock(road.preferred_arrival + row.start),
            ): row.value
            for row in readings
        }
        for measure, readings in read_detectors(tables, road, request).readings.items()
    }


def refusal(flags="", road=NORTH, **tables):
    try:
        read(flags, road, **tables)
    except InputError as error:
        return str(error)
    raise AssertionError("the tables were not refused")


def advice(message, after):
    """Return the flags that a message advises first after some words, just as it prints them."""
    assert after in message
    flag = r"--[a-z-]+ (?:'[^']*'|[^\s,;]*[^\s,;.])"
    return re.search(rf"{flag}(?: {flag})*", message.partition(after)[2])[0]
