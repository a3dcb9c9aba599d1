"""The fit to speeds and counts, on a road whose truth is known.

The readings are measured on simulated agents, by code that shares nothing with the fit.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analytics.numerics.timer import Timer
from experiments.examples.detectors import readings
from experiments.examples.generated import with_planted_heads
from experiments.files.sheets.source import TableFile
from experiments.results.ranges import ASSUMPTIONS, OTHER_FITS, SPREAD, TIGHT
from qrpsim import InputError, Place, compare, fit, load_scenario, solve, vary
from qrpsim.figures import plot_fit, plot_speed_map
from tests.sentences import findings
from tests.tables import read_counts, read_speeds

pytestmark = pytest.mark.slow

GIVEN, CHANGES = with_planted_heads(0)
LANE = "ramp.2.lanes=5"  # at the planted bottleneck nearest the end


@cache
def truth():
    return vary(GIVEN, CHANGES)


@cache
def tables():
    return readings(solve(truth()).solution, 0)


@cache
def fitted():
    return fit(GIVEN, speeds=tables()[0], counts=tables()[1])


def long(table, key):
    return table.melt("km_to_destination", var_name="time", value_name=key)


def test_the_readings_count_every_vehicle_and_its_delay(monkeypatch):
    monkeypatch.setattr("experiments.examples.detectors._DELAY_NOISE", 0)
    monkeypatch.setattr("experiments.examples.detectors._COUNT_NOISE", 0)
    road = truth()
    solution = solve(road).solution
    speeds, counts = (
        table.set_index("km_to_destination").to_numpy()
        for table in readings(solution, 0, first=-480, last=480, period=960)
    )
    assert counts[:, 0] == approx(road.through_demand, abs=0.5)
    lengths = np.diff(road.km, prepend=0)
    for row in range(1, len(road.ramps)):
        vehicles = solution.passed(Place("bottleneck", row))
        waits = solution.queue(Place("bottleneck", row - 1))
        minutes = road.drive[row] + np.trapezoid(waits, vehicles) / vehicles[-1]
        speed = 60 * lengths[row] / minutes
        # The reading is rounded, and the prediction's waits have their stated error.
        allowed = 0.5 + speed * solution.accuracy.time_error / minutes
        assert speeds[row, 0] == approx(speed, abs=allowed)


def test_it_finds_the_planted_bottlenecks_and_what_a_toll_saves():
    assert fitted().passed
    assert fitted().scenario.capacity == approx(truth().capacity, rel=0.02)
    found = fitted().summary()["fit"]
    assert [row["given_veh_h"] for row in found["bottlenecks"]] == [8000, 8000]
    assert found["place_rms_min"] < 0.3
    assert found["count_rms"] < 0.05
    savings = [
        compare(road, ["tariff:peak"], replay=False).policies.saving_min[0]
        for road in (fitted().scenario, truth())
    ]
    assert savings[0] == approx(savings[1], rel=0.1)


def test_the_saved_scenario_keeps_its_readings_and_the_fit_repeats(tmp_path):
    fitted().save(tmp_path)
    saved = load_scenario(tmp_path / "scenario.toml")
    assert len(saved.observed_speeds) == len(saved.observed_counts) == 8 * 18
    assert fit(saved).scenario.capacity.tolist() == fitted().scenario.capacity.tolist()


def test_its_pictures_draw():
    for figure in (plot_fit(fitted()), plot_speed_map(compare("jam", ["none"], replay=False))):
        figure.draw_without_rendering()
        assert any("km/h" in axes.get_ylabel() for axes in figure.axes)


def test_a_saving_points_to_its_range():
    text = " ".join(findings(compare(fitted().scenario, ["tariff:peak"], replay=False)))
    assert "--range" in text
    assert "without counts" not in text


ELASTIC = "an elasticity of 0.5"


def test_the_range_tries_half_and_twice_a_given_elasticity(monkeypatch):
    monkeypatch.setattr(
        "experiments.runs.ranges.Timer", lambda _: Timer(-1)
    )  # so nothing is fitted
    future = vary(fitted().scenario, {"elasticity": 1, "growth": 1.1})
    found = compare(future, ["tariff:peak"], replay=False, ranges=True)
    for elasticity in (0.5, 2):
        alone = compare(vary(future, {"elasticity": elasticity}), ["tariff:peak"], replay=False)
        saving = found.ranges.savings[f"an elasticity of {elasticity}"]["tariff:peak"]
        assert saving == approx(alone.policies["saving_min"].item())
    assert "an elasticity of 0.5; an elasticity of 2; commuters whose values" in " ".join(
        findings(found)
    )


def test_the_range_has_every_case_and_holds_the_true_savings():
    true = compare(truth(), ["tariff:peak"], variants=[LANE], replay=False)
    found = compare(fitted().scenario, ["tariff:peak"], variants=[LANE], replay=False, ranges=True)
    by_case = found.ranges.savings
    assert not found.ranges.troubles
    assert list(by_case) == [*ASSUMPTIONS, *OTHER_FITS, TIGHT, ELASTIC, SPREAD]
    for case in (*ASSUMPTIONS, TIGHT, ELASTIC, SPREAD):
        assert set(by_case[case]) == set(found.cases)
    # Another start has savings only if it ends in a fit that is about as good.
    assert any(by_case[start] for start in OTHER_FITS)
    for label in found.cases:
        least, greatest = found.entries[label]["saving_range_min"]
        assert 0 < least < true.entries[label]["saving_min"] < greatest


def test_the_range_reports_each_case_that_could_not_be_fitted(monkeypatch):
    monkeypatch.setattr("experiments.runs.ranges.Timer", lambda _: Timer(-1))  # already run out
    found = compare(fitted().scenario, ["tariff:peak"], replay=False, ranges=True)
    searches = [*ASSUMPTIONS, *OTHER_FITS]
    assert list(found.ranges.troubles) == searches
    solved = [case for case, savings in found.ranges.savings.items() if savings]
    assert solved == [TIGHT, ELASTIC, SPREAD]
    (caution,) = (line for line in found.cautions if "The ranges are not complete" in line)
    assert caution.count("commuters who") == len(ASSUMPTIONS)
    assert caution.count("another fit") == caution.count("the time limit") == 1


def test_without_counts_it_says_what_it_cannot_know():
    road = fit(GIVEN, speeds=tables()[0]).scenario
    assert "far too high" in " ".join(findings(compare(road, ["tariff:peak"], replay=False)))


def test_counts_that_disagree_with_the_scenario_get_a_note():
    speeds, counts = tables()
    more = counts.assign(**(1.3 * counts.iloc[:, 1:]))
    found = fit(GIVEN, speeds=speeds, counts=more, time_limit=1)
    assert any("the counts" in caution.lower() for caution in found.cautions)
    assert not any("the counts" in caution.lower() for caution in fitted().cautions)


def test_long_and_wide_tables_agree_with_gaps_and_a_dead_detector(caplog):
    road, (speeds, counts) = truth(), (table.copy() for table in tables())
    speeds.iloc[2, 3], counts.iloc[4, 1:] = np.nan, 0
    assert read_speeds(speeds, road) == read_speeds(long(speeds, "speed_km_h"), road)
    assert len(read_speeds(speeds, road)) == 8 * 18 - 1
    hourly = long(counts, "veh_h").eval("veh_h = 4 * veh_h")
    assert read_counts(counts, road) == read_counts(hourly, road)
    assert "7 of the 8 detectors" in caplog.text


def test_an_agencys_export_by_lane(save, caplog):
    counts = long(tables()[1], "vehicles")
    halves = counts.eval("vehicles = vehicles / 2").assign(Station=counts.km_to_destination * 7.1)
    by_lane = pd.concat([halves.assign(Lane=1), halves.assign(Lane=2)]).astype(object)
    by_lane.iloc[0, 2] = "N/A"
    path = save(by_lane.to_csv(index=False))
    for source in (path, TableFile(path, ignored=["Lane"])):
        assert read_counts(source, truth()) == read_counts(counts, truth())[1:]
    assert "1 that are empty" in caplog.text


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("km_to_destination", 31, "off the road"),
        ("speed_km_h", "fast", "give a number"),
        ("time", "05:15-05:40", "overlap"),
        ("time", "03:15-05:00", "1 to 60 minutes"),
    ],
)
def test_bad_readings(column, value, message):
    table = long(tables()[0], "speed_km_h").astype(object)
    table.loc[0, column] = value
    with pytest.raises(InputError, match=message):
        read_speeds(table, truth())
