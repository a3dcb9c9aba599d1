import json
import tomllib
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analytics.fit.search import Search
from experiments import InputError, compare, fit, load_scenario, replay, solve, vary
from experiments.examples import EXAMPLES
from experiments.results.ranges import Ranges
from sim.model.clock import format_clock
from tests.sentences import findings

pytestmark = pytest.mark.slow

TRUE_PROFILE = {"07:00": 0, "07:45": 2, "08:20": 5, "09:00": 2, "09:30": 0}
ENTRIES = np.arange(-195, 91, 15)  # minutes from 08:30


def road(**keys):
    document = tomllib.loads(EXAMPLES["exits"].read_text())
    del document["preferred_spread_min"]
    return document | keys


@cache
def truth():
    points = [{"time": time, "weight": weight} for time, weight in TRUE_PROFILE.items()]
    return load_scenario(road(preferred_profile=points))


def driven(scenario, entries):
    """The times of weightless cars from end to end, among the simulated agents."""
    cars = pd.DataFrame({"ramp": 4, "exit": 0, "group": 1, "weight": 0, "departure_min": entries})
    agents = solve(scenario).agents[list(cars)]
    trips = replay(scenario, pd.concat([cars, agents]), engine="vector").agents[: len(cars)]
    return (trips["arrival_min"] - trips["departure_min"]).to_numpy()


@cache
def times():
    clocks = [format_clock(510 + entry) for entry in ENTRIES]
    return pd.DataFrame({"time": clocks, "minutes": driven(truth(), ENTRIES).round(2)})


def too_wide(factor=1.06):
    return vary(road(), {"capacity_scale": factor})


@cache
def fitted():
    return fit(too_wide(), times())


def saving(scenario):
    return compare(scenario, ["tariff:peak"], replay=False).policies["saving_min"].item()


def test_a_road_said_to_be_too_wide_gives_the_true_saving_once_fitted():
    result = fitted()
    assert result.passed
    assert result.rms < 0.3
    (caution,) = result.cautions
    assert "without counts" in caution
    assert saving(result.scenario) == approx(saving(truth()), rel=0.1)
    assert saving(too_wide()) != approx(saving(truth()), rel=0.1)


def test_the_fitted_times_are_those_of_cars_in_the_simulation():
    result = fitted()
    assert result.times["fitted_min"].to_numpy() == approx(
        driven(result.scenario, ENTRIES), abs=0.1
    )
    misses = result.times["fitted_min"] - times()["minutes"]
    assert result.rms == approx(np.sqrt(np.mean(misses**2)))


def test_the_command_writes_a_scenario_that_can_be_run_and_fitted_again(qrpsim):
    times().to_csv("times.csv", index=False)
    status, out, _ = qrpsim("fit", "exits", "times.csv", "--out", "a")
    assert status == 0
    for words in ("root mean square", "multiplied by", "Mill Lane"):
        assert words in " ".join(out.split())
    assert {"scenario.toml", "fit.png", "fit.csv"} < {path.name for path in Path("a").iterdir()}
    first = json.loads(Path("a/summary.json").read_text())
    assert first["method"] == "logit"
    assert set(first["fit"]["times"][0]) == {"time", "observed_min", "fitted_min"}
    Path("times.csv").unlink()
    solved = json.loads(qrpsim("solve", "a/scenario.toml", "--json")[1])
    assert solved["social_cost_min"] == first["social_cost_min"]
    assert json.loads(qrpsim("fit", "a/scenario.toml", "--json")[1])["fit"] == first["fit"]


@pytest.mark.parametrize(("at", "entry"), [("08:15", 495), ("0:10", 10)])
def test_one_delay_and_its_time(at, entry):
    scenario = fit("exits", delay=14, at=at).scenario
    around = (entry - scenario.preferred_arrival + 720) % 1440 - 720 + np.arange(-60, 61)
    delays = driven(scenario, around) - 18
    assert delays.max() == approx(14, abs=0.2)
    assert delays[58:63].max() == approx(delays.max(), abs=0.03)
    assert scenario.capacity_factor == 1


def test_a_scenario_with_no_scale_gets_the_usual_one_and_is_told(caplog):
    result = fit("three-ramps", delay=2, at="08:00")
    assert result.scenario.logit_scale == 10
    assert "gets the usual 10 minutes" in caplog.text


@pytest.mark.parametrize(
    ("scenario", "observations", "message"),
    [
        (road(), {"delay": 200, "at": "08:00"}, "cannot cause a delay of 200 minutes.*check"),
        (road(), {"delay": 14}, "both --delay and --at"),
        (road(), {"delay": 14, "at": "815"}, "give a clock time"),
        (road(), {"delay": 0, "at": "08:00"}, "no queue to fit"),
        (road(), {}, "nothing to fit to"),
    ],
)
def test_what_cannot_be_fitted_is_refused(scenario, observations, message):
    with pytest.raises(InputError, match=message):
        fit(scenario, **observations)


def test_counts_too_small_for_the_times_are_refused():
    with pytest.raises(InputError, match=r"cannot cause a delay.*cover the whole period"):
        fit(vary(road(), {"demand_scale": 0.02}), times())


@pytest.mark.parametrize(
    ("factor", "change", "caution"),
    [
        (1.6, lambda table: table, "far from 1. Check the lanes"),
        (1, lambda table: table.assign(minutes=table["minutes"] - 3), "below the 18.0 minutes"),
        (1, lambda table: table[11:], "starts in a queue"),
        (1, lambda table: table[:11], "ends in a queue"),
    ],
)
def test_a_doubtful_fit_says_what_to_check(factor, change, caution):
    assert caution in " ".join(fit(too_wide(factor), change(times()), agents=500).cautions)


def test_the_time_limit_gives_the_best_so_far():
    result = fit(too_wide(), times(), time_limit=1e-9)
    assert "time" in result.stopped
    assert result.passed
    assert result.rms > fitted().rms


def test_ctrl_c_gives_the_best_so_far(monkeypatch):
    calls, solve_once = count(), Search._trial

    def interrupted(*arguments):
        if next(calls) == 45:
            raise KeyboardInterrupt
        return solve_once(*arguments)

    monkeypatch.setattr(Search, "_trial", interrupted)
    result = fit(too_wide(), times())
    assert result.summary()["fit"]["stopped"]
    assert fitted().rms < result.rms < fit(too_wide(), times(), time_limit=1e-9).rms


@pytest.mark.parametrize(
    "text",
    [
        "From,To,Travel time (min)\n7:00,7:30,20\n7:30,8:00,28.5\n8:00,8:30,19",
        "From;To;Minutes\n07:00;07:29;20\n07:30;07:59;28,5\n08:00;08:29;19",
        "Period,Travel time (s)\n7:00-7:30 AM,1200\n7:30-8:00 AM,1710\n8:00-8:30 AM,1140",
        "from,to,minutes\n8:00,8:30,19\n7:00,7:30,20\n7:30,8:00,28.5",
    ],
)
def test_times_are_read_as_people_save_them(save, text):
    observed = fit("exits", save(text), time_limit=1e-9, agents=100).scenario.observed
    assert [row[:3] for row in observed] == [(-90, -60, 20), (-60, -30, 28.5), (-30, 0, 19)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,delay\n7:00,2\n7:30,9\n8:00,1", "is a delay; give the whole time"),
        ("time,minutes\n7:00,20\n7:30,0\n8:00,19", "row 3"),
        ("time,minutes\n7:00,20\n7:30,\n8:00,19", "give 3 or more"),
        ("time,minutes\n7:00,20\n7:30,28", "give from 3"),
    ],
)
def test_a_bad_table_of_times_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        fit("exits", save(text))


@cache
def ranged():
    scenario = fit("exits", delay=7, at="07:45").scenario
    variants = ["ramp.Mill Lane.capacity_veh_h=7600"]
    return compare(scenario, ["none", "tariff:peak"], variants=variants, replay=False, ranges=True)


def test_a_range_is_that_of_fitting_again_by_hand():
    scenario = ranged().scenario
    others = [
        {"logit_scale_min": 5},
        {"logit_scale_min": 20},
        {"schedule_cost.early": 0.3, "schedule_cost.late": 1.2},
        {"schedule_cost.early": 0.9, "schedule_cost.late": 3.6},
    ]
    refits = [fit(vary(scenario, changes), agents=100).scenario for changes in others]
    savings = [saving(each) for each in (scenario, *refits)]
    _, entry = ranged().summary()["policies"]
    assert entry["saving_range_min"] == approx([min(savings), max(savings)], rel=0.01)
    assert entry["saving_range_money"] == approx(np.divide(entry["saving_range_min"], 3))
    least, greatest = ranged().summary()["variants"][0]["saving_range_min"]
    assert 0 < least < greatest


def test_the_findings_say_when_a_range_crosses_zero_or_the_ranking_changes():
    comparison = ranged()
    text = " ".join(findings(comparison))
    assert "cover these assumptions only" in text
    assert "The ranking is the same under each" in text
    assert "crosses zero" not in text
    _, toll, lane = comparison.cases
    worse, better = sorted([toll, lane], key=lambda label: comparison.entries[label]["saving_min"])
    ranges = Ranges({"half the scale": {worse: 1000, better: -1000}}, {})
    text = " ".join(findings(replace(comparison, ranges=ranges)))
    assert "crosses zero" in text
    assert "The ranking changes: with commuters who pick their time twice as carefully" in text


def test_a_range_says_which_assumption_could_not_be_fitted():
    scenario = fit("exits", delay=14, at="07:45", agents=100).scenario
    text = " ".join(findings(compare(scenario, ["tariff:peak"], replay=False, ranges=True)))
    assert (
        "The ranges are not complete: some savings could not be found with commuters who mind "
        "being early or late half as much. The reason: these counts cannot cause" in text
    )
    assert "half as much" not in text.partition("These were tried")[2]


def test_a_range_needs_observations(qrpsim):
    status, _, error = qrpsim("compare", "exits", "--range")
    assert status == 2
    assert "qrpsim fit" in error
