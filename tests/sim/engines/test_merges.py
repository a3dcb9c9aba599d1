"""Ramps that merge with the mainline, in both engines and for the probes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from qrpsim import Controls, InputError, Place, Toll, load_scenario, replay, simulate, vary
from sim.loading.probe import Probe
from tests.corridors import schedule
from tests.sim.engines.test_jams import jamming

CASES = Path(__file__).parents[2] / "cases"
RAMP, MERGE = Place("ramp", 0), Place("bottleneck", 0)
on_both = pytest.mark.parametrize("engine", ["simpy", "vector"])


def one_merge(**ramp):
    """The merge passes a vehicle a minute. It is a minute from the top, and one from the end."""
    return load_scenario(
        {
            "schedule_cost": {"early": 0.5, "late": 2},
            "speed_km_h": 60,
            "jam_density_veh_km": 118,
            "ramp": [
                {"km_to_destination": 1, "lanes": 1, "lane_capacity_veh_h": 60, "demand": 1} | ramp,
                {"km_to_destination": 2, "lanes": 1, "lane_capacity_veh_h": 1800, "demand": 1},
            ],
        }
    )


def two_crowds(mainline, ramp, ramp_departs=0.01):
    """The first of the mainline's agents reaches the merge at minute 0."""
    return schedule(*[(1, -1, 1)] * mainline, *[(0, ramp_departs, 1)] * ramp)


@on_both
def test_the_two_lines_take_turns_by_their_shares(engine):
    # The ramp's credit is 1/4 after minute 0, then -1/2, -1/4, 0, -3/4, -1/2, -1/4 and 0.
    trips = simulate(one_merge(merge_share=0.25), two_crowds(6, 4), engine=engine)
    assert trips.arrival - 1 == approx([0, 2, 3, 5, 6, 7, 1, 4, 8, 9])
    assert trips.wait_at(RAMP)[6:] == approx(np.array([1, 4, 8, 9]) - 0.01)
    assert not trips.wait_at(MERGE)[6:].any()
    assert np.subtract(*trips.counts(MERGE, np.array([4.5]))) == [3]
    assert np.subtract(*trips.counts(RAMP, np.array([4.5]))) == [2]


@on_both
def test_an_empty_line_builds_up_no_claim(engine):
    # Ten have passed when the ramp's come, but its credit is only 1: enough for three in a row.
    trips = simulate(one_merge(), two_crowds(12, 5, ramp_departs=9.5), engine=engine)
    assert trips.arrival[10:] - 1 == approx([13, 15, 10, 11, 12, 14, 16])


@on_both
def test_short_waits_for_a_turn_cost_a_ramp_none_of_its_capacity(engine):
    # Its agents are ready every 2.5 minutes, and each goes at the next whole minute.
    road = one_merge(ramp_capacity_veh_h=24, merge_share=0.5)
    trips = simulate(road, two_crowds(12, 5), engine=engine)
    assert trips.arrival[12:] - 1 == approx([1, 3, 6, 8, 11])


@on_both
def test_after_a_long_wait_a_ramp_makes_up_only_three_headways(engine):
    road = vary(one_merge(ramp_capacity_veh_h=6), {"ramp.1.share@09:00-10:00": 0})
    trips = simulate(road, schedule(*[(0, 0, 1)] * 6), engine=engine)
    # The first is ready at 0 and passes at 60, so the next are ready at 40, 50, 60, 70 and 80.
    assert trips.arrival - 1 == approx([60, 61, 62, 63, 70, 80])


@on_both
def test_lighter_agents_make_up_more_headways_and_fewer_vehicles(engine):
    road = vary(one_merge(ramp_capacity_veh_h=6), {"ramp.1.share@09:00-10:00": 0})
    trips = simulate(road, schedule(*[(0, 0, 0.25)] * 9), engine=engine)
    # Six headways of 2.5 minutes are made up, so the eighth is the first to wait for the ramp.
    assert trips.arrival - 1 == approx([*np.arange(60, 61.6, 0.25), 62.5, 65])


@on_both
def test_a_responsive_meter_reads_the_wait_at_the_head_of_the_mainline(engine):
    road = vary(
        one_merge(),
        {
            "responsive_meter.full_min": 1.5,
            "responsive_meter.lowest_veh_h": 6,
            "responsive_meter.longest_wait_min": 60,
        },
    )
    trips = simulate(road, two_crowds(20, 3), Controls(responsive=(0,)), engine=engine)
    # At minute 1 the head has waited about a minute, so the meter is still quick. At minute 2 it
    # has waited over 1.5, so the light stays red for ten minutes, counted from 6 seconds before.
    assert trips.arrival[20:] - 1 == approx([1, 2, 12])


@on_both
def test_a_ramps_agents_pay_for_their_merge_as_they_depart(engine):
    rising = Controls(tolls={MERGE: Toll([0, 100], [0, 100])})
    trips = simulate(one_merge(), two_crowds(2, 2, ramp_departs=0.5), rising, engine=engine)
    assert trips.toll == approx([0, 1 / 30, 0.5, 0.5])
    assert Probe(trips).travel(0, np.array([0.7]))[1] == approx([0.7])


def test_a_probe_waits_for_those_in_its_own_line_and_for_a_closure():
    trips = simulate(one_merge(merge_share=0.25), two_crowds(6, 2))
    # The ramp's last passes at 4 and the mainline's at 7, and each keeps the merge for a minute.
    assert Probe(trips).travel(0, np.array([0.5, 6]))[0] - 1 == approx([5, 6])
    assert Probe(trips).travel(1, np.array([0.5]))[0] - 1 == approx([8])
    closed = simulate(vary(one_merge(), {"ramp.1.share@09:30-10:00": 0}), two_crowds(1, 1))
    assert Probe(closed).travel(0, np.array([40.0]))[0] - 1 == approx([60])


@on_both
@pytest.mark.parametrize(("share", "delays"), [(0.5, (9.0, 40.9)), (0.2, (37.5, 26.7))])
def test_the_worked_replay(engine, share, delays):
    road = vary(CASES / "merge.toml", {"ramp.On-ramp.merge_share": share})
    agents = replay(road, CASES / "merge.csv", engine=engine).agents
    assert agents.groupby("ramp")["queue_min"].mean().tolist() == approx(delays, abs=0.05)


def test_the_default_share_goes_by_capacity_and_is_at_most_a_half():
    def share(**ramp):
        return one_merge(**ramp).road.merge_share(0)

    assert share() == share(meter_veh_h=200) == share(ramp_capacity_veh_h=4000) == 0.5
    assert share(ramp_capacity_veh_h=600) == approx(600 / 2400)


@settings(max_examples=25)
@given(jamming(spillback=True), st.integers(0, 10**6))
def test_meters_that_a_controller_changes_at_merges_replay_to_the_tick(case, seed):
    random = np.random.default_rng(seed)

    def restless(road):
        for _ in range(20):
            ramp = random.integers(len(case[0].ramps)) + 1
            road.set_meter(ramp, random.choice([0, 200, 900, None]))
            yield road.after(random.choice([0.1, 0.37, 1]))
        for ramp in range(len(case[0].ramps)):
            road.set_meter(ramp + 1, None)

    controlled = simulate(*case, controllers=[restless])
    again = simulate(*case[:2], controlled.controls, engine="vector")
    assert np.array_equal(controlled.arrival, again.arrival)


@pytest.mark.parametrize("share", [0, 1, -0.2, "half"])
def test_a_share_must_be_between_0_and_1(share):
    with pytest.raises(InputError, match="above 0 and below 1"):
        one_merge(merge_share=share)
    if share != "half":
        with pytest.raises(InputError, match="above 0 and below 1"):
            replace(one_merge().ramps[0], merge_share=share)


def test_a_share_where_nothing_merges_is_never_passed_over_in_silence(caplog):
    with pytest.raises(InputError, match="that row is the upstream end"):
        vary("jam", {"ramp.County line.merge_share": 0.3})
    with pytest.raises(InputError, match="only on a road with a jam density"):
        vary("exits", {"ramp.*.merge_share": 0.3})
    assert vary("jam", {"ramp.*.merge_share": 0.3}).road.merge_share(1) == 0.3
    vary(one_merge(merge_share=0.3), {"jam_density_veh_km": 0})
    assert "the merge_share of 'Ramp 1' is not used" in caplog.text
