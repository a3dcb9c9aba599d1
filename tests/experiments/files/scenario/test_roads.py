"""Roads as planners have them: exits, lanes, distances, shares, and tables of trips."""

import tomllib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from experiments import InputError, compare, load_scenario, replay, vary
from experiments.files.scenario.change_keys import variable_keys
from experiments.files.scenario.scenario_file import to_document, to_toml
from tests.sentences import findings

INTERCHANGES = Path(__file__).parents[1] / "published/interchanges.toml"
COST = {"schedule_cost": {"early": 0.5, "late": 2}}
ROWS = [
    {"name": name, "capacity_veh_h": 3600, "minutes_to_destination": minutes}
    for name, minutes in (("Dock", 2), ("Mill", 5), ("Hill", 9))
]


def test_a_planners_table_loads_as_it_stands(caplog):
    road = load_scenario(INTERCHANGES)
    assert (road.ramps[0].name, 60 * road.capacity[0], road.demand.sum()) == (
        "King St",
        6000,
        approx(30_400),
    )
    # 8.4 km at 80 km/h, and the other 15.6 at 100.
    assert road.free_flow[[3, 8]] == approx([6.3, 6.3 + 9.36])
    assert road.leaving[:2] == approx([4100, 2900])
    assert road.through_demand[0] == approx(30_400 - 17_000)
    assert not caplog.text


def test_a_missing_column_shows_the_line_that_names_it():
    with pytest.raises(
        InputError, match=r'columns = \{ KEY = "its heading".*holds: minutes_to_dest'
    ):
        load_scenario(COST | {"ramps_file": INTERCHANGES.with_suffix(".csv")})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"demand": "On-ramp 6-10"}, "did you mean 'On-ramp 06-10'"),
        (
            {"speed_km_h": None, "speed_mph": "Speed limit (km/h)"},
            "is km/h, which speed_mph is not",
        ),
        ({"leaving": None}, "'Off-ramp 06-10' has numbers that could be the vehicles that leave"),
        ({"demnd": "On-ramp 06-10"}, "did you mean 'demand'"),
    ],
)
def test_columns_that_do_not_fit(columns, message):
    document = tomllib.loads(INTERCHANGES.read_text())
    document["columns"] = {key: it for key, it in (document["columns"] | columns).items() if it}
    with pytest.raises(InputError, match=message):
        load_scenario(document | {"ramps_file": INTERCHANGES.with_suffix(".csv")})


def test_miles_a_lanes_own_capacity_and_empty_counts():
    ramps = pd.DataFrame(
        {
            "Miles to destination": [10, 4],
            "Lanes": [2, 3],
            "Capacity (vphpl)": [1800, 1900],
            "Demand": [900, None],
            "Leaving": [None, 300],
        }
    )
    road = load_scenario(COST | {"ramp": ramps, "speed_mph": 60})
    assert [*road.free_flow, *road.capacity, *road.through_demand] == approx(
        [4, 10, 95, 60, 600, 900]
    )


def shared(**more):
    rows = [row | {"demand": 1000, "leaving": 500 * (row != ROWS[2])} for row in ROWS]
    groups = [{"name": "A", "beta": 1, "share": 0.6}, {"name": "B", "beta": 0.5, "share": 0.4}]
    return load_scenario(COST | {"ramp": rows, "group": groups} | more)


def test_one_count_is_shared_between_groups():
    assert shared().ramps[0].demand == approx((600, 400))
    assert vary(shared(), {"group.A.share": 0.9}).ramps[0].demand == approx((900, 100))
    assert vary(shared(), {"ramp.Dock.demand.B": 7}).ramps[0].demand == approx((600, 7))
    assert vary(shared(), {"ramp.Dock.leaving": [600, 0]}).demand[3:-1].sum(axis=0) == approx(
        [600, 0]
    )


@pytest.mark.parametrize(
    "table",
    [
        "from,to,vehicles\nHill,Mill,100\nHill,end,300\n2,1,50\n",
        "Origin;Destination;Trips\nhill;mill;100\nHill;End;200\nMill;Dock;50\nHill;0;100\n",
        ",Mill,Dock,end\nHill,100,,300\nMill,0,50,0\n",
        "From \\ To,2,1,end\n3,100,0,300\n2,,50,\n",
    ],
)
def test_trips_as_a_list_or_a_matrix(save, table):
    road = load_scenario(COST | {"ramp": ROWS, "trips_file": save(table)})
    vehicles = {
        ends: count for ends, (count,) in zip(road.routes, road.demand, strict=True) if count
    }
    assert vehicles == {(2, 0): 300, (1, 1): 50, (2, 2): 100}
    assert load_scenario(tomllib.loads(to_toml(road))) == road
    assert vary(road, {"demand_scale": 2, "trip.1.vehicles": 0}).demand.sum() == 700


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from,to,vehicles\nMill,Hill,5", "row 2: a trip from 'Mill' cannot leave at 'Hill'"),
        ("from,to,vehicles\nHill,Mil,5", "did you mean 'Mill'"),
        ("from,to,vehicles\nHill,Mill,", "vehicles is empty"),
        ("from,to,vehicles\nHill,Mill,-1", "vehicles = '-1'"),
        ("from,to,antal\nHill,Mill,5\nHill,end,7", "no column 'vehicles'"),
        ("from,to,Trips (veh/h)\nHill,Mill,5", "is per hour"),
        (",Mill,end,Total\nHill,1,2,9", "has a total of 9, but its trips add up to 3"),
        ("from,to,vehicles\nHill,end,980", "demand = .*1000.*add up to .*980"),
    ],
)
def test_bad_trips(save, table, message):
    rows = [*ROWS[:2], ROWS[2] | {"demand": 1000}]
    with pytest.raises(InputError, match=message):
        load_scenario(COST | {"ramp": rows, "trips_file": save(table)})


PROFILE = [
    {"time": "07:00", "weight": 0},
    {"time": "08:30", "weight": 2},
    {"time": "09:00", "weight": 0},
]


@pytest.mark.parametrize(
    "more",
    [
        {"preferred_departure": "17:00", "logit_scale_min": 5, "capacity_factor": 0.9},
        {"preferred_spread_min": 30},
        {"preferred_profile": PROFILE},
    ],
)
def test_the_new_keys_are_saved_and_can_be_varied(more):
    road = shared(**more)
    assert load_scenario(tomllib.loads(to_toml(road))) == road != shared()
    assert {*more, "preferred_profile"} - {*variable_keys(road)} == {"preferred_profile"}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"preferred_spread_min": 30, "preferred_profile": PROFILE}, "keep one of the two"),
        ({"preferred_arrival": "08:00", "preferred_departure": "17:00"}, "goes by preferred_dep"),
        ({"logit_scale_min": 0.2}, "give 0.5 minutes or more"),
        ({"preferred_profile": PROFILE[::-1]}, "rising order"),
        ({"group": [{"beta": 1, "share": 0.6}, {"beta": 1, "share": 0.6}]}, "adding up to 1"),
    ],
)
def test_keys_that_clash(more, message):
    with pytest.raises(InputError, match=message):
        shared(**more)


def test_a_planners_terms_stay_keys_for_as_long_as_they_are_true():
    road = load_scenario(INTERCHANGES)
    assert 60 * vary(road, {"ramp.King St.lanes": 4}).capacity[0] == approx(8000)
    assert 60 * vary(road, {"lane_capacity_veh_h": 1000}).capacity[0] == 3000
    assert vary(road, {"ramp.1.speed_km_h": 40}).free_flow[0] == approx(2.25)
    by_hand = replace(road, ramps=(replace(road.ramps[0], capacity=1), *road.ramps[1:]))
    assert to_document(by_hand)["ramp"][0]["capacity_veh_h"] == 60


def test_a_schedule_with_exits_is_replayed_and_saved(qrpsim, save):
    save(to_toml(shared()), "road.toml")
    save("ramp,exit,group,departure\nHill,Mill,A,8:00\nHill,end,A,8:00\n3,1,B,8:00\n")
    assert qrpsim("replay", "road.toml", "table.csv", "--out", "a")[0] == 0
    agents = pd.read_csv("a/agents.csv")
    assert agents["exit"].tolist() == [2, 0, 1]
    assert agents["arrival_min"].tolist() == approx([-60 + 4, -60 + 9 + 1 / 60, -60 + 7 + 2 / 60])
    assert replay("a/scenario.toml", "a/agents.csv").agents["cost_min"].tolist() == approx(
        agents["cost_min"]
    )
    with pytest.raises(InputError, match="row 2: exit = 'Hill'; give a row downstream"):
        replay("road.toml", save("ramp,exit,departure\nMill,Hill,8:00"))


def test_a_variant_in_a_word_is_described_by_what_it_changes(qrpsim):
    named = {"name": "Wide", "ramp.Outer.capacity_veh_h": 2000}
    comparison = compare(
        "three-ramps", ["none"], variants=["ramp.Outer.capacity_veh_h=2000", named], agents=99
    )
    first, second = comparison.summary()["variants"]
    assert first["changes"] == [{"key": "ramp.3.capacity_veh_h", "old": 1800, "new": 2000}]
    assert first["saving_min"] == second["saving_min"] > 0
    text = " ".join(findings(comparison))
    assert "#1 A capacity of 2,000 an hour after Outer in place of" in text
    assert "#2 It has a capacity of 2,000 an hour after Outer in place of 1,800." in text
    assert (
        "did you mean 'Outer'"
        in qrpsim("compare", "three-ramps", "--variant", "ramp.Outr.lanes=4")[2]
    )


def test_a_name_is_found_whatever_kind_of_space_it_has():
    road = COST | {"ramp": [ROWS[0] | {"name": "Dock\N{NO-BREAK SPACE}Road", "demand": 900}]}
    assert vary(road, {"ramp.dock road.capacity_veh_h": 1200}).capacity.tolist() == [20]
