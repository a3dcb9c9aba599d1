"""A change means one thing, whatever else the scenario says."""

import tomllib
from pathlib import Path

import pytest
from pytest import approx

from experiments.files.scenario.change_keys import variable_keys
from experiments.files.scenario.changes import parse_changes
from experiments.files.scenario.differences import differences
from experiments.files.scenario.scenario_file import to_document, to_toml
from experiments.text.differences import differences_in_words
from qrpsim import InputError, load_scenario, sweep, vary

FITTED = load_scenario(Path(__file__).parents[3] / "stored/0.4/fitted/scenario.toml")
ONE_FACTOR = vary("jam", {"capacity_factor": 0.9})
OWN_SLOPES = {
    "group": [{"early": 0.5, "late": 2}, {"early": 0.3, "late": 0.6}],
    "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 5, "demand": [1800, 1800]}],
}


def after(scenario, text):
    return vary(scenario, parse_changes(text))


def hourly(scenario):
    return (60 * scenario.capacity).tolist()


@pytest.mark.parametrize("road", [FITTED, ONE_FACTOR], ids=["a row's factor", "the road's"])
@pytest.mark.parametrize("change", ["capacity_veh_h=5700", "lane_capacity_veh_h=1900"])
def test_a_capacity_that_is_given_is_the_capacity(road, change):
    varied, expected = after(road, f"ramp.Mill Lane.{change}"), hourly(road)
    assert differences(road, varied) == [("ramp.2.capacity_veh_h", approx(expected[1]), 5700)]
    expected[1] = 5700
    assert hourly(varied) == approx(expected)
    assert varied.ramps[1].lanes == 3


@pytest.mark.parametrize(
    ("change", "capacity"),
    [
        ("lane_capacity_veh_h=1900", 5700),
        ("ramp.2.lanes=4", 7198.4),
        ("ramp.2.lanes+=1", 7198.4),
        ("ramp.*.lanes-=1", 3599.2),
        ("ramp.2.capacity_veh_h+=400", 5798.8),
        ("ramp.2.lane_capacity_veh_h-=100", 5098.8),
        ("ramp.2.capacity_veh_h*=1.5", 8098.2),
        ("ramp.2.capacity_veh_h=7000; ramp.2.lanes=4", 7000),
        ("ramp.2.capacity_factor=0.5; ramp.2.capacity_veh_h=7000", 3500),
    ],
)
def test_changes_to_a_fitted_capacity_of_5399(change, capacity):
    assert hourly(after(FITTED, change))[1] == approx(capacity)


def test_a_lane_more_carries_what_the_rows_own_lanes_do():
    document = to_document(load_scenario("jam"))
    document["ramp"][0]["capacity_veh_h"] = 4500
    assert hourly(after(document, "ramp.1.lanes+=1"))[0] == approx(6000)


@pytest.mark.parametrize(
    ("relative", "absolute"),
    [
        ("elasticity+=0.5", "elasticity=0.5"),
        ("rest_of_trip_min*=2", "rest_of_trip_min=40"),
        ("demand_scale+=0.5", "demand_scale=1.5"),
        ("group.*.late*=2", "group.1.late=4.8"),
        ("group.1.value_of_time+=5", "group.1.value_of_time=25"),
        ("ramp.Airport.speed_km_h-=20", "ramp.Airport.speed_km_h=80"),
        ("ramp.Airport.demand+=500", "ramp.Airport.demand=3500"),
        ("ramp.County line.leaving*=2", "name=Jam"),
        ("ramp.3.lanes@07:00-08:00-=1", "ramp.3.lanes@07:00-08:00=2"),
        ("ramp.3.capacity_veh_h@07:00-08:00*=0.5", "ramp.3.capacity_veh_h@07:00-08:00=2700"),
        ("responsive_meter.lowest_veh_h+=60", "responsive_meter.lowest_veh_h=300"),
        ("tariff.*.bands.1.amount+=1", "tariff.peak.bands.1.amount=4"),
        ("preferred_arrival-=45", "preferred_arrival=07:45"),
    ],
)
def test_an_operator_starts_from_the_value_that_holds(relative, absolute):
    assert after("jam", relative) == after("jam", absolute)


@pytest.mark.parametrize("name", ["jam", "exits", "peak-tariff", "quadratic"])
def test_every_number_can_be_multiplied(name):
    scenario, done = load_scenario(name), 0
    for key in variable_keys(scenario):
        try:
            varied = vary(scenario, {f"{key}*=": 1})
        except InputError as error:
            refusal = str(error)
            assert "no present value" in refusal or "is no number" in refusal, refusal
            continue
        assert varied.capacity == approx(scenario.capacity), key
        assert varied.free_flow == approx(scenario.free_flow), key
        assert varied.demand == approx(scenario.demand), key
        done += 1
    assert done > 20


def test_of_every_row_one_with_no_such_value_stays_without():
    varied = after("jam", "ramp.*.ramp_capacity_veh_h*=0.5")
    assert [ramp.ramp_capacity for ramp in varied.ramps] == [15, 15, 15, 15, None]
    with pytest.raises(InputError, match="no present value"):
        after("jam", "ramp.County line.ramp_capacity_veh_h+=100")


@pytest.mark.parametrize("sign", "+-")
def test_a_signed_value_is_refused_with_advice_that_works(sign):
    with pytest.raises(InputError) as refusal:
        parse_changes(f"ramp.Mill Lane.lanes={sign}1")
    advice = str(refusal.value).split("'")[1]
    assert after("jam", advice).ramps[1].lanes == 3 + int(f"{sign}1")


def test_a_reward_may_have_a_sign_and_a_sweep_may_not():
    assert after("jam", "tariff.peak.scale=-1").tariffs[0].scale == -1
    with pytest.raises(InputError, match=r"lanes\+=1"):
        sweep("jam", {"ramp.2.lanes": "+1,+2"})


def test_a_sweep_takes_operators_and_every_row():
    table = sweep("three-ramps", {"ramp.*.capacity_veh_h*": [1, 2]}, replay=False, jobs=1)
    scaled = sweep("three-ramps", {"capacity_scale": [1, 2]}, replay=False, jobs=1)
    assert table.social_cost_min.tolist() == approx(scaled.social_cost_min.tolist())


def test_groups_with_their_own_slopes_need_no_schedule_cost():
    with_one = OWN_SLOPES | {"schedule_cost": {"early": 0.9, "late": 1}}
    for road in map(load_scenario, (OWN_SLOPES, with_one)):
        assert road.schedule_cost([0, 1, 0, 1], [-10, -10, 10, 10]) == approx([5, 3, 20, 6])
    with pytest.raises(InputError, match="schedule_cost is missing"):
        load_scenario(OWN_SLOPES | {"group": [{"early": 0.5, "late": 2}, {"beta": 1}]})


@pytest.mark.parametrize(
    "key", ["schedule_cost.late", "lane_capacity_veh_h", "ramp.1.lane_capacity_veh_h"]
)
def test_a_key_that_plays_no_part_is_refused(key):
    with pytest.raises(InputError, match="plays no part"):
        vary(OWN_SLOPES, {key: 3})
    with pytest.raises(InputError, match="plays no part"):
        sweep(OWN_SLOPES, {key: [3, 4]})


def test_a_profile_moves_with_the_preferred_time_and_the_readings_do_not():
    later = vary(FITTED, {"preferred_arrival": "09:15"})
    assert later.profile == FITTED.profile
    assert later.observed_speeds[0].start == FITTED.observed_speeds[0].start - 60
    assert differences(FITTED, later) == [("preferred_arrival", "08:15", "09:15")]


def test_a_changed_scenario_remembers_the_road_that_was_fitted():
    changes = "demand_scale=1.2; ramp.2.capacity_veh_h=5800; ramp.3.lanes@07:00-08:00=2"
    varied = after(after(FITTED, changes), "elasticity=0.5")
    saved = load_scenario(tomllib.loads(to_toml(varied)))
    for scenario in (varied, saved):
        assert scenario == varied != FITTED
        assert scenario.as_fitted == FITTED
        assert scenario.active_bottlenecks == scenario.fit_record.given_rows == (1,)
    assert to_toml(saved) == to_toml(varied)
    assert "fit" not in to_document(after("jam", changes))


@pytest.mark.parametrize("change", ["ramp.2.capacity_veh_h=6,200", "demand_scale=15%"])
def test_a_number_with_a_comma_or_a_per_cent_is_refused_for_that(change):
    with pytest.raises(InputError, match="write a plain number"):
        parse_changes(change)


@pytest.mark.parametrize(("lanes", "words"), [(1, "1 lane after"), (11, "11 lanes after")])
def test_a_change_of_lanes_in_words(lanes, words):
    assert differences_in_words(FITTED, vary(FITTED, {"ramp.2.lanes": lanes})).startswith(words)
