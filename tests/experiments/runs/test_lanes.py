"""Every command on a road with managed lanes, exempt groups or a spread of values of time."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.text import Text
from pytest import approx

from experiments import (
    InputError,
    compare,
    design,
    figures,
    fit,
    load_scenario,
    replay,
    solve,
    sweep,
    vary,
    verify,
)
from experiments.examples.detectors import readings
from experiments.examples.generated import with_planted_heads
from experiments.files.scenario.changes import parse_changes
from experiments.files.scenario.scenario_file import to_document, to_toml
from experiments.report import page
from experiments.results.ranges import SPREAD
from experiments.text.cases import case_in_words
from experiments.text.cautions import REAL_DRIVERS
from experiments.text.differences import differences_in_words
from experiments.text.notes import notes
from sim import Place
from sim.model.values_of_time import levels
from tests.sentences import findings

pytestmark = pytest.mark.usefixtures("no_painting")

EXPRESS = load_scenario("express")
LANE = "managed_lanes.Express"
SMALL = load_scenario(
    {
        "logit_scale_min": 10,
        "value_of_time": 20,
        "currency": "$",
        "speed_km_h": 100,
        "lane_capacity_veh_h": 1800,
        "schedule_cost": {"early": 0.6, "late": 2.4},
        "ramp": [
            {"name": "Top", "km_to_destination": 15, "lanes": 3, "demand": 6000},
            {"name": "Town", "km_to_destination": 5, "lanes": 3, "demand": 3000, "leaving": 900},
        ],
        "group": [
            {"name": "Solo", "beta": 1, "share": 0.85, "value_of_time_spread": 0.85},
            {"name": "Carpool", "beta": 1, "share": 0.15, "value_of_time": 40, "occupancy": 2},
        ],
        "tariff": [{"name": "peak", "bands": [{"from": "08:00", "to": "09:00", "amount": 3}]}],
    }
)
CONVERT = (
    f"ramp.*.lanes-=1; {LANE}.lanes=1; {LANE}.free_for=Carpool; {LANE}.toll=0.5; "
    f"{LANE}.target_veh_h=1600; {LANE}.max_toll=8"
)
PRICED = vary(SMALL, parse_changes(CONVERT))


def with_tariff(**keys):
    return load_scenario(to_document(SMALL) | {"tariff": [{"name": "peak", **keys}]})


def test_the_scenario_is_saved_as_it_was_written(tmp_path):
    (tmp_path / "express.toml").write_text(to_toml(EXPRESS))
    assert load_scenario(tmp_path / "express.toml") == EXPRESS
    assert len(to_document(EXPRESS)["group"]) == 2
    assert not re.search("spread =|occupancy|managed|free_for", to_toml(load_scenario("jam")))


def test_both_engines_give_the_same_trips():
    runs = [verify(PRICED, "tariff:peak", agents=1500, engine=name) for name in ("simpy", "vector")]
    assert runs[0].passed
    pd.testing.assert_frame_equal(runs[0].agents, runs[1].agents)


def test_an_exempt_group_pays_the_tariff_on_the_lanes_and_not_their_own_toll():
    agents = verify(PRICED, "tariff:peak", engine="vector").agents
    on_lanes = agents.query("facility == 'Express' and -55 < departure_min < -5")
    values = [0, *(20 * level.factor for level in levels(0.85))]
    hourly = on_lanes["value_of_time_level"].map(lambda level: values[level] or 40)
    tolls = (on_lanes["toll_min"] * hourly / 60).groupby(on_lanes["group"])
    assert [tolls.min()[2], tolls.max()[2]] == approx([3, 3])
    assert tolls.min()[1] >= 3 + 0.5 / 3 - 1e-9  # the shortest trip is a third of the length


@pytest.mark.parametrize("policy", ["none", "tariff:peak", "bottleneck-toll"])
def test_a_saved_run_replays_and_solves_alike(policy, tmp_path):
    result = verify(PRICED, policy, agents=1500, engine="vector")
    result.save(tmp_path)
    assert set(result.agents["group"]) == set(result.costs["group"]) == {1, 2}
    files = tmp_path / "scenario.toml", tmp_path / "agents.csv"
    for how in ({"tolls": tmp_path / "tolls.csv"}, {"policy": policy}):
        again = replay(*files, engine="vector", **how)
        assert again.agents["cost_min"].to_numpy() == approx(result.agents["cost_min"].to_numpy())
        assert str(REAL_DRIVERS) in again.cautions
    as_tariff = solve(PRICED, tolls=tmp_path / "tolls.csv")
    assert as_tariff.social_cost == approx(result.social_cost, rel=1e-3)


def test_a_schedule_gives_each_agent_a_level_or_the_mean(caplog):
    rows = pd.DataFrame({"ramp": "Top", "group": "Solo", "departure_min": [-30.0, -29.0]})

    def toll_in_own_minutes(schedule):
        agents = replay(SMALL, schedule, policy="tariff:peak").agents
        return (agents["cost_min"] - agents["schedule_cost_min"] - 9).tolist()

    assert toll_in_own_minutes(rows) == approx([9, 9], abs=0.02)
    assert "each has the mean value of its group" in caplog.text
    at_ends = rows.assign(value_of_time_level=[1, 7])
    assert toll_in_own_minutes(at_ends) == approx([9 / 0.1907, 9 / 5.2439], abs=0.02)
    with pytest.raises(InputError, match="give a level from 1 to 7 for a group with a spread"):
        toll_in_own_minutes(at_ends.assign(group="Carpool"))


@pytest.mark.parametrize("elasticity", [0, 0.5])
def test_the_groups_gains_and_the_revenue_add_up_to_the_saving(elasticity):
    scenario = vary(PRICED, {"elasticity": elasticity})
    variants = [f"{LANE}.lanes=2", f"{LANE}=none; ramp.*.lanes+=1"]
    comparison = compare(scenario, ["tariff:peak"], variants=variants, replay=False)
    usual = comparison.entries["none"]
    for label, rows in comparison.groups.groupby("policy"):
        entry = comparison.entries[label]
        assert rows["tolls_paid_money"].sum() == approx(entry["toll_revenue_money"])
        gains = rows["gain_money"] @ rows["vehicles"]
        revenue = entry["toll_revenue_money"] - usual["toll_revenue_money"]
        assert gains + revenue == approx(entry["saving_money"], abs=15)
        assert rows["vehicles_worse_off"].sum() == approx(entry["vehicles_worse_off"])
        assert entry["refund_money"] == approx(revenue / 9000)
    assert len(comparison.groups) == 8


def test_the_mean_of_the_minutes_would_give_the_opposite_answer():
    comparison = compare(SMALL, ["tariff:peak"], replay=False)
    solo = comparison.summary()["groups"][2]
    lowest, *_, highest = parts = solo["levels"]
    assert sum(it["vehicles"] * it["gain_money"] / it["value_of_time"] for it in parts) < 0
    assert lowest["gain_money"] < 0 < solo["gain_money"] < highest["gain_money"]
    assert comparison.groups["gain_at_highest_value_money"][2] == highest["gain_money"]


def test_people_and_their_hours():
    result = verify(PRICED, engine="vector")
    agents = result.agents
    people = agents["weight"] * agents["group"].map({1: 1, 2: 2})
    by_facility = people.groupby(agents["facility"]).sum()[["main", "Express"]]
    assert result.facilities["people"].tolist() == approx(by_facility.tolist())
    hours = people @ (agents["predicted_arrival_min"] - agents["departure_min"]) / 60
    assert result.summary()["person_hours"] == approx(hours, rel=1e-3)
    assert result.summary()["vehicles_diverted"] == 0


def test_the_cap_is_mentioned_only_if_it_is_reached():
    def said(highest):
        scenario = vary(PRICED, {f"{LANE}.max_toll": highest, f"{LANE}.free_for": "none"})
        return " ".join(findings(compare(scenario, ["none"], replay=False)))

    assert re.search(r"reaches its cap between \S+ and \S+, .* slows .* as little as \d+", said(2))
    assert "its cap" not in said(500)


def test_the_cautions_on_a_priced_lane():
    assert solve(PRICED).cautions == [str(REAL_DRIVERS)]
    assert "All who pay for Express have one value" in solve(PRICED.without_spread).cautions[1]
    assert not solve(vary(PRICED, {f"{LANE}.groups": "Carpool"}), "tariff:peak").cautions
    table = sweep(PRICED, {f"{LANE}.lanes": [0, 1]}, replay=False, jobs=1)
    assert [str(REAL_DRIVERS) in str(caution) for caution in table["caution"]] == [False, True]
    assert table["lanes_highest_toll_min"].tolist() == approx([0, 24])
    assert table["lanes_vehicles"].tolist() == approx([0, solve(PRICED).facilities["vehicles"][1]])


def test_a_conversion_in_the_terminal_and_the_files(qrpsim, save, tmp_path):
    path = save(to_toml(SMALL), "small.toml")
    run = (
        "compare",
        path,
        "--policy",
        "none",
        "--no-replay",
        "--first-day",
        "--verbose",
        "--out",
        "out",
    )
    status, out, errors = qrpsim(*run, "--variant", f"name=Convert; {CONVERT}")
    assert status == 0
    assert "work zone" not in errors
    assert re.search(r"#1 +Main road .*\n +Express .* \$8\.00", out)
    assert re.search(r"#1 +Solo .*\n +Carpool +1,350 +\$0 ", out)
    assert len(pd.read_csv(tmp_path / "out" / "groups.csv")) == 4
    by_time = pd.read_csv(tmp_path / "out" / "facilities.csv").query("facility == 'Express'")
    assert [by_time["toll_money"].min(), by_time["speed_km_h"].max()] == approx([0.5, 100])


@pytest.mark.slow
def test_the_report_and_every_figure_of_a_comparison():
    name = "<b>Fast</b>"
    changes = CONVERT.replace("Express", name)
    comparison = compare(SMALL, ["tariff:peak"], variants=changes, agents=800, engine="vector")
    html = page(comparison)
    assert name not in html
    assert "with a dynamic toll of $0.50 to $8.00" in html
    assert "Gain of those who value time least" in html
    assert "no car-pool or other managed lanes" not in html
    assert len(figures.plot_facilities(comparison).axes) == 9


def test_a_variant_may_not_change_the_spread():
    for change in ("value_of_time_spread=0.5", "group.Solo.value_of_time_spread=0"):
        with pytest.raises(InputError, match="value_of_time_spread differs"):
            compare(SMALL, [], variants=change)


def test_changes_to_the_lanes():
    def lanes(changes):
        return vary(EXPRESS, changes).managed_lanes[0]

    assert lanes({"lane_capacity_veh_h": 2100}).lane_capacity == 35
    own = vary(EXPRESS, {f"{LANE}.lane_capacity_veh_h": 1800})
    assert vary(own, {"lane_capacity_veh_h": 2100}).managed_lanes[0].lane_capacity == 30
    assert lanes({"capacity_scale": 1.1}).lane_capacity == 30
    assert lanes({f"{LANE}.lane_capacity_veh_h+=": 60}).lane_capacity == 31
    assert lanes({f"{LANE}.free_for": "none"}).free_for == ()
    assert lanes({"managed_lanes.*.toll*=": 3}).toll == 1.5
    in_minutes = lanes({f"{LANE}.toll_min": 2, f"{LANE}.max_toll_min": 9})
    assert (in_minutes.toll, in_minutes.max_toll) == (0, None)
    with pytest.raises(InputError, match=r"give their lanes\. To change one .* 'Express'"):
        lanes({"managed_lanes.Expres.toll": 2})


@pytest.mark.parametrize(("key", "factor"), [("amount_per_km", 1), ("amount_per_mile", 1.609344)])
def test_a_tariff_by_distance_in_the_scenario_and_in_a_table(key, factor, save):
    band = {"from": "00:00", "to": "24:00", key: 0.2 * factor}
    in_file = solve(with_tariff(bands=[band], free_for=["Carpool"]), "tariff:peak")
    table = save(f"from,to,{key},free_for\n00:00,24:00,{0.2 * factor},Carpool")
    for result in (in_file, solve(SMALL, tolls=table)):
        summary = result.summary()
        assert summary["toll_revenue_money"] == approx(0.2 * 0.85 * summary["vehicle_km"])
        assert result.solution.tolls_paid_by(1) == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from,to,amount,free_for\n07:00,08:00,1,Solo\n08:00,09:00,1,", "same groups on every row"),
        ("from,to,amount,free_for\n07:00,08:00,1,Bus", "row 2: free_for: .*Bus"),
        ("from,to,amount_per_km\n07:00,08:00,n/a", "row 2: amount_per_km = 'n/a'"),
        ("from,to,amount,only_for\n07:00,08:00,1,Solo", "only_for is for breakpoints"),
        ("from,to,amount,amount_per_km\n07:00,08:00,1,1", "keep one of them"),
        ("from,to,amount_per_km,place\n07:00,08:00,1,ramp", "charged on the mainline"),
        (
            "place,ramp,time_min,amount,facility,only_for\nramp,1,0,1,Express,2\nramp,1,9,1,Express,2",
            "add rows for the others",
        ),
    ],
)
def test_a_table_that_is_unclear_about_who_pays_what_is_refused(table, message, save):
    with pytest.raises(InputError, match=message):
        solve(PRICED, tolls=save(table))


@pytest.mark.slow
def test_a_fit_finds_the_general_lanes_capacities_from_counts_of_all_the_lanes():
    road, changes = with_planted_heads(0)
    groups = [{"beta": 1, "share": 0.88, "value_of_time_spread": 0.85}, {"beta": 1, "share": 0.12}]
    lanes = [{"name": "Pool", "lanes": 1, "groups": [2]}]
    # With the car pools on top of its usual traffic, the main road still has both of its jams.
    given = vary(road | {"group": groups, "managed_lanes": lanes}, {"demand_scale": 1 / 0.88})
    truth = solve(vary(given, changes)).solution
    assert truth.vehicles_by_facility[1].sum() > 500
    speeds, counts = readings(truth, 0)
    result = fit(given, speeds=speeds, counts=counts, agents=800)
    assert [group.value_of_time_spread for group in result.scenario.groups] == [0.85, None]
    heads = list(result.scenario.active_bottlenecks)
    assert len(heads) == 2
    assert result.scenario.capacity[heads] == approx(truth.scenario.capacity[heads], rel=0.02)


@pytest.mark.slow
def test_the_range_of_a_toll_tries_a_spread():
    plain = fit(SMALL.without_spread, delay=15, at="08:30", agents=500).scenario
    ranges = compare(plain, ["tariff:peak"], ranges=True, replay=False).ranges
    with_spread = compare(replace(plain, value_of_time_spread=0.85), ["tariff:peak"], replay=False)
    assert ranges.savings[SPREAD]["tariff:peak"] == approx(with_spread.policies["saving_min"][0])


@pytest.mark.slow
def test_a_tariff_is_designed_on_top_of_the_lanes_toll():
    result = design(PRICED, steps=1, common=True, agents=800, engine="vector", time_limit=20)
    assert result.passed
    assert result.saving > 0


@pytest.mark.parametrize(
    ("heading", "amount", "per"),
    [("Rate per mile", 0.25, "mile"), ("Toll ($/km)", 0.25, "km"), ("Cents per mile", 25, "mile")],
)
def test_the_usual_headings_for_a_toll_by_distance(heading, amount, per, save):
    result = solve(SMALL, tolls=save(f"From,To,{heading}\n07:00,09:00,{amount}"))
    (band,) = result.scenario.tariffs[-1].bands
    assert (band.amount, band.per) == (0.25, per)


def test_a_replay_solves_the_dynamic_toll_under_its_own_table(save):
    table = save("from,to,amount_per_km\n08:00,09:00,0.3")
    result = verify(PRICED, tolls=table, engine="vector", agents=1500)
    again = replay(PRICED, result.agents, tolls=table, transition=1, engine="vector")
    assert again.toll_revenue == approx(result.replay.toll_revenue)


def test_the_notes_on_a_tariff_take_in_the_lanes():
    result = verify(PRICED, "tariff:peak", engine="vector")
    trips = result.replay.trips
    charged_at_top = result.controls.tolls[Place("ramp", 1)](trips.schedule.departure)
    share = charged_at_top @ (trips.schedule.weight * trips.schedule.ramp) / trips.toll_revenue
    assert f"{share:.0%} of all the revenue under" in " ".join(notes(result.solution))
    replaced = solve(PRICED, tolls=result.tolls).solution
    assert "breakpoints on Express, which replace its own toll" in " ".join(notes(replaced))


def test_a_reward_on_the_lanes_draws_people_from_far_outside_the_peak():
    document = to_document(SMALL)
    band = {"from": "02:00", "to": "03:00", "amount": -15}
    document["managed_lanes"] = [{"name": "Express", "lanes": 1, "bands": [band]}]
    document["tariff"] = [
        {"name": "idle", "bands": [{"from": "16:00", "to": "17:00", "amount": 20}]}
    ]
    alone, on_a_wider_grid = solve(document), solve(document, "tariff:idle")
    assert alone.toll_revenue == approx(on_a_wider_grid.toll_revenue, rel=0.01)
    assert alone.toll_revenue < -1000


def test_the_figures_predicted_and_simulated_costs_are_in_the_same_minutes():
    result = verify(SMALL, "tariff:peak", engine="vector")
    by_ramp = result.costs.assign(
        total=result.costs["simulated_cost_min"] * result.costs["vehicles"]
    )
    sums = by_ramp.groupby("ramp")[["total", "vehicles"]].sum()
    levels_drawn = [
        line.get_ydata()[0]
        for ax in result.plot().axes
        for line in ax.lines
        if len(line.get_ydata()) == 2 and line.get_linewidth() == 3
    ]
    assert levels_drawn == approx((sums["total"] / sums["vehicles"]).tolist(), abs=0.1)


def test_the_demand_that_an_elasticity_leaves_can_be_saved():
    scenario = solve(vary(SMALL, {"elasticity": 0.5}), "tariff:peak").solution.scenario
    for again in (load_scenario(to_document(scenario)), scenario.without_spread):
        assert again.by_group(again.demand) == approx(scenario.by_group(scenario.demand))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("toll=4; target_veh_h=0", "a flat toll of $4.00 on Express"),
        ("toll=4", "a dynamic toll of $4.00 to $8.00 and a target of 1,600 an hour on Express"),
        ("lanes=0", "the removal of Express"),
        ("groups=Carpool", "entry for Carpool on Express"),
        ("free_for=none", "no exemptions on Express"),
    ],
)
def test_a_change_to_the_lanes_in_words(changes, words):
    keys = {f"{LANE}.{key}": value for key, value in parse_changes(changes).items()}
    assert differences_in_words(PRICED, vary(PRICED, keys)) == words


def test_a_group_that_is_exempt_and_barred_gets_a_notice(caplog):
    lanes = {"name": "Express", "lanes": 1, "groups": ["Solo"], "free_for": ["Carpool"]}
    load_scenario(to_document(SMALL) | {"managed_lanes": [lanes]})
    assert "'Carpool' is under free_for but not under groups" in caplog.text


def test_variants_that_the_same_words_would_describe_go_by_their_labels():
    changes = [f"{CONVERT}; {LANE}.access_min={minutes}" for minutes in (0.5, 2)]
    comparison = compare(SMALL, [], variants=changes, replay=False)
    assert len({case_in_words(comparison, label) for label in comparison.roads}) == 2


def test_the_figure_of_the_revenue_has_the_caution_and_no_key_for_other_traffic():
    def words(scenario):
        figure = figures.plot_policies(compare(scenario, ["tariff:peak"], replay=False))
        return " ".join(text.get_text() for text in figure.findobj(Text))

    assert "Real drivers pay more" in words(PRICED)
    assert "other traffic" not in words(PRICED)
    assert "Real drivers pay more" not in words(SMALL)
