"""Replays on several facilities, with times worked out step by step."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from experiments import load_scenario, replay
from sim import Controls, InputError, Place, Schedule, Toll, simulate

# The main road passes one vehicle a minute and takes 10. The street passes one in two minutes.
ROADS = load_scenario(
    {
        "schedule_cost": {"early": 0.5, "late": 2},
        "group": [{"name": "Cars", "beta": 1}, {"name": "Lorries", "beta": 1}],
        "ramp": [{"capacity_veh_h": 60, "minutes_to_destination": 10, "demand": [4, 1]}],
        "parallel_road": [
            {
                "name": "Street",
                "minutes": 14,
                "spare_capacity_veh_h": 30,
                "other_traffic_veh_h": 600,
                "access_min": 1,
                "groups": ["Cars"],
            }
        ],
    }
)
BOTTLENECK = Place("bottleneck", 0)


def leaving_together(facilities, group=0):
    ones = np.ones(len(facilities), int)
    return Schedule(0 * ones, group * ones, -20.0 * ones, 1.0 * ones, facility=np.array(facilities))


def flat(minutes):
    return {BOTTLENECK: Toll([-60, 60], [minutes, minutes])}


@pytest.mark.parametrize("engine", ["simpy", "vector"])
def test_each_facility_has_its_own_queue_time_and_toll(engine):
    controls = Controls(tolls=flat(3), beside={"Street": Controls(tolls=flat(0.5))})
    trips = simulate(ROADS, leaving_together([1, 0, 1, 0, 1]), controls, engine=engine)
    assert trips.arrival == approx([-6, -10, -4, -9, -2])
    assert trips.wait == approx([0, 0, 2, 1, 4])
    assert trips.toll == approx([0.5, 3, 0.5, 3, 0.5])
    # Its time, half of the minutes early, its toll, and on the street a minute of access.
    assert trips.cost == approx([18.5, 18, 19.5, 18.5, 20.5])
    assert trips.queues[BOTTLENECK].agents.tolist() == [1, 3]
    # The street's wait runs down from 4 minutes to 0, while 10 others come each minute.
    assert trips.delay_to_others == approx(10 * 4**2 / 2)
    assert trips.social_cost == approx(95 - 7.5 + 80)


def test_regret_counts_a_facility_that_is_open_to_the_agent():
    dear = Controls(tolls=flat(30))
    regrets = [
        replay(ROADS, leaving_together([0], group), tolls=dear).regret.worst_regret()
        for group in (0, 1)
    ]
    # Each pays 10 + 5 + 30. On time by the street costs 15, and a lorry's best is to leave just
    # before the toll begins, which costs 10 + 25.
    assert regrets == approx([30, 10], abs=0.05)


def test_a_replay_with_nobody_on_the_main_road(tmp_path, no_painting):
    result = replay(ROADS, leaving_together([1, 1]))
    assert result.facilities["vehicles"].tolist() == [0, 2]
    assert result.cost_at(1, [-10]) == approx([10])
    assert result.cost_at(1, [-20], facility="Street") == approx([4 + 14 + 1 + 1])
    result.save(tmp_path)
    assert (tmp_path / "facilities.csv").exists()


def test_controllers_act_on_the_main_road():
    def meter(road):
        road.set_meter(1, 6)
        yield road.after(1)

    trips = simulate(ROADS, leaving_together([0, 1, 0, 1]), controllers=[meter])
    assert trips.wait == approx([0, 0, 10, 2])
    again = simulate(ROADS, trips.schedule, trips.controls, engine="vector")
    assert again.arrival == approx(trips.arrival)
    with pytest.raises(InputError, match="nobody there"):
        simulate(ROADS, leaving_together([1]), controllers=[meter])


@pytest.mark.parametrize(
    ("scenario", "schedule", "controls", "message"),
    [
        (ROADS, leaving_together([1], group=1), None, "'Lorries' may not use 'Street'"),
        (ROADS, leaving_together([2]), None, "no facility of index 2"),
        (replace(ROADS, parallel_roads=()), leaving_together([1]), None, "index 1"),
        (ROADS, leaving_together([0]), Controls(beside={"Stret": Controls()}), "mean 'Street'"),
    ],
)
def test_bad_input(scenario, schedule, controls, message):
    with pytest.raises(InputError, match=message):
        simulate(scenario, schedule, controls)
