"""Readings are checked against the road, and the advice in each refusal is followed."""

import json

import pandas as pd
import pytest
from pytest import approx

from experiments.examples.detectors import readings
from experiments.examples.generated import with_planted_heads
from qrpsim import InputError, fit, load_scenario, solve, vary
from tests.detector_tables import (
    BOTH,
    COUNTS,
    INPUTS,
    KM,
    LONG,
    MILE,
    NORTH,
    RIGHT,
    SPEEDS,
    WIDE,
    advice,
    by_lane,
    on_days,
    read,
    refusal,
)


def test_right_readings_raise_no_doubt(caplog):
    assert read(**LONG) == RIGHT
    assert "about 100 km/h, where free flow is 100." in caplog.text
    assert "totals are 98% to 99% of the scenario's." in caplog.text
    assert "check" not in caplog.text


def test_speeds_in_the_other_unit(csv):
    in_mph = WIDE["speeds"].set_index(KM) / MILE
    path = csv(in_mph.reset_index())
    assert read(advice(refusal(speeds=path), "in mph"), speeds=path)["speeds"] == approx(
        RIGHT["speeds"]
    )
    assert "speed_unit='mph'" in refusal(speeds=in_mph)
    path = csv(SPEEDS.rename(columns={"speed_km_h": "Speed (mph)"}))
    assert read(advice(refusal(speeds=path), "in km/h"), speeds=path)["speeds"] == RIGHT["speeds"]


def test_speeds_that_no_unit_explains_are_only_said(caplog):
    read(speeds=SPEEDS.eval("speed_km_h = 0.8 * speed_km_h"))
    assert "about 80 km/h, where free flow is 100; check" in caplog.text


def test_hourly_rates_that_pass_for_counts_and_the_reverse(csv):
    path = csv(COUNTS.assign(volume=2 * COUNTS["vehicles"]).drop(columns="vehicles"))
    assert (
        read(advice(refusal(counts=path), "hourly rates"), counts=path)["counts"] == RIGHT["counts"]
    )
    path = csv(COUNTS.rename(columns={"vehicles": "veh_h"}))
    assert (
        read(advice(refusal(counts=path), "in each period"), counts=path)["counts"]
        == RIGHT["counts"]
    )


def test_a_whole_days_counts_are_not_taken_for_rates(caplog):
    evening = COUNTS.assign(time=COUNTS["time"].str.replace("^0", "1", regex=True))
    day = pd.concat([COUNTS, COUNTS.assign(time="12:00")[:3].assign(vehicles=0), evening])
    read(counts=day)
    assert "choose those with --hours" in caplog.text
    assert read("--hours 06:00-10:00", counts=day)["counts"] == RIGHT["counts"]


def test_shares_are_no_counts():
    assert "not shares" in refusal(counts=COUNTS.eval("vehicles = vehicles / 10000"))


@pytest.mark.parametrize("measure", ["speeds", "counts"])
@pytest.mark.parametrize("named", [False, True])
def test_a_mirrored_road(measure, named, csv):
    table = LONG[measure].assign(**{KM: 24 - LONG[measure][KM]})
    flags = f"--column {KM}=Position" if named else ""
    tables = {measure: csv(table.rename(columns={KM: "Position"}) if named else table)}
    message = refusal(flags, **tables)
    assert "mirrored" in message
    assert (
        read(f"{flags} {advice(message, 'count from its start')}", **tables)[measure]
        == RIGHT[measure]
    )
    as_it_stands = read(f"{flags} {advice(message, 'If the places were read rightly')}", **tables)[
        measure
    ]
    assert as_it_stands[2.5, "07:00"] == RIGHT[measure][21.5, "07:00"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_post_of_the_start_in_place_of_the_ends(sign, csv):
    path = csv(SPEEDS.assign(km_post=100 + sign * (24 - SPEEDS[KM])).drop(columns=KM))
    flags = advice(refusal("--end-post 100", speeds=path), "at the road's start")
    assert read(flags, speeds=path)["speeds"] == RIGHT["speeds"]


def test_a_column_of_posts_that_is_named_as_distances(csv):
    path = csv(SPEEDS.assign(speed_km_h=100).rename(columns={KM: "km post"}))
    assert "has the heading of posts" in refusal(f"--column '{KM}=km post'", speeds=path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_simulated_readings_pass_and_their_mirror_images_do_not(seed, caplog):
    given, changes = with_planted_heads(seed)
    road = load_scenario(given)
    speeds, counts = readings(solve(vary(given, changes)).solution, seed)
    read(road=road, speeds=speeds)
    read(road=road, speeds=speeds, counts=counts)
    assert "mirror" not in caplog.text
    speeds, counts = (table.assign(**{KM: road.km[-1] - table[KM]}) for table in (speeds, counts))
    assert "mirrored" in refusal(road=road, speeds=speeds, counts=counts)


def test_counts_beside_travel_times_need_no_distances():
    road = load_scenario("exits")
    assert not road.has_lanes_and_distances
    counts = pd.DataFrame({"ramp": 2, "time": ["07:00", "07:30", "08:00"], "vehicles": 1500})
    assert len(read(road=road, counts=counts)["counts"]) == 3


@pytest.fixture
def export(csv):
    path = csv(on_days(by_lane(BOTH), "2025-09-12", "2025-09-13"))
    return ["fit", INPUTS / "north.toml", "--speeds", path, "--counts", path]


def test_a_dry_run_shows_what_was_understood_and_stops(qrpsim, export, monkeypatch):
    monkeypatch.setattr("analytics.fit.fitting.fitted", None)
    status, out, error = qrpsim(*export, "--dry-run", "--hours", "06:30-09:30")
    assert status == 0
    assert "detectors" not in error  # so that nothing is printed twice
    said = " ".join(out.split())
    assert "3 detectors, 21.5 to 6.5 km from the road's end; 06:30-09:30" in said
    assert "one day, 2025-09-12 (Friday); lanes added" in said
    assert "72 on one day, 2025-09-13 (Saturday)" in said
    assert "18 outside --hours" in said
    (table,) = json.loads(qrpsim(*export, "--dry-run", "--json")[1])["tables"]
    assert [(row["readings"], row["first_row"]) for row in table["dropped"]] == [(72, 74)]


@pytest.mark.slow
def test_a_dry_run_draws_the_readings_and_removes_no_result(qrpsim, export, tmp_path):
    solve("single-bottleneck", agents=10).save(tmp_path / "today")
    before = {path.name for path in (tmp_path / "today").iterdir()}
    assert qrpsim(*export, "--dry-run", "--out", "today")[0] == 0
    assert {path.name for path in (tmp_path / "today").iterdir()} == before | {"observed.png"}


@pytest.mark.parametrize("argument", [{"end_post": 3}, {"days": "mon"}, {"hours": "06:00-09:00"}])
def test_an_argument_with_no_table_for_it_is_refused(argument):
    with pytest.raises(InputError, match="a table"):
        fit(NORTH, delay=10, at="08:00", **argument)
