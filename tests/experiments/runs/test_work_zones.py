"""Work zones: the bands that have `closed_lanes`.

The Highway Capacity Manual's rates were worked out by hand from its equations 10-7 and 10-8.
"""

import tomllib

import numpy as np
import pytest
import tomli_w
from pytest import approx

from analytics.fit import evidence
from experiments.files.scenario.changes import parse_changes
from experiments.files.scenario.scenario_file import to_toml
from experiments.text import cases
from experiments.text.differences import differences_in_words
from qrpsim import (
    CapacityBand,
    InputError,
    NoEquilibriumError,
    compare,
    load_scenario,
    solve,
    sweep,
    vary,
    verify,
    way_home,
)
from sim import Schedule, simulate

BRIDGE = {
    "logit_scale_min": 10,
    "schedule_cost": {"early": 0.6, "late": 2.4},
    "lane_capacity_veh_h": 2000,
    "ramp": [{"name": "Bridge", "lanes": 3, "minutes_to_destination": 10, "demand": 6000}],
}
HOURS = {"ramp": "Bridge", "from": "07:00", "to": "09:00"}
WORKS = BRIDGE | {"capacity_band": [HOURS | {"closed_lanes": 1}]}
CLOSED = "ramp.1.closed_lanes@07:00-09:00"


def hourly(scenario, hour=8):
    """The first row's capacity at a time of day."""
    return 60 * scenario.capacity_at(0).at(60 * hour - scenario.preferred_arrival)


@pytest.mark.parametrize(
    ("lanes", "closed", "capacity"),
    [
        (5, 1, 4 * 1850.875),
        (3, 1, 2 * 1783.5),
        (4, 2, 2 * 1745),
        (2, 1, 1591),
        (4, 3, 1591),  # its severity would be 4, and stops at 2
        (3, 3, 0),
        (3, 0, 6000),
    ],
)
def test_the_open_lanes_carry_the_manuals_rate(lanes, closed, capacity):
    road = vary(BRIDGE, {CLOSED: closed, "ramp.1.lanes": lanes})
    assert hourly(road) == approx(capacity)
    assert hourly(road, hour=6) == hourly(road, hour=9) == approx(2000 * lanes)


@pytest.mark.parametrize(
    ("changes", "capacity"),
    [
        ("capacity_factor=0.8", 2 * 1600),
        ("ramp.1.capacity_factor=0.95", 2 * 1783.5),
        ("capacity_scale=0.5", 2 * 1000),
        ("capacity_scale=2", 2 * 1783.5),
        ("ramp.1.capacity_veh_h=4500", 2 * 1500),
        ("ramp.1.lanes+=2", 4 * 1850.875),
        ("ramp.1.lanes=1", 0),
        (f"{CLOSED}+=1", 1591),
        (f"{CLOSED}*=2", 1591),
        (f"{CLOSED}-=1", 6000),
        ("capacity_band.1.closed_lanes=2", 1591),
        ("ramp.1.lanes@07:00-09:00=2", 4000),
    ],
)
def test_a_work_zone_follows_other_changes(changes, capacity):
    assert hourly(vary(WORKS, parse_changes(changes))) == approx(capacity)


def test_a_file_and_a_change_give_the_same_band():
    band = CapacityBand(0, 7 * 60, 9 * 60, closed_lanes=1)
    for road in load_scenario(WORKS), vary(BRIDGE, {CLOSED: 1}), vary(BRIDGE, {f"{CLOSED}+=": 1}):
        assert road.capacity_bands == (band,)


def test_the_key_is_saved_only_where_it_is_used():
    works = load_scenario(WORKS)
    assert load_scenario(tomllib.loads(to_toml(works))) == works
    assert "closed_lanes" not in to_toml(vary(BRIDGE, {"ramp.1.share@07:00-09:00": 0.5}))


@pytest.mark.parametrize(
    ("band", "message"),
    [
        ({"closed_lanes": 4}, "closed_lanes = 4, but 'Bridge' has only 3"),
        ({"closed_lanes": -1}, "give the lanes that the work zone closes"),
        ({"closed_lanes": 1, "lanes": 2}, "just one of share, lanes, closed_lanes and"),
        ({"closed_lanes": 1, "place": "ramp"}, "a ramp has none"),
        ({"closed_lanes": 1, "place": "meter"}, "a meter has none"),
        ({"closed_lanes": 3, "from": "00:00", "to": "24:00"}, "shut all day"),
    ],
)
def test_a_bad_band_is_refused(band, message):
    with pytest.raises(InputError, match=message):
        load_scenario(BRIDGE | {"capacity_band": [HOURS | band]})


@pytest.mark.parametrize(
    ("road", "changes", "message"),
    [
        ("three-ramps", {CLOSED: 1}, "'Inner' has no lanes to close"),
        (BRIDGE, {"ramp.Bridge.closed_lanes": 1}, "needs its hours"),
        (BRIDGE, {"ramp.*.closed_lanes+=": 1}, "needs its hours"),
        (WORKS, {CLOSED: 2, "ramp.1.lanes": 1}, "has only 1"),
        (BRIDGE | {"ramp": [BRIDGE["ramp"][0] | {"closed_lanes": 1}]}, {}, "put it in a"),
    ],
)
def test_lanes_that_cannot_be_closed_are_refused(road, changes, message):
    with pytest.raises(InputError, match=message):
        vary(road, changes)


def test_closing_every_lane_is_a_closure():
    with pytest.raises(NoEquilibriumError, match="'Bridge' is closed from 07:00 to 09:00"):
        solve(vary(BRIDGE, {CLOSED: 3}))
    at_night = verify(vary(BRIDGE, {"ramp.1.closed_lanes@01:00-02:00": 3}), engine="vector")
    assert at_night.failures == []
    assert at_night.social_cost == approx(solve(BRIDGE).social_cost)


def test_a_sweep_costs_what_the_same_capacities_do():
    zones = sweep(BRIDGE, {CLOSED: "0:2:3"}, replay=False, jobs=1)
    rates = {"ramp.1.capacity_veh_h@07:00-09:00": [6000, 3567, 1591]}
    stated = sweep(BRIDGE, rates, replay=False, jobs=1)
    assert zones.social_cost_min.tolist() == approx(stated.social_cost_min.tolist())


def test_with_spillback_it_is_a_band_of_that_capacity_and_passes_its_checks():
    zone = vary("jam", {"ramp.Ridge Road.closed_lanes@06:00-07:30": 1})
    stated = vary("jam", {"ramp.Ridge Road.capacity_veh_h@06:00-07:30": 3567})
    result = verify(zone, engine="vector")
    assert result.failures == []
    assert result.social_cost == approx(solve(stated).social_cost)


@pytest.mark.parametrize("engine", ["simpy", "vector"])
@pytest.mark.parametrize("drop", [0, 0.1])
def test_a_queue_discharges_at_the_work_zones_rate_less_any_drop(engine, drop):
    road = vary(WORKS, {"capacity_drop": drop, "ramp.1.demand": 600})
    first = np.zeros(600, int)  # ramp, and group
    everyone_at_eight = Schedule(first, first, np.full(600, -60.0), np.ones(600))
    arrivals = np.sort(simulate(road, everyone_at_eight, engine=engine).arrival)
    # The last hundred have all waited for over five minutes, and so meet the whole drop.
    assert 60 * 100 / (arrivals[-1] - arrivals[-101]) == approx(3567 * (1 - drop))


@pytest.mark.parametrize(("lowest_veh_h", "capacity"), [(5700, 3567), (4800, 3200)])
def test_at_a_rows_lowest_capacity_the_lower_rate_still_holds(lowest_veh_h, capacity):
    today, works = load_scenario(BRIDGE), load_scenario(WORKS)
    assert evidence.rows_with_other_capacity(works, today) == {0}
    tight = evidence.with_capacities_cut(works, today, {0: lowest_veh_h / 60})
    assert hourly(tight) == approx(capacity)


def test_the_way_home_says_that_it_leaves_the_work_zone_out(caplog):
    assert way_home(WORKS).capacity_bands == ()
    assert "no part of the way home" in caplog.text


@pytest.mark.parametrize(
    ("road", "changes", "words"),
    [
        (BRIDGE, {CLOSED: 1}, "1 of 3 lanes closed {}"),
        (BRIDGE, {CLOSED: 3}, "a closure {}"),
        (WORKS, {CLOSED: 2}, "2 of 3 lanes closed {}, in place of 1"),
        (BRIDGE, {CLOSED.replace("closed_", ""): 1}, "1 of 3 lanes open {}"),
        (WORKS, {CLOSED: 0}, "no work zone {}"),
        (
            BRIDGE,
            {CLOSED: 3, "ramp.1.lanes": 4},
            "4 lanes after Bridge in place of 3 and 3 of 4 lanes closed {}",
        ),
        (
            BRIDGE | {"capacity_band": [HOURS | {"lanes": 2}]},
            {CLOSED: 1},
            "the usual lanes {0} and 1 of 3 lanes closed {0}",
        ),
    ],
)
def test_a_work_zone_in_words(road, changes, words):
    said = differences_in_words(load_scenario(road), vary(road, changes))
    assert said == words.format("after Bridge, 07:00 to 09:00")


def test_a_comparison_gives_the_change_and_the_capacity_that_it_comes_to():
    comparison = compare(BRIDGE, [], variants=[{CLOSED: 1}], replay=False)
    (entry,) = comparison.summary()["variants"]
    assert entry["changes"] == [{"key": CLOSED, "old": None, "new": 1}]
    (details,) = cases.what_it_is(comparison, *comparison.cases)
    assert "passes 3,600 vehicles an hour" in details
    assert "with all its lanes open the road there passes 6,000" in details


def test_a_variant_that_closes_no_lane_is_refused():
    with pytest.raises(InputError, match="changes nothing"):
        compare(BRIDGE, [], variants=[{CLOSED: 0}], replay=False)


@pytest.mark.parametrize(
    ("changes", "has_caution"),
    [
        ({"capacity_drop": 0.07}, True),
        ({"capacity_drop": 0.07, "lane_capacity_veh_h": 1700}, False),  # it keeps its usual rate
        ({}, False),
    ],
)
def test_a_drop_on_top_of_the_manuals_rate_gets_a_caution(changes, has_caution):
    cautions = solve(vary(WORKS, changes)).cautions
    assert any("capacity drop lowers that again" in text for text in cautions) == has_caution


@pytest.mark.parametrize(
    ("changes", "pointers"),
    [
        ("ramp.1.lanes@07:00-09:00=2", 1),
        ("ramp.1.lanes@07:00-08:00=2; ramp.1.lanes@08:00-09:00=1; demand_scale=2", 1),
        ("ramp.1.lanes-=1", 1),
        ("ramp.1.lanes@07:00-09:00=4", 0),
        ("ramp.1.lanes@07:00-09:00=0", 0),
        ("ramp.1.lanes=4", 0),
        (f"{CLOSED}=1", 0),
    ],
)
def test_only_a_narrowing_by_lanes_is_pointed_to_the_key(changes, pointers, caplog):
    vary(BRIDGE, parse_changes(changes))
    assert caplog.text.count("use closed_lanes") == pointers


@pytest.mark.parametrize(
    ("band", "line"),
    [
        ([HOURS | {"lanes": 2}], "compare --no-replay --policy none --variant ramp.1.lanes=2.5"),
        ([], "solve --set ramp.1.lanes=2"),
        ([], "compare --no-replay --policy none --variant ramp.1.lanes=2 --variant ramp.1.lanes=1"),
        ([], "sweep --no-replay --jobs 1 --vary ramp.1.lanes@07:00-09:00=3,2,4"),
    ],
)
def test_a_command_points_to_the_key_once(band, line, qrpsim, save, no_painting):
    file = save(tomli_w.dumps(BRIDGE | {"capacity_band": band}), "bridge.toml")
    command, *flags = line.split()
    status, _, notices = qrpsim(command, file, *flags)
    assert (status, notices.count("use closed_lanes")) == (0, 1)
