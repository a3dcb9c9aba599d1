"""Fits and tables that once misled or failed, each with its right value."""

import shlex
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import Mock

import loky
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analytics.fit import observed
from analytics.fit.detectors import Counts, Speeds
from experiments.examples.detectors import readings
from experiments.files.readers.times_file import read_times
from experiments.files.readers.tolls_file import read_tariff
from experiments.files.scenario.scenario_file import to_document
from experiments.files.sheets.source import TableFile
from experiments.runs.workers import open_pool
from qrpsim import InputError, fit, load_scenario, solve, vary
from sim.model.clock import DAY, format_clock, minutes_from
from tests.tables import read_counts, read_speeds

INPUTS = Path(__file__).parents[2] / "faults" / "fit"
NORTH = load_scenario(INPUTS / "north.toml")
SPILLING = vary(NORTH, {"jam_density_veh_km": 118})  # the fit of a density has tests of its own
FEW = {"agents": 500}  # the replay is not what is on trial here
ONE_RAMP = {
    "logit_scale_min": 10,
    "schedule_cost": {"early": 0.6, "late": 2.4},
    "ramp": [{"capacity_veh_h": 6000, "minutes_to_destination": 10, "demand": 9000}],
}
CURVED = [
    {"shape": "power", "exponent": 2, "early": 0.01, "late": 0.04},
    {"shape": "table", "minutes": [-120, -40, 0, 20, 60], "cost": [90, 16, 0, 30, 150]},
]


def table(name):
    return pd.read_csv(INPUTS / name)


def hours_later(wide, hours):
    """A wide table of readings, with its clock times moved."""
    clocks = {at: format_clock(60 * (int(at[:2]) + hours) + int(at[3:])) for at in wide.columns[1:]}
    return wide.rename(columns=clocks)


def times_of(scenario, first, last, step=30):
    """The travel times of those who enter from one minute after midnight to another."""
    clocks = np.arange(first, last + 1, step)
    entries = minutes_from(scenario.preferred_arrival, 60 * clocks)
    minutes = observed.end_to_end(solve(scenario).solution)(entries)
    return pd.DataFrame({"time": map(format_clock, clocks), "minutes": minutes.round(2)})


def worst(result):
    """The worst delay, and the minutes after midnight at which those who meet it enter."""
    delay, entry = observed.worst(result.solution)
    return delay, (result.scenario.preferred_arrival + entry) % DAY


@cache
def morning():
    return fit(SPILLING, speeds=INPUTS / "speeds.csv", counts=INPUTS / "counts.csv", **FEW)


@pytest.mark.slow
@pytest.mark.parametrize("cost", CURVED)
def test_a_curved_cost_is_fitted_to_times(cost):
    given = ONE_RAMP | {"schedule_cost": cost}
    times = times_of(load_scenario(given | {"preferred_spread_min": 20}), 390, 630, 15)
    result = fit(vary(given, {"capacity_scale": 1.1}), times, **FEW)
    assert result.passed
    assert result.rms < 0.05 * (times["minutes"].max() - 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        *({"schedule_cost": cost} for cost in CURVED),
        {"capacity_band": [{"ramp": "Mill Lane", "from": "07:30", "to": "08:00", "share": 0.85}]},
    ],
)
def test_a_bottleneck_is_found_from_speeds_under_a_curved_cost_or_a_band(keys):
    given = to_document(NORTH) | {"jam_density_veh_km": 118, "preferred_spread_min": 45} | keys
    given["logit_scale_min"] = 20  # for a coarser grid, and a quicker test
    truth = vary(given, {"ramp.Mill Lane.capacity_veh_h": 5400})
    speeds, counts = readings(solve(truth).solution, 0, -180, 150, 30)
    result = fit(given, speeds=speeds, counts=counts, **FEW)
    assert 60 * result.scenario.capacity[1] == approx(5400, rel=0.02)  # the counts' noise is 3%


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "entry"), [(12, 450), (12, 540), (25, 525), (12, 1020)])
def test_a_band_keeps_its_clock_time_while_the_peak_moves(delay, entry):
    given = load_scenario(INPUTS / "banded.toml")
    result = fit(given, delay=delay, at=format_clock(entry), **FEW)
    assert result.scenario.capacity_bands == given.capacity_bands
    assert worst(result)[0] == approx(delay, abs=0.1)
    assert worst(result)[1] == approx(entry, abs=1)


@pytest.mark.slow
def test_a_delay_that_no_peak_gives_beside_a_band_is_refused():
    with pytest.raises(InputError, match=r"no peak was found .* 25 minutes at 07:30"):
        fit(INPUTS / "banded.toml", delay=25, at="07:30")


@pytest.mark.slow
def test_a_whole_day_gives_the_mornings_jam_and_loads_again(tmp_path, caplog):
    speeds, counts = INPUTS / "day-speeds.csv", INPUTS / "day-counts.csv"
    day = fit(SPILLING, speeds=speeds, counts=counts, time_limit=1e6, **FEW)
    assert "the preferred time moves from 08:15 to 12:00" in caplog.text
    assert day.scenario.profile.span == (-720, 720)
    assert day.scenario.capacity == approx(morning().scenario.capacity, rel=0.02)
    assert worst(day)[0] == approx(worst(morning())[0], rel=0.05)
    day.save(tmp_path)
    assert load_scenario(tmp_path / "scenario.toml") == day.scenario


@pytest.mark.slow
@pytest.mark.parametrize("hours", [12, 16])
def test_the_same_readings_at_other_hours_give_the_same_road(hours):
    speeds, counts = (hours_later(table(name), hours) for name in ("speeds.csv", "counts.csv"))
    result = fit(SPILLING, speeds=speeds, counts=counts, **FEW)
    assert result.scenario.capacity == approx(morning().scenario.capacity, rel=2e-3)
    assert worst(result)[1] == approx((worst(morning())[1] + 60 * hours) % DAY, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("peak", "first", "last", "keys"),
    [
        ("21:00", 1080, 1380, {}),
        ("00:15", -150, 120, {"preferred_arrival": "12:00"}),
        ("00:15", 0, 1410, {}),
        ("18:00", 900, 1200, {"group": [{"beta": 1, "preferred_arrival": "18:00"}]}),
        ("21:00", 1080, 1380, {"preferred_departure": "09:00"}),
    ],
)
def test_travel_times_of_any_span_are_fitted_from_any_preferred_time(peak, first, last, keys):
    end = "preferred_departure" if "preferred_departure" in keys else "preferred_arrival"
    truth = load_scenario(ONE_RAMP | {end: peak, "preferred_spread_min": 20})
    times = times_of(truth, first, last)
    result = fit(ONE_RAMP | keys, times, **FEW)
    own_peak = minutes_from(result.scenario.preferred_arrival, 60 * truth.preferred_arrival)
    at_its_own_hour = fit(ONE_RAMP | {end: peak}, times, **FEW)
    assert result.rms == approx(at_its_own_hour.rms, abs=0.04)  # the solver's stated accuracy
    assert not any("poor" in caution for caution in result.cautions)
    assert abs(result.scenario.profile.quantiles(np.array(0.5)) - own_peak) < 30  # a knot's width
    again = fit(result.scenario, time_limit=1e-9, **FEW).scenario
    assert again.preferred_arrival == result.scenario.preferred_arrival
    assert again.observed == result.scenario.observed


@pytest.mark.slow
def test_tolls_bands_and_groups_keep_their_meaning_when_the_preferred_time_moves():
    points = [{"place": "ramp", "ramp": 1, "time_min": at, "toll_min": 3} for at in (780, 840)]
    given = load_scenario(
        ONE_RAMP
        | {
            "group": [
                {"beta": 1, "share": 0.5},
                {"beta": 1, "share": 0.5, "preferred_arrival": "09:30"},
            ],
            "capacity_band": [{"ramp": 1, "from": "22:00", "to": "22:30", "share": 0.9}],
            "tariff": [
                {"name": "once", "points": points},
                {"name": "daily", "bands": [{"from": "22:00", "to": "23:00", "toll_min": 3}]},
            ],
        }
    )
    times = pd.DataFrame({"time": ["20:00", "22:00", "00:00"], "minutes": [10, 20, 10]})
    moved = fit(given, times, time_limit=1e-9, **FEW).scenario
    assert format_clock(moved.preferred_arrival) == "22:00"
    assert [point.time for point in moved.tariff("once").points] == [0, 60]
    assert moved.tariff("daily") == given.tariff("daily")
    assert moved.capacity_bands == given.capacity_bands
    assert moved.preferred.tolist() == [0, 30]


@pytest.mark.slow
def test_a_gap_makes_no_active_bottleneck():
    result = fit(SPILLING, speeds=INPUTS / "gaps.csv", counts=INPUTS / "counts.csv", **FEW)
    assert result.scenario.capacity == approx(morning().scenario.capacity, rel=2e-3)
    assert "07:45" not in result.times["time"].tolist()
    assert result.cautions == morning().cautions


@pytest.mark.slow
def test_a_gap_in_every_period_still_gives_the_bottleneck_and_its_files(tmp_path):
    speeds = table("speeds.csv").astype(float)
    for band in range(8):
        speeds.iloc[(4, 0, 4, 0, 3, 4, 2, 1)[band], band + 1] = np.nan
    result = fit(SPILLING, speeds=speeds, counts=INPUTS / "counts.csv", **FEW)
    assert result.scenario.capacity == approx(morning().scenario.capacity, rel=0.02)
    assert result.times.empty
    assert result.rms < 0.5
    result.save(tmp_path)
    assert {"fit.png", "scenario.toml"} < {path.name for path in tmp_path.iterdir()}


def test_a_gap_is_not_filled_from_the_jam_beside_it():
    whole, holed = (
        Speeds.observed(replace(NORTH, observed_speeds=read_speeds(INPUTS / name, NORTH)))
        for name in ("speeds.csv", "gaps.csv")
    )
    assert holed.active_bottlenecks == whole.active_bottlenecks == [1]
    assert np.isnan(holed.delays[0]).tolist() == [band == 3 for band in range(8)]
    assert holed.seen_delays == approx(whole.delays)


def test_an_empty_travel_time_is_no_observation(save, caplog):
    times = read_times(save("time,minutes\n7:00,20\n7:30,\n8:00,28\n8:30,19"), NORTH)
    assert [row.minutes for row in times] == [20, 28, 19]
    assert "the empty one in row 3" in caplog.text


def counts_in(source):
    """By the detector's km and the clock time."""
    return {
        (it.km, format_clock(NORTH.preferred_arrival + it.start)): it.value
        for it in read_counts(source, NORTH)
    }


def test_a_band_that_lacks_a_lane_has_no_reading(caplog):
    found = counts_in(TableFile(INPUTS / "absent-lanes.csv", ignored=["Lane"]))
    expected = counts_in(INPUTS / "counts.csv")
    del expected[11.5, "07:30"], expected[11.5, "08:00"]
    assert found == approx(expected, abs=1.5)  # each of three lanes is rounded
    assert "in periods in which another lane has no count" in caplog.text


@pytest.mark.parametrize("absent", ["", "2024-03-05,2,07:00,2,\n"])
def test_the_other_days_still_count_where_one_lacks_a_lane(save, absent):
    text = (
        "date,km_to_destination,time,Lane,vehicles\n"
        "2024-03-04,2,07:00,1,100\n2024-03-04,2,07:00,2,200\n"
        "2024-03-04,2,07:30,1,100\n2024-03-04,2,07:30,2,200\n"
        f"2024-03-05,2,07:00,1,900\n{absent}"
        "2024-03-05,2,07:30,1,300\n2024-03-05,2,07:30,2,400\n"
    )
    found = counts_in(TableFile(save(text), ignored=["Lane"]))
    assert found == {(2, "07:00"): 300, (2, "07:30"): 500}


def test_each_detector_has_its_own_period():
    mixed, plain = (
        Counts.observed(replace(NORTH, observed_counts=read_counts(INPUTS / name, NORTH)))
        for name in ("mixed-periods.csv", "counts.csv")
    )
    assert mixed.values == approx(plain.values, abs=1.01 / 30)  # each half is rounded


@pytest.mark.parametrize(
    ("heading", "cells", "message"),
    [
        ("Source", "aaa", "keep one of the two$"),
        ("Lane", "111", "keep one of the two$"),
        ("Quality", "aba", "by_lane=Quality in place of ignoring it"),
    ],
)
def test_a_repeated_row_of_counts_is_not_added(save, heading, cells, message):
    rows = {"km_to_destination": 2, "time": ["07:00", "07:00", "07:30"], "vehicles": 100}
    path = save(pd.DataFrame(rows | {heading: list(cells)}).to_csv(index=False))
    with pytest.raises(InputError, match=message):
        read_counts(TableFile(path, ignored=[heading]), NORTH)


def test_the_advice_for_lanes_under_another_heading_or_in_a_frame_works(save):
    lanes = table("absent-lanes.csv")
    expected = counts_in(TableFile(INPUTS / "absent-lanes.csv", ignored=["Lane"]))
    path = save(lanes.rename(columns={"Lane": "Spur"}).to_csv(index=False))
    for ignored in ([], ["Spur"]):
        with pytest.raises(InputError, match="use --column by_lane=Spur"):
            read_counts(TableFile(path, ignored=ignored), NORTH)
    assert counts_in(TableFile(path, columns={"by_lane": "Spur"})) == expected
    with pytest.raises(InputError, match=r"rename\(columns={'Spur': 'by_lane'}\)"):
        read_counts(lanes.rename(columns={"Lane": "Spur"}), NORTH)
    assert counts_in(lanes.rename(columns={"Lane": "by_lane"})) == expected


@pytest.mark.slow
def test_the_fit_starts_no_more_threads_than_loky_allows(monkeypatch):
    threads = Mock(side_effect=ThreadPoolExecutor)
    monkeypatch.setattr("analytics.numerics.threads.ThreadPoolExecutor", threads)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    fit(INPUTS / "curved.toml", INPUTS / "curved-times.csv", **FEW)
    assert {call.args for call in threads.call_args_list} == {(1,)}


@pytest.mark.slow
def test_a_pools_worker_counts_one_core():
    with open_pool(2, None, 2) as pool:
        assert list(pool.run(loky.cpu_count, [False, False])) == [1, 1]


def toll_for(heading, value):
    return f"From,To,Amount,{heading}\n07:00,08:30,$3.00,{value}"


@pytest.mark.parametrize(
    ("heading", "value"),
    [("Lane", "Express"), ("Group", "Trucks"), ("Class", "2"), ("Vehicle type", "All trucks")],
)
def test_a_toll_for_some_is_refused_with_words_that_get_past(save, heading, value):
    path = save(toll_for(heading, value))
    with pytest.raises(InputError, match="says who pays") as refusal:
        read_tariff(path, NORTH)
    assert str(refusal.value).endswith(f"--column {shlex.quote(f'ignore={heading}')}")
    assert read_tariff(TableFile(path, ignored=[heading]), NORTH).bands[0].amount == 3


def test_a_toll_for_some_in_a_scenarios_file_is_refused_likewise():
    tariff = {"name": "express", "file": str(INPUTS / "one-lane-toll.csv")}
    with pytest.raises(InputError, match="says who pays") as refusal:
        load_scenario(to_document(NORTH) | {"tariff": [tariff]})
    advice = tomllib.loads(str(refusal.value).partition("to everyone, use ")[2])
    assert load_scenario(to_document(NORTH) | {"tariff": [tariff | advice]}).tariffs[0].bands


@pytest.mark.parametrize("value", ["", "all", "All vehicles", "Group 1"])
def test_a_toll_for_everyone_is_read(save, value):
    assert read_tariff(save(toll_for("Group", value)), NORTH).bands[0].amount == 3


def test_one_group_of_several_is_not_everyone_under_any_heading(save):
    groups = [{"name": name, "beta": 1, "share": 0.5} for name in ("Cars", "Trucks")]
    scenario = load_scenario(ONE_RAMP | {"group": groups, "value_of_time": 20})
    with pytest.raises(InputError, match="says who pays"):
        read_tariff(save(toll_for("For", "Cars")), scenario)


def test_rows_kept_for_one_class_are_said_to_be_charged_to_everyone(save, caplog):
    path = save(toll_for("Class", "Car") + "\n07:00,08:30,$9.00,Truck")
    with pytest.raises(InputError, match="--where Class=Car"):
        read_tariff(path, NORTH)
    assert read_tariff(TableFile(path, where={"Class": "Car"}), NORTH).bands[0].amount == 3
    assert "everyone pays these tolls" in caplog.text
