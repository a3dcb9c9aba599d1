"""[[parallel_road]] in a scenario's file, and the changes that add, alter and remove one."""

import tomllib

import pytest
from pytest import approx

from experiments import InputError, load_scenario, solve, vary
from experiments.examples import EXAMPLES
from experiments.files.scenario.changes import parse_changes
from experiments.files.scenario.scenario_file import to_document, to_toml
from experiments.text.differences import differences_in_words

FILE = tomllib.loads(EXAMPLES["parallel"].read_text())
(STREET,) = FILE["parallel_road"]
GROUPS = [{"name": name, "beta": 1, "share": 0.5} for name in ("Solo", "Carpool")]


def with_roads(*roads, **keys):
    roads = [{key: value for key, value in road.items() if value is not None} for road in roads]
    return load_scenario(FILE | {"parallel_road": roads} | keys)


def changed(text, scenario="parallel"):
    return vary(scenario, parse_changes(text))


def test_its_times_come_from_its_speed_or_from_the_main_roads():
    by_speed = with_roads(STREET).facilities[1].road.free_flow
    assert by_speed == approx([4.8, 7.2, 9.6, 12, 26.4])
    for same in ({"minutes": 26.4}, {"speed_mph": 50 / 1.609344}):
        road = with_roads(STREET | {"speed_km_h": None} | same).facilities[1].road
        assert road.free_flow == approx(by_speed)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [2, 0, 4, 1, 3]])
def test_capacities_go_by_the_files_order_of_rows_and_are_saved_so(order):
    capacities = [600 + 60 * row for row in order]
    rows = [FILE["ramp"][row] for row in order]
    scenario = with_roads(STREET | {"spare_capacity_veh_h": capacities}, ramp=rows)
    assert scenario.facilities[1].road.capacity == approx([14, 13, 12, 11, 10])
    assert load_scenario(tomllib.loads(to_toml(scenario))) == scenario


def test_a_scenario_without_one_saves_no_new_key():
    assert "parallel_road" not in to_document(load_scenario("jam"))


@pytest.mark.parametrize(
    ("roads", "message"),
    [
        ([{"spare_capacity_veh_h": None}], "spare_capacity_veh_h is missing"),
        ([{"spare_capacity_veh_h": 0}], "spare_capacity_veh_h.* = 0; .*above 0"),
        ([{"spare_capacity_veh_h": [900, 900]}], "has 2 numbers; .* 5 rows"),
        ([{"speed_km_h": None}], "parallel_road.1: has no speed"),
        ([{"speed_km_h": 0}], "speed_km_h = 0; "),
        ([{"minutes": 20}], "speed_km_h and minutes say the same"),
        ([{}, {"name": "high street"}], "two have this name"),
        ([{"name": "Main"}], "name of the main road"),
        ([{"name": ""}], "give it a name"),
        ([{"groups": ["Slo"]}], "no group 'Slo'; did you mean 'Solo'"),
        ([{"groups": []}], "no group may use it"),
        ([{"threshold_min": 0.05}], "threshold_min = 0.05; give minutes, 0.1 or more"),
        ([{"acess_min": 1}], "did you mean 'access_min'"),
        ([{"name": name} for name in "ABCDE"], "5 facilities .* the limit is 4"),
    ],
)
def test_bad_roads(roads, message):
    with pytest.raises(InputError, match=message):
        with_roads(*(STREET | road for road in roads), group=GROUPS)


def test_what_it_needs_of_the_scenario():
    with pytest.raises(InputError, match="give its minutes from end to end"):
        load_scenario(to_document(load_scenario("three-ramps")) | {"parallel_road": [STREET]})
    added = changed(
        "parallel_road.A.minutes=30; parallel_road.A.spare_capacity_veh_h=900", "three-ramps"
    )
    with pytest.raises(
        InputError, match=r"parallel_road can be solved only .* logit_scale_min = 10"
    ):
        solve(added)


def test_changes_to_a_road():
    two_groups = with_roads(STREET, group=GROUPS)
    for text, key, value in (
        ("spare_capacity_veh_h=600", "spare_capacity", 10),
        ("spare_capacity_veh_h*=2", "spare_capacity", 30),
        ("spare_capacity_veh_h.2-=300", "spare_capacity", (15, 10, 15, 15, 15)),
        ("minutes=30", "speed", None),
        ("access_min=-1", "access", -1),
        ("groups=Carpool", "groups", (1,)),
        ("groups=1,2", "groups", (0, 1)),
        ("groups=all", "groups", None),
    ):
        for name in ("High Street", "1", "*"):
            (road,) = changed(f"parallel_road.{name}.{text}", two_groups).parallel_roads
            assert getattr(road, key) == value


def test_changes_add_and_remove_a_road():
    parallel = load_scenario("parallel")
    alone = changed("parallel_road.High Street=none")
    keys = (f"parallel_road.High Street.{key}={STREET[key]}" for key in STREET if key != "name")
    assert alone.parallel_roads == ()
    assert changed(";".join(keys), alone) == parallel
    assert differences_in_words(alone, parallel) == "High Street as a parallel road"
    assert differences_in_words(parallel, alone) == "the removal of High Street"
    narrower = changed("parallel_road.High Street.spare_capacity_veh_h=600")
    assert differences_in_words(parallel, narrower) == (
        "spare capacity for 600 an hour on High Street in place of 900"
    )
    with pytest.raises(InputError, match="did you mean 'High Street'"):
        changed("parallel_road.High Stret.spare_capacity_veh_h=600")
