"""The logit method on roads that jam, against the worked values and both replays."""

from dataclasses import replace

import pytest
from pytest import approx

from qrpsim import InputError, NoEquilibriumError, Place, load_scenario, solve, vary, verify

pytestmark = pytest.mark.slow

ONE = load_scenario(
    {
        "schedule_cost": {"early": 0.5, "late": 2},
        "ramp": [{"capacity_veh_h": 6000, "minutes_to_destination": 10, "demand": 6000}],
    }
)
POINTS = vary("jam", {"jam_density_veh_km": 0})
ROADS = {
    "points": POINTS,
    "drop": vary(POINTS, {"capacity_drop": 0.07}),
    "room": load_scenario("jam"),
}
BAND = {"ramp.Ridge Road.share@06:00-07:30": 0.6}


@pytest.mark.parametrize(
    ("scale", "values"),
    [
        (10, [(14.54, 11.16), (15.15, 11.16), (20.42, 14.30), (12.61, 10.59)]),
        (2, [(26.86, 16.95), (28.23, 16.95), (32.86, 21.48), (23.86, 15.35)]),
        (0.5, [(31.52, 20.06), (33.05, 20.06), (37.52, 24.85), (28.52, 18.25)]),
    ],
)
def test_the_worked_values_of_one_bottleneck(scale, values):
    changes = {}, {"capacity_drop": 0.07}, *({"ramp.1.share@08:20-08:50": it} for it in (0.5, 1.25))
    for change, expected in zip(changes, values, strict=True):
        road = vary(ONE, change | {"logit_scale_min": scale})
        results = [solve(road, policy) for policy in ("none", "dso")]
        assert all(result.converged for result in results)
        assert [result.social_cost / 6000 for result in results] == approx(expected, abs=0.015)


@pytest.mark.parametrize(
    ("name", "costs", "delay"),
    [
        ("points", [330_000, 331_800, 264_100, 407_400, 175_400], 22.7),
        ("drop", [395_600, 397_000, 337_200, 504_700, 175_400], 30.5),
        ("room", [357_800, 361_400, 285_800, 458_900, 175_400], 28.3),
    ],
)
def test_the_worked_values_of_jam(name, costs, delay):
    road = ROADS[name]
    jobs = (
        (road, "none"),
        (road, "responsive-meter:Airport,Ridge Road,Mill Lane"),
        (road, "tariff:peak"),
    )
    results = [
        verify(*job, engine="vector") for job in (*jobs, (vary(road, BAND), "none"), (road, "dso"))
    ]
    assert [result.failures for result in results] == [[]] * 5
    assert [result.social_cost for result in results] == approx(costs, rel=0.002)
    assert results[0].solution.worst_delay == approx(delay, abs=0.1)
    if name == "room":
        waits = [results[0].solution.queue(Place("ramp", ramp)).max() for ramp in (3, 1)]
        assert waits == approx([19.5, 5.9], abs=0.05)  # at Airport, and at Mill Lane


@pytest.mark.parametrize(
    ("road", "wrong"),
    [
        [
            vary(POINTS, {f"ramp.Ridge Road.share@{start}-08:30": 0.6})
            for start in ("07:30", "07:32")
        ],
        (ROADS["drop"], vary(POINTS, {"capacity_drop": 0.05})),
        (ROADS["room"], vary("jam", {"ramp.Mill Lane.capacity_factor": 0.99})),
        (ROADS["room"], POINTS),
    ],
)
def test_a_road_that_is_a_little_different_fails(road, wrong):
    assert not verify(road, road=wrong, engine="vector").passed


@pytest.mark.parametrize("name", ROADS)
@pytest.mark.parametrize("policy", ["dso", "ramp-meter:2+tariff:peak"])
def test_bands_of_every_kind_in_an_elastic_evening(name, policy):
    changes = {
        "preferred_departure": "08:30",
        "elasticity": 0.5,
        "ramp.2.meter_veh_h@07:30-09:00": 1000,
        "ramp.5.ramp_capacity_veh_h@08:00-08:20": 3000,
        "ramp.3.lanes@08:00-09:00": 4,
    }
    assert verify(vary(ROADS[name], changes), policy, engine="vector").failures == []


def test_a_closure_has_no_equilibrium():
    with pytest.raises(NoEquilibriumError, match="--first-day"):
        solve(vary("jam", {"ramp.2.lanes@07:00-07:10": 0}), "tariff:peak")


@pytest.mark.parametrize(
    ("road", "changes", "message"),
    [
        ("jam", {"ramp.2.lanes@06:00-07:00": 2, "ramp.2.share@06:30-08:00": 1}, "overlap"),
        ("jam", {"ramp.2.lanes@06:00-06:00": 2}, "ends when it starts"),
        ("jam", {"ramp.Nowhere.lanes@06:00-07:00": 2}, "no ramp 'Nowhere'"),
        ("jam", {"ramp.2.share@06:00-07:00": -1}, "share of the usual rate, 0 or more"),
        ("jam", {"ramp.2.share@6-7": 1}, "write its hours"),
        ("jam", {"ramp.2.share@00:00-24:00": 0}, "shut all day"),
        ("exits", {"ramp.2.lanes@06:00-07:00": 2}, "this bottleneck has none"),
        ("exits", {"capacity_drop": 0.21}, "from 0 to 0.2"),
        ("exits", {"jam_density_veh_km": 118}, "give every ramp its lanes"),
        ("jam", {"jam_density_veh_km": 15}, "too low .* give over 18.9"),
        ("jam", {"capacity_drop": 0.05}, "cannot be solved together"),
        ("three-ramps", {"capacity_drop": 0.05}, "logit_scale_min = 10"),
        ("three-ramps", {"ramp.1.share@06:00-07:00": 0.5}, "logit_scale_min = 10"),
    ],
)
def test_bad_roads_get_a_clear_error(road, changes, message):
    with pytest.raises(InputError, match=message):
        solve(vary(road, changes))


def test_every_new_key_is_saved_and_read_again(tmp_path):
    changes = BAND | {"responsive_meter.longest_wait_min": 6, "ramp.2.capacity_veh_h": 5000}
    road = vary("jam", changes | {"ramp.1.capacity_factor": 0.9})
    solve(road, agents=50).save(tmp_path)
    assert load_scenario(tmp_path / "scenario.toml") == road
    assert (road.ramps[1].lanes, *60 * road.capacity[:2]) == approx((3, 4860, 5000))


@pytest.mark.parametrize("name", ["points", "room"])
def test_a_responsive_meter_on_a_ramp_that_is_limited_only_at_times(name):
    road = vary(ROADS[name], {"ramp.Airport.ramp_capacity_veh_h@07:30-08:00": 900})
    without_limit = replace(road.ramps[3], ramp_capacity=None)
    road = replace(road, ramps=(*road.ramps[:3], without_limit, road.ramps[4]))
    assert verify(road, "responsive-meter:Airport", engine="vector").failures == []
