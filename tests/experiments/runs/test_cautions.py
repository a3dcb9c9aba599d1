"""No figure is shown without what limits it, and no change looks harmless for want of traffic."""

import re
import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from pytest import approx

from analytics.fit import evidence
from analytics.fit.fitting import fitted_again
from analytics.numerics.timer import OutOfTimeError, Timer
from experiments.files.scenario.scenario_file import to_toml
from experiments.report import page
from experiments.results.fit_misses import Misses
from experiments.text.cases import case_title
from qrpsim import (
    InputError,
    NoEquilibriumError,
    compare,
    design,
    fit,
    load_scenario,
    replay,
    solve,
    sweep,
    vary,
    verify,
)
from sim.model.observations import FitRecord
from tests.sentences import findings
from tests.tables import read_speeds

pytestmark = pytest.mark.slow

TESTS = Path(__file__).parents[2]
FILE = TESTS / "stored/0.4/fitted/scenario.toml"
NORTH = load_scenario(FILE)  # its data run from 06:00 to 10:00, and its jam's head is Mill Lane
# Its stored speeds were simulated before ramps merged. These are of the same road, with merges.
MERGING = replace(NORTH, observed_speeds=read_speeds(TESTS / "faults/fit/speeds.csv", NORTH))
ONE_BOTTLENECK = {
    "logit_scale_min": 10,
    "schedule_cost": {"early": 0.6, "late": 2.4},
    "ramp": [{"capacity_veh_h": 6000, "minutes_to_destination": 10, "demand": 9000}],
}


def variant(road, change, **options):
    (entry,) = compare(road, [], variants=[change], replay=False, **options).summary()["variants"]
    return entry


def said(entry):
    return " ".join(entry["cautions"])


def test_raising_a_fitted_capacity_saves_what_a_band_of_the_whole_day_does():
    raised = variant(NORTH, "ramp.Mill Lane.capacity_veh_h=5800")
    all_day = variant(NORTH, "ramp.Mill Lane.capacity_veh_h@00:00-24:00=5800")
    assert raised["saving_money"] == approx(24_785, rel=0.005)
    assert raised["saving_money"] == approx(all_day["saving_money"], rel=0.005)


@pytest.mark.parametrize(
    ("road", "change", "reason"),
    [
        (NORTH, "ramp.Airport.lanes@11:00-14:00=1", "only from 06:00 to 10:00"),
        (NORTH, "ramp.Airport.lanes@05:00-06:00=0", "only from 06:00 to 10:00"),
        ("jam", "ramp.Airport.share@01:00-02:00=0", r"only from 06:\d\d to 10:\d\d"),
        ("jam", "ramp.Airport.ramp_capacity_veh_h@15:00-16:00=100", "meets no traffic"),
        ("jam", "name=Widen, ramp.*.lanes+=1", "put a ; between"),
        ("jam", "preferred_arrival=10:00", "nothing on this road goes by the clock"),
    ],
)
def test_a_variant_that_meets_no_traffic_is_refused(road, change, reason):
    with pytest.raises(InputError, match=reason):
        variant(road, change)


def test_so_is_a_change_to_a_ramp_that_nobody_uses():
    road = vary("jam", {"ramp.Airport.demand": 0})
    for key in ("ramp.Airport.ramp_capacity_veh_h", "ramp.Airport.ramp_capacity_veh_h@07:00-08:00"):
        with pytest.raises(InputError, match="traffic"):
            variant(road, {key: 100})
        table = sweep(road, {key: [100]}, replay=False, jobs=1)
        assert "meets no traffic" in table.caution[0]


def test_a_band_that_is_partly_outside_the_data_gets_a_caution():
    assert "partly outside" in said(variant(NORTH, "ramp.Airport.lanes@05:00-07:00=2"))
    assert "partly outside" not in said(variant(NORTH, "ramp.Airport.lanes@06:00-07:00=2"))


def test_a_sweep_and_a_single_run_get_a_caution_in_place_of_the_refusal(caplog):
    key = "ramp.Airport.lanes@11:00-14:00"
    table = sweep(NORTH, {key: [1, 2]}, replay=False, jobs=1)
    assert table.caution.str.contains("meets no traffic").all()
    assert "2 of 2 rows have cautions" in caplog.text
    assert "meets no traffic" in said(solve(vary(NORTH, {key: 1})).summary())


def test_a_peak_may_move_out_of_a_band():
    banded = vary(ONE_BOTTLENECK, {"ramp.1.share@08:30-09:30": 0.6})
    saved = solve(banded).social_cost - solve(ONE_BOTTLENECK).social_cost
    assert variant(banded, "preferred_arrival=13:00")["saving_min"] == approx(saved, rel=0.005)


@pytest.mark.parametrize("policy", ["none", "bottleneck-toll", "ramp-meter:2"])
@pytest.mark.parametrize("key", ["lanes", "meter_veh_h"])
def test_a_closure_at_night_changes_nothing(key, policy):
    usual = vary("jam", {"ramp.2.meter_veh_h": 1200})
    result = verify(vary(usual, {f"ramp.2.{key}@01:00-02:00": 0}), policy, engine="vector")
    assert result.failures == []
    assert result.social_cost == approx(solve(usual, policy).social_cost, rel=1e-9)
    assert len(result.scenario.capacity_bands) == 1


def test_a_closure_that_a_few_meet_has_no_equilibrium():
    with pytest.raises(NoEquilibriumError, match="'Airport' is closed from 05:00 to 05:30"):
        solve(vary("jam", {"ramp.Airport.lanes@05:00-05:30": 0}))


def test_a_closure_in_the_peak_is_answered_by_its_first_day_alone(qrpsim):
    line = ["compare", FILE, "--no-replay", "--policy", "none"]
    line += ["--variant", "ramp.Ridge Road.lanes@07:00-07:20=0"]
    status, out, _ = qrpsim(*line, "--first-day")
    assert status == 0
    assert "'Ridge Road' is closed" in " ".join(out.split())
    assert not any(words in out for words in ("--first-day", "bottleneck 3", "No equilibrium"))
    status, out, _ = qrpsim(*line)
    assert status == 1
    assert "--first-day" in out


def test_a_row_that_the_fit_did_not_measure_is_tried_at_its_lowest_capacity():
    """Harbour has six lanes here, and so no queue even when one of them is closed."""
    wide = replace(vary(NORTH, {"ramp.Harbour.lanes": 6}), fit_record=NORTH.fit_record)
    lowest = 60 * evidence.lowest_capacities(wide)[0]
    closed = "ramp.Harbour.lanes@07:00-09:00=5"
    found = variant(wide, closed, first_day=True)
    assert found["saving_min"] == 0
    assert "capacity after Harbour was not measured" in said(found)
    assert f"{round(lowest, -2):,.0f} an hour" in said(found)

    tight = vary(wide, {"ramp.Harbour.capacity_veh_h": lowest})
    direct = variant(tight, closed, first_day=True)
    assert direct["saving_min"] < -10_000
    for name in ("saving", "first_day_saving"):
        assert found[f"{name}_at_lowest_capacity_min"] == approx(direct[f"{name}_min"], rel=1e-3)
    assert "capacity after Harbour" not in said(direct)  # as that capacity was given
    assert "was not measured" in said(solve(vary(wide, {"ramp.Harbour.lanes": 5})).summary())


def test_the_lowest_capacity_is_no_less_than_a_detector_counted():
    assert 60 * evidence.lowest_capacities(NORTH)[4] >= 2 * 2577
    assert 1 not in evidence.lowest_capacities(NORTH)
    # With no exit at Airport, the 5,900 an hour that were counted above it pass there too.
    counts = tuple(it._replace(value=2950) for it in NORTH.observed_counts if it.km == 21.5)
    for leaving, passes_airport in ((0, True), (1000, False)):
        road = vary(NORTH, {"ramp.Airport.leaving": leaving, "ramp.Airport.demand": 0})
        road = replace(road, observed_counts=counts, fit_record=FitRecord((1,)))
        lowest = 60 * evidence.lowest_capacities(road)[3]
        assert (lowest == approx(5900)) == passes_airport


@cache
def with_a_jam_at_the_last_detector():
    speeds = [
        reading._replace(value=60.0) if reading.km == 2 else reading
        for reading in NORTH.observed_speeds
    ]
    return replace(NORTH, observed_speeds=tuple(speeds))


@pytest.mark.usefixtures("no_painting")
def test_a_fits_caution_goes_wherever_a_number_does(monkeypatch):
    monkeypatch.setattr("experiments.report.rendered", lambda *_: b"")  # pictures are slow
    road, doubt = with_a_jam_at_the_last_detector(), "may lie past the road"
    compared = compare(road, ["none"], variants=["ramp.Mill Lane.lanes=4"], engine="vector")
    summary = compared.summary()
    for entry in (summary, *summary["policies"], *summary["variants"]):
        assert doubt in said(entry)
    for table in (compared.policies, compared.variants):
        assert doubt in table.cautions[0]
    assert doubt in " ".join(findings(compared))
    assert doubt in page(compared).partition('id="cautions"')[2].partition("</section>")[0]
    assert doubt in said(solve(road).summary())
    assert doubt in said(replay(road, solve(road, agents=99).agents, engine="vector").summary())
    assert doubt in sweep(road, {"demand_scale": [1.1]}, replay=False, jobs=1).caution[0]
    assert doubt in said(design(road, 1, common=True, time_limit=0.1, engine="vector").summary())
    assert doubt not in said(solve(NORTH).summary())


def test_a_lone_crawl_is_named_and_so_is_a_capacity_that_no_lane_has():
    speeds = [
        reading._replace(value=1.0) if (reading.km, reading.start) == (11.5, -45) else reading
        for reading in NORTH.observed_speeds
    ]
    ramps = (replace(NORTH.ramps[0], capacity_factor=3.68), *NORTH.ramps[1:])
    text = " ".join(solve(replace(NORTH, ramps=ramps, observed_speeds=tuple(speeds))).cautions)
    assert "1 km/h at 07:30, 11.5 km" in text
    assert "'Harbour' is 7,360 an hour in each lane" in text
    first, second = solve(NORTH).cautions
    assert first.startswith("A jam reaches the first detector")
    assert re.search(
        r"to each place by 0\.[1-9]\d minutes \(it was 0\.0(5[5-9]|6[0-4]?) minutes\)", second
    )


def test_a_jam_that_reaches_the_top_is_at_least_so_long():
    compared = compare(NORTH, [], variants=["ramp.Mill Lane.lanes=2"], replay=False)
    assert re.search(r"from 1\d km to at least 15 km", " ".join(findings(compared)))
    assert compared.summary()["variants"][0]["jams"][0]["reaches_top"]


def test_a_variants_name_is_its_label(qrpsim):
    change = "name=Wider = better; ramp.*.lanes+=1"
    compared = compare("jam", [], variants=[change], replay=False)
    assert compared.variants.variant.tolist() == ["Wider = better"]
    assert case_title(compared, *compared.cases) == "Wider = better"
    out = qrpsim("compare", "jam", "--policy", "none", "--no-replay", "--variant", change)[1]
    assert "\n#1 Wider = better  " in out


def test_an_optimum_that_nobody_asked_for_costs_only_the_share_of_the_best_gain(monkeypatch):
    def out_of_time(*_):
        raise OutOfTimeError("the time limit of 1 s ran out")

    monkeypatch.setattr("analytics.logit.optimum.optimal_prices", out_of_time)
    compared = compare("jam", ["tariff:peak"], replay=False)
    (entry,) = compared.summary()["policies"]
    assert compared.passed
    assert entry["saving_min"] > 0
    assert entry["share_of_best_gain"] is None
    assert "time limit of 1 s" in said(entry)
    assert "NOT confirmed" not in " ".join(findings(compared))
    assert not compare("jam", ["bottleneck-toll"], replay=False).passed


def test_the_range_is_fitted_to_todays_road_and_then_changed(monkeypatch):
    monkeypatch.setattr("experiments.runs.ranges.ASSUMPTIONS", {"twice the scale": (2, 1)})
    monkeypatch.setattr("experiments.runs.ranges.OTHER_FITS", {})
    growth = {"demand_scale": 1.15}
    changes = ["ramp.Mill Lane.lanes=4", "ramp.Mill Lane.capacity_veh_h=5800"]
    compared = compare(vary(NORTH, growth), [], variants=changes, replay=False, ranges=True)
    assert compared.variants.saving_money[0] == approx(101_158, rel=0.005)

    refitted, _ = fitted_again(vary(NORTH, {"logit_scale_min": 20}), Timer(60))
    by_hand = compare(vary(refitted, growth), [], variants=changes, replay=False).variants
    found = compared.ranges.savings["twice the scale"]
    assert list(found.values()) == approx(by_hand.saving_min.tolist(), rel=1e-3)


def test_a_fit_remembers_what_it_measured_and_that_it_stopped(tmp_path):
    night = {"ramp.Airport.lanes@02:00-03:00": 0}
    found = fit(vary(MERGING, night)).scenario
    assert replace(found.fit_record, misses=None) == FitRecord(measured_rows=(1,))
    assert len(found.capacity_bands) == 1
    # The list decides, and not a row's factor.
    assert vary(found, {"ramp.1.capacity_factor": 0.9}).active_bottlenecks == (1,)
    hasty = fit(NORTH, time_limit=0.05).scenario
    saved = load_scenario(tomllib.loads(to_toml(hasty)))
    assert "stopped early" in " ".join(solve(saved).cautions)


def test_a_dead_detector_leaves_the_place_of_a_jams_head_in_doubt():
    speeds = tuple(reading for reading in NORTH.observed_speeds if reading.km != 6.5)
    cautions = solve(replace(NORTH, observed_speeds=speeds)).cautions
    assert "from 'Mill Lane' to 'Harbour'" in " ".join(cautions)


def test_a_saved_controller_casts_no_doubt_on_the_fit():
    def meter(road):
        yield road.after(150)
        road.set_meter("Mill Lane", 400)
        yield road.after(60)
        road.set_meter("Mill Lane", None)

    run = replay(NORTH, solve(NORTH, agents=300).agents, controllers=[meter])
    saved = load_scenario(tomllib.loads(run._content("scenario.toml")))
    assert saved.as_fitted == NORTH
    cautions = " ".join(solve(saved).cautions)
    assert "poor" not in cautions
    assert "outside the hours" not in cautions


def test_a_changed_baseline_says_so_and_what_its_traffic_assumes():
    grown = solve(vary(NORTH, {"demand_scale": 1.15})).cautions
    assert "It has 15% more traffic." in grown[0]
    wider = " ".join(solve(vary(NORTH, {"ramp.Mill Lane.lanes": 4})).cautions)
    assert "capacity after Harbour was not measured" in wider
    known = {f"ramp.{row}.capacity_veh_h": 6000 for row in (1, 3, 4, 5)}
    assert "was not measured" not in " ".join(
        solve(vary(NORTH, known | {"ramp.2.lanes": 4})).cautions
    )
    assert solve(vary(NORTH, {"elasticity": 0.5})).cautions == solve(NORTH).cautions


def test_a_capacity_for_every_lane_says_that_it_undoes_the_fit():
    found = variant(NORTH, "lane_capacity_veh_h=1900")
    assert {"key": "ramp.2.capacity_veh_h", "old": approx(5398.8), "new": 5700} in found["changes"]
    assert "replaces what the fit found after Mill Lane" in said(found)
    lowered = variant(NORTH, "lane_capacity_veh_h-=100")
    assert lowered["saving_min"] < 0 < found["saving_min"]
    assert "replaces" not in said(lowered)


def test_more_traffic_spreads_beyond_the_hours_of_the_data():
    early = "ramp.Mill Lane.lanes@05:00-06:00=1"
    with pytest.raises(InputError, match="meets no traffic"):
        variant(NORTH, early)
    assert variant(vary(NORTH, {"demand_scale": 1.5}), early)["saving_min"] < -100_000


@pytest.mark.usefixtures("no_painting")
def test_a_report_on_more_traffic_shows_the_fit_of_todays(monkeypatch):
    monkeypatch.setattr("experiments.report.rendered", lambda *_: b"")
    changes = {"demand_scale": 1.15, "ramp.Mill Lane.lanes": 4}
    text = page(compare(vary(NORTH, changes), ["none"], engine="vector"))
    todays = Misses.of(solve(NORTH).solution).places
    assert float(re.search(r"each place by ([\d.]+) minutes", text)[1]) == approx(todays, abs=0.006)
    assert ">5,399<" in text
