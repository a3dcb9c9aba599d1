"""What a fit says of where it misses, and of misses that have grown since it was made."""

import json
import re
import shlex
import shutil
import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from analytics.fit.detectors import Speeds
from analytics.fit.speed_map import SpeedMap
from experiments.examples.detectors import readings
from experiments.files.scenario.scenario_file import to_toml
from experiments.results.fit_misses import measured_misses
from experiments.text.fits import jams_table, where_the_maps_differ
from qrpsim import Reading, fit, load_scenario, solve, vary
from tests.tables import read_speeds

STORED = Path(__file__).parents[2] / "stored/0.4/fitted"
NORTH = load_scenario(STORED / "scenario.toml")
# The detectors speak for 4.25, 4.75, 5, 5 and 5 km. Traffic flows freely at 100 km/h.
DETECTORS = 2, 6.5, 11.5, 16.5, 21.5
FREE = [100] * 4
GAP = np.nan


def speed_map(observed, modelled):
    """Both go by [detector, half hour], from the road's end upstream."""
    seen = tuple(
        Reading(km, 30 * period, 30 * period + 30, speed)
        for km, speeds in zip(DETECTORS, observed, strict=True)
        for period, speed in enumerate(speeds)
        if speed is not GAP
    )
    return SpeedMap(Speeds.observed(replace(NORTH, observed_speeds=seen)), 60 / np.array(modelled))


def test_a_long_quick_jam_stands_beside_a_short_slow_one():
    observed = [[100, 100, 100, 50], FREE, [60, 60, 60, 100], [100, 60, 60, 100], FREE]
    modelled = [FREE, FREE, [100, 30, 30, 100], FREE, FREE]
    assert speed_map(observed, modelled).jams == [
        (1, (10, 0, 90), (5, 30, 90)),
        (0, (4.25, 90, 120), None),
    ]


def test_a_gap_counts_on_neither_side_and_does_not_cut_a_jam_in_two():
    observed = [FREE, FREE, [50, GAP, GAP, 50], [100, GAP, 100, 100], FREE]
    modelled = [FREE, FREE, [50, 100, 100, 50], [100, 10, 100, 100], FREE]
    found = speed_map(observed, modelled)
    assert found.jams == [(1, (5, 0, 120), (5, 0, 120))]
    assert np.nanmax(abs(found.misses)) == approx(0)
    assert found.disagreements == []


def test_disagreements_are_ranked_and_have_their_own_mean_speeds():
    observed = [[100, 100, 100, 70], FREE, FREE, [40, 60, 85, 100], [50, 50, GAP, 100]]
    modelled = [FREE, [100, 100, 60, 100], FREE, FREE, FREE]
    assert speed_map(observed, modelled).disagreements == [
        approx((4, 2, 0, 60, 50, 100)),
        approx((1, 0, 60, 90, 100, 60)),
        approx((0, None, 90, 120, 70, 100)),
    ]


def test_a_small_miss_is_no_disagreement_and_nor_is_one_that_takes_little_time():
    observed = [[122] * 4, FREE, FREE, [81] * 4, FREE]
    assert speed_map(observed, [FREE] * 5).disagreements == []


@cache
def agents_speeds():
    return read_speeds(readings(solve(NORTH).solution, 0, -135, 105, 30)[0], NORTH)


def measured_against(speeds):
    return solve(replace(NORTH, observed_speeds=tuple(speeds))).solution


@pytest.mark.slow
def test_the_true_road_agrees_with_its_agents_readings():
    solution = measured_against(agents_speeds())
    assert measured_misses(solution).speed_rms_km_h < 2
    assert "do not differ by much" in " ".join(where_the_maps_differ(solution))
    ((name, observed, fitted),) = jams_table(solution).rows
    assert (name, observed) == ("Mill Lane", fitted)


@pytest.mark.slow
def test_slow_traffic_that_the_model_lacks_is_named_and_a_gap_is_no_zero():
    last = [reading for reading in agents_speeds() if reading.km == 2]
    slowed = [it._replace(value=40.0) if 0 < at < 3 else it for at, it in enumerate(last[:-1])]
    others = [reading for reading in agents_speeds() if reading.km != 2]
    solution = measured_against(slowed + others)
    assert measured_misses(solution).speed_rms_km_h == approx(60 * (2 / 39) ** 0.5, abs=0.15)
    assert (
        "The model is too fast between Harbour and the road's end from 06:30 to 07:30: it has "
        "100 km/h, where the readings average 40 km/h."
    ) in where_the_maps_differ(solution)
    assert jams_table(solution).rows[-1] == ["Harbour", "4.2 km, 06:30 to 07:30", "none"]


def on_growth(scenario):
    return " ".join(caution for caution in solve(scenario).cautions if "have grown" in caution)


def old_fit(folder, shrunk_by):
    """Copy the stored fit, as if its misses had been so many times smaller than they are now."""
    shutil.copytree(STORED, folder)
    summary = json.loads((folder / "summary.json").read_text())
    for kind, miss in measured_misses(solve(NORTH).solution)._asdict().items():
        if kind in summary["fit"]:
            summary["fit"][kind] = miss / shrunk_by
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder / "scenario.toml"


@pytest.mark.slow
@pytest.mark.usefixtures("no_painting")
def test_an_old_fit_whose_misses_have_grown_gives_a_command_that_mends_it(qrpsim):
    assert not on_growth(old_fit(Path("steady"), shrunk_by=1.08))
    path = old_fit(Path(f"an old fit{' with a long name' * 5}"), shrunk_by=1.5)
    out = qrpsim("solve", path, "--agents", 500)[1]
    assert "misses have grown since the road was fitted" in " ".join(out.split())

    command = shlex.split(re.search("`qrpsim (.*)`", out)[1])
    status, _, notices = qrpsim(*command, "--agents", 500)
    assert status == 0
    refitted = load_scenario(Path(command[-1], "scenario.toml"))
    assert not on_growth(refitted)
    assert refitted.jam_density == 118

    advice = re.search("to have it fitted, add (.*)", notices)[1]
    out = qrpsim("fit", path, *shlex.split(advice), "--agents", 500, "--time-limit", 1e-9)[1]
    assert "cut short at a jam density of 118" in " ".join(out.split())


@pytest.mark.slow
@pytest.mark.parametrize("summary", ["", '{"fit": [1]}', "another fit"])
def test_an_old_fit_without_its_own_summary_says_that_it_cannot_tell(tmp_path, summary):
    path = old_fit(tmp_path / "old", shrunk_by=1)
    beside = path.with_name("summary.json")
    if summary == "another fit":
        summary = beside.read_text().replace("5398.8", "5500")
    beside.write_text(summary)
    assert "does not say how closely it was fitted" in on_growth(path)


@pytest.mark.slow
def test_a_new_fit_records_its_misses_and_notices_an_edit_by_hand(tmp_path):
    result = fit(replace(NORTH, logit_scale=20, observed_speeds=agents_speeds()), agents=500)
    document, summary = tomllib.loads(to_toml(result.scenario)), result.summary()["fit"]
    for kind in ("rms_min", "place_rms_min", "speed_rms_km_h", "count_rms"):
        assert document["fit"][kind] == approx(summary[kind], rel=1e-3)
    assert not on_growth(document)
    assert not on_growth(vary(document, {"demand_scale": 1.02}))

    document["lane_capacity_veh_h"] = 2100
    assert f"minutes (it was {result.place_rms:.2f} minutes)" in on_growth(document)
    # Fitting a file that holds a change would take that change for the road that was observed.
    path = tmp_path / "scenario.toml"
    path.write_text(to_toml(vary(document, {"demand_scale": 1.02})))
    assert on_growth(path).endswith("fit it again, as it was before any changes.")
