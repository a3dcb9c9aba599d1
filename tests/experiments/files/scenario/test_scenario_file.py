import tomllib

import pytest
from pytest import approx

from experiments import InputError, load_scenario, vary
from experiments.examples import EXAMPLES
from experiments.files.scenario.scenario_file import to_toml
from qrpsim import Schedule, simulate, solve

TEXT = """\
name = "Côte Sud"
preferred_arrival = "08:30"

[schedule_cost]
early = 0.4
late = 0.6

[[group]]
beta = 1.0

[[group]]
beta = 0.5

[[ramp]]
capacity_veh_h = 6000
minutes_to_destination = 5
demand = [600, 400]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "mine.toml")

    return load


def test_defaults_and_units(load):
    scenario = load(
        "schedule_cost = {early = 0.5, late = 2}\n"
        "ramp = [{capacity_veh_h = 1800, minutes_to_destination = 0, demand = 10.5}]"
    )
    assert (scenario.name, scenario.preferred_arrival) == ("mine", 9 * 60)
    assert (scenario.beta, scenario.capacity, scenario.demand) == (1, 30, 10.5)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_it_opens_however_it_was_saved(load, encoding, newline):
    assert load(TEXT.replace("\n", newline), encoding) == load(TEXT)


@pytest.mark.parametrize("time", ["08:30:00", "08:30", '"8:30"', '"8:30 AM"'])
def test_clock_times(load, time):
    assert load(TEXT.replace('"08:30"', time)).preferred_arrival == 510


def test_a_groups_own_time_may_lie_across_midnight(load):
    text = TEXT.replace("08:30", "23:45").replace("0.5", '0.5\npreferred_arrival = "00:15"')
    assert load(text).preferred == approx([0, 30])


@pytest.mark.parametrize(
    ("minutes", "order"),
    [([5, 9, 2], "cab"), ([2, 5, 5], "abc"), ([5, 5, 2], "cba"), ([5, 5, 5], "abc")],
)
def test_ramps_are_numbered_from_the_destination(minutes, order):
    ramps = [
        {"name": name, "capacity_veh_h": 1800, "minutes_to_destination": time, "demand": 1}
        for name, time in zip("abc", minutes, strict=True)
    ]
    scenario = load_scenario({"schedule_cost": {"early": 0.5, "late": 2}, "ramp": ramps})
    assert "".join(ramp.name for ramp in scenario.ramps) == order


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_saved_scenario_loads_again_exactly(load, example):
    changes = {"capacity_scale": 1 / 7, "ramp.1.meter_veh_h": 1234.5678}
    preferred = "preferred_departure" if example == "evening" else "preferred_arrival"
    scenario = vary(example, changes | {f"group.1.{preferred}": "7:12:30"})
    assert load(to_toml(scenario)) == scenario


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "capacity_veh_h",
            "capacity_vehh",
            "ramp.1.capacity_vehh = 6000; did you mean 'capacity_v",
        ),
        ("late = 0.6", "", "schedule_cost.late is missing; give"),
        ("minutes_to_destination = 5", "", "ramp.1.minutes_to_destination is missing"),
        ("6000", "0", "ramp.1.capacity_veh_h = 0; give vehicles an hour"),
        ("6000", "nan", "capacity_veh_h = nan"),
        ("6000", "inf", "capacity_veh_h = inf"),
        ("6000", "true", "capacity_veh_h = True"),
        ("6000", '"6000"', "capacity_veh_h = '6000'"),
        ("6000", "6,000", "not valid TOML.*line 15"),
        ("6000", "6000\nmeter_veh_h = -5", "meter_veh_h = -5"),
        ("600, 400", "600, -400", "demand.2 = -400"),
        ("600, 400", "0, 0", "demand is 0 at every ramp"),
        ("600, 400", "600", "has length 1; give one number for each group, 2 in all"),
        ("early = 0.4", "early = -0.4", "schedule_cost.early = -0.4"),
        ("early = 0.4", "early = 1", "group 1's beta = 1 is 1, so"),
        ("beta = 0.5", "beta = 3", "group 2's beta = 3 is 1.2"),
        ("beta = 0.5", "beta = 0", "group.2.beta = 0"),
        ("late = 0.6", 'late = 0.6\nshape = "tabel"', "did you mean 'table'"),
        ("late = 0.6", "late = 0.6\nexponent = 2", "means nothing to the linear shape"),
        ("late = 0.6", 'late = 0.6\nramps_file = "r.csv"', "move it to the top"),
        ("[[ramp]]", "[ramp]", "double brackets"),
        ('"08:30"', "830", "preferred_arrival = 830; give a clock time"),
    ],
)
def test_bad_input_names_the_file_the_key_the_value_and_the_remedy(load, old, new, message):
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        solve(load(TEXT.replace(old, new)))


def test_a_road_with_no_equilibrium_can_still_be_replayed(load):
    road = load(TEXT.replace("early = 0.4", "early = 1"))
    assert simulate(road, Schedule([0], [0], [-30], [1])).wait == [0]


def test_a_misspelt_example_gets_the_near_one():
    with pytest.raises(InputError, match="did you mean 'three-ramps'"):
        load_scenario("three-ramp")


@pytest.mark.parametrize(("key", "count"), [("ramp", 201), ("group", 51)])
def test_too_many_ramps_or_groups(key, count):
    document = tomllib.loads(TEXT)
    document[key] = document[key][:1] * count
    document["ramp"][0]["demand"] = [1] * len(document["group"])
    with pytest.raises(InputError, match=f"{count} {key}s are over the limit"):
        load_scenario(document)


def test_too_large_a_file(load):
    with pytest.raises(InputError, match="over the limit of 5 MB"):
        load(TEXT + "#" * 5_000_000)


def test_vary_changes_only_what_it_names():
    base = load_scenario("three-ramps")
    changed = vary(base, {"ramp.2.demand.3": 50, "demand_scale": 2, "group.3.beta": 0.1})
    assert changed.demand.tolist() == [[1200, 1200, 800], [1400, 1600, 100], [1800, 2400, 1800]]
    assert changed.beta.tolist() == [1, 0.7, 0.1]
    assert (changed.cost, *changed.capacity) == (base.cost, *base.capacity)
    with pytest.raises(InputError, match=r"did you mean 'schedule_cost\.late'"):
        vary(base, {"schedule_cost.lat": 1})
