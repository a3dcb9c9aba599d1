"""Tables in the shapes in which authorities and other tools publish them. All are made up."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from experiments import InputError, compare, load_scenario, replay, solve, vary
from tests.sentences import findings

TABLES = Path(__file__).parent / "published"


@pytest.fixture(autouse=True)
def _beside_the_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(TABLES, tmp_path, dirs_exist_ok=True))


def paid(tolls):
    return replay("road.toml", "car.csv", tolls=tolls).toll_revenue


@pytest.mark.parametrize(
    ("file", "amount"),
    [
        ("shared-pm", 0),
        ("cents-heading", 2.5),
        ("dotted-times", 4.1),
        ("two-ranges", 4.1),
        ("shared-ampm-hours", 3),
        ("midnight-noon", 4),
        ("named-periods", 9),
        ("kroner", 28),
        ("cents-amount", 0.75),
        ("dollar-heading", 40),
    ],
)
def test_what_a_car_at_a_quarter_past_eight_pays(file, amount):
    assert paid(f"{file}.csv") == approx(amount)


@pytest.mark.parametrize(
    ("times", "pays"),
    [
        ("8-1 p.m.", True),
        ("8am-9", True),
        ("11-9 a.m.", True),
        ("8-9 p.m.", False),
        ("7 to noon", True),
        ("7 to midnight", False),
        ("07:00-7:30 pm", True),
        ("4-7 pm and 8-9 am", True),
    ],
)
def test_one_half_of_the_day_for_both_ends(times, pays):
    assert paid(pd.DataFrame({"Time": [times], "Toll": ["$1"]})) == pays


def test_one_half_of_the_day_in_two_columns():
    assert paid(pd.DataFrame({"From": ["3:30"], "To": ["6:30 p.m."], "Toll": ["$1"]})) == 0


@pytest.mark.parametrize(
    ("heading", "cell", "amount"),
    [("Amount (cents)", "250", 2.5), ("Toll (¢)", "75¢", 0.75), ("Toll (s)", "90", 1.5)],
)
def test_a_tolls_unit_is_converted(heading, cell, amount):
    assert paid(pd.DataFrame({"from": ["8:00"], "to": ["9:00"], heading: [cell]})) == approx(amount)


def test_another_currency_in_a_heading_gets_a_notice(caplog):
    paid("dollar-heading.csv")
    assert "the amounts are in 'HK$'" in caplog.text


def test_day_flags_are_two_timetables():
    with pytest.raises(InputError, match=r"'monday' sorts the rows .* --where monday=1"):
        paid("day-flags.csv")


def test_a_column_of_the_ramps_own_names_is_the_ramp(caplog):
    result = replay("two-gantries.toml", "four-cars.csv", tolls="gantries.csv")
    assert result.summary()["replay"]["toll_revenue_money"] == approx(4)
    assert "ramp from 'Gantry'" in caplog.text
    cars = pd.DataFrame({"ramp": [1], "departure": ["7:15"], "Via": ["Outer"]})
    with pytest.raises(InputError, match="'ramp' and 'Via' name different ramps"):
        replay("two-gantries.toml", cars)


def test_a_links_own_time_is_not_the_time_to_the_destination():
    with pytest.raises(InputError, match="each link's own time or the time to the destination"):
        load_scenario("link-times.toml")
    table = pd.read_csv("link-times.csv").assign(minutes_to_destination=[16, 12, 5])
    road = {"ramp": table, "schedule_cost": {"early": 0.3, "late": 0.3}}
    assert solve(road).social_cost == approx(71_400)


def test_a_capacity_beside_lanes_could_be_a_lanes():
    with pytest.raises(InputError, match="could be a lane's"):
        load_scenario("per-lane.toml")


def test_ids_are_no_weights():
    result = replay("road.toml", "vehicle-ids.csv")
    assert (result.agents["weight"].sum(), round(result.social_cost)) == (50, 894)
    with pytest.raises(InputError, match="as ids do"):
        replay("road.toml", pd.read_csv("vehicle-ids.csv").rename(columns={"vehicle": "vehicles"}))


@pytest.mark.parametrize("file", ["counts-5-minutes.csv", "counts-dated.csv"])
def test_counts_by_five_minutes(file, caplog):
    agents = replay("road.toml", file).agents
    assert (agents["weight"].sum(), agents["queue_min"].max()) == approx((1200, 5), abs=0.02)
    assert "3 rows, 1,200 vehicles from 'Flow (Veh/5 Minutes)', 07:50 to 08:05" in caplog.text


def test_two_dates_are_refused():
    Path("two.csv").write_text(
        Path("counts-dated.csv").read_text().replace("12/2024 08", "13/2024 08")
    )
    with pytest.raises(InputError, match="one day at a time"):
        replay("road.toml", "two.csv")


def test_periods_that_end_at_44_leave_no_hole():
    result = replay("road.toml", "counts-15-minutes.csv")
    assert (result.agents["weight"].sum(), result.social_cost) == approx((2700, 64_125))
    assert result.agents["queue_min"].max() == approx(0, abs=1e-6)


def counts(heading):
    return pd.read_csv("counts-5-minutes.csv").rename(columns={"Flow (Veh/5 Minutes)": heading})


def test_a_rate_by_the_hour_is_converted():
    assert replay("road.toml", counts("Volume (veh/h)")).agents["weight"].sum() == approx(100)
    with pytest.raises(InputError, match="each row needs its end"):
        replay("road.toml", counts("Volume (veh/h)").drop(columns="until"))


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("Antal", "could count vehicles"),
        ("Flow", "a count or a rate"),
        ("Vehicles per lane", "is per lane"),
    ],
)
def test_counts_that_are_not_understood_are_never_ignored(heading, message):
    with pytest.raises(InputError, match=message):
        replay("road.toml", counts(heading))


@pytest.mark.parametrize("file", ["minutes-of-day-renamed.csv", "seconds-of-day.csv"])
def test_times_of_day_under_departure_min_get_a_notice(file, caplog):
    replay("road.toml", file)
    assert "departure_min counts from the preferred arrival, 08:30" in caplog.text
    assert "after midnight it would be 07:50" in caplog.text


def test_a_column_in_another_unit_is_not_to_be_renamed():
    with pytest.raises(InputError, match="not from midnight; convert") as refusal:
        replay("road.toml", "minutes-of-day.csv")
    assert "meant to be it" not in str(refusal.value)


def test_a_header_that_is_not_understood_is_still_a_header():
    with pytest.raises(InputError, match=r"header in row 1 .*not recognised: 'Påfart', 'Avgång'"):
        replay("road.toml", pd.DataFrame({"Påfart": [1], "Avgång": ["07:30"]}))


@pytest.mark.parametrize(
    "command",
    ["verify two-gantries.toml --tolls shoulders.csv", "solve fw.toml --tolls gantry.csv"],
)
def test_the_advice_on_a_table_of_tolls_works_as_given(qrpsim, command):
    status, out, notices = qrpsim(*shlex.split(command))
    advice = re.search(r"--transition\s+\d+", out + notices)[0]
    assert (status, "[[tariff]]" in out + notices) == (1, False)
    assert qrpsim(*shlex.split(f"{command} {advice}"))[0] == 0


def test_a_transition_needs_a_table_of_tolls():
    with pytest.raises(InputError, match="has its own transition_min"):
        solve("peak-tariff", "tariff:peak", transition=5)


def test_ramps_are_numbered_from_one():
    with pytest.raises(InputError, match="no ramp 0; they are numbered 1 to 3"):
        vary("three-ramps", {"ramp.0.capacity_veh_h": 1})


def test_the_delay_of_a_whole_trip_leads(qrpsim):
    command = (
        "compare fw.toml --policy none --policy ramp-meter --tolls peak.csv --variant lane.toml"
    )
    summary = json.loads(qrpsim(*command.split(), "--engine", "vector", "--json")[1])
    cases = [*summary["policies"], *summary["variants"]]
    assert [it["longest_queue_min"] for it in cases] == approx([13.5, 19.1, 12, 3.7], abs=0.05)
    assert [it["worst_delay_min"] for it in cases] == approx([18.9, 19.1, 18.5, 11.9], abs=0.05)
    for case in cases:
        for key in ("worst_delay_min", "mean_delay_min"):
            assert case["replay"][key] == approx(
                case[key], abs=case["replay"]["time_tolerance_s"] / 60
            )


def test_the_same_tolls_have_the_same_losers():
    comparison = compare("fw.toml", ["dso", "pbp:1"], engine="vector")
    assert comparison.policies["vehicles_worse_off"].tolist() == [4044, 4044]


def test_no_policy_alone_is_confirmed_in_words():
    text = " ".join(" ".join(findings(compare("three-ramps", ["none"], agents=100))).split())
    assert "none closed-form matches" in text
