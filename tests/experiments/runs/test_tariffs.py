"""Money and the user's own tolls, from the file to the answer."""

import json
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from experiments import InputError, compare, load_scenario, solve, verify
from experiments.examples import EXAMPLES
from experiments.text.notes import notes
from tests.corridors import compared, solved
from tests.sentences import findings

pytestmark = pytest.mark.slow

VICKREY = EXAMPLES["single-bottleneck"].read_text()
DOLLARS = f'value_of_time = 18\ncurrency = "$"\n{VICKREY}'
PEAK = "from,to,amount\n08:00,08:55,$3.00\n"
STOCKHOLM = """Time,Amount
06:00-06:29,15 kr
06:30-06:59,30 kr
07:00-08:29,45 kr
08:30-08:59,30 kr
09:00-09:29,20 kr
09:30-14:59,11 kr
"""


@pytest.fixture
def files(save):
    return save(DOLLARS, "road.toml"), save(PEAK, "peak.csv")


def test_money_in_the_summary():
    summary = compared("peak-tariff", ("none", "tariff:peak")).summary()["policies"][1]
    totals = [summary[f"{name}_money"] for name in ("social_cost", "toll_revenue", "saving")]
    assert totals == approx([143_915.9 / 3, 20_453.1 / 3, (156_750.8 - 143_915.9) / 3], abs=0.1)
    costs = [row["cost_money"] for row in summary["costs"][:3]]
    assert costs == approx([13.0569 / 2, 14.1214 / 3, 11.5637 / 5], abs=1e-4)
    assert "money" not in json.dumps(solved("three-ramps").summary())


@pytest.mark.parametrize("command", ["solve", "verify", "compare"])
@pytest.mark.usefixtures("no_painting")
def test_a_table_of_tolls_on_the_command_line(qrpsim, files, command):
    status, out, _ = qrpsim(command, files[0], "--tolls", files[1], "--json", "--out", "a")
    summary = json.loads(out).get("policies", [json.loads(out)])[-1]
    assert (status, summary["policy"]) == (0, "tariff:peak")
    assert summary["social_cost_min"] == approx(109_261.5, abs=0.2)
    files[1].unlink()
    assert solve("a/scenario.toml", "tariff:peak").social_cost == summary["social_cost_min"]


def test_tolls_csv_has_what_was_really_charged(qrpsim, files):
    out = qrpsim("verify", files[0], "--tolls", files[1], "--out", "a")[1]
    assert re.search(r"spread[^.]*\s1\sminute\b", out)
    tolls = pd.read_csv("a/tolls.csv").query("abs(time_min) < 100")
    assert tolls["time_min"].tolist() == [-60.5, -59.5, -5.5, -4.5]
    assert tolls["toll_min"].tolist() == [0, 10, 10, 0]


def test_a_table_joins_the_meters(files):
    result = verify(files[0], "ramp-meter", tolls=files[1])
    assert (result.policy, result.passed) == ("ramp-meter+tariff:peak", True)
    with pytest.raises(InputError, match="alone or with meters"):
        solve(files[0], "ramp-toll", tolls=files[1])


def test_stockholms_table_as_it_is_published(save):
    text = f'value_of_time = 120\ncurrency = "kr"\n{EXAMPLES["three-ramps"].read_text()}'
    result = verify(save(text, "road.toml"), tolls=save(STOCKHOLM))
    charged = result.agents.assign(clock=result.agents["departure_min"] + 8.5 * 60)
    assert result.passed
    assert set(charged.query("7 * 60 + 1 < clock < 8.5 * 60 - 1")["toll_min"]) == {22.5}


def test_who_still_loses_after_a_refund(save):
    # A flat $3 moves nobody: it costs everyone ten minutes, and the refund is the same ten.
    flat = save("from,to,amount\n6:00,11:00,3")
    comparison = compare(tomllib.loads(DOLLARS), [], tolls=flat, agents=300)
    (entry,) = comparison.summary()["policies"]
    counts = (
        "vehicles_worse_off",
        "mean_loss_min",
        "refund_min",
        "vehicles_worse_off_after_refund",
    )
    assert [entry[key] for key in counts] == approx([3600, 10, 10, 0], abs=1e-3)
    assert entry["saving_min"] == 0
    assert re.search(r"flat[^.]*nobody changes", " ".join(findings(comparison)))


def test_a_refund_is_worth_more_minutes_to_those_whose_time_is_cheap():
    comparison = compared("peak-tariff", ("none", "tariff:peak"))
    entry, scenario = comparison.summary()["policies"][1], comparison.scenario
    each = entry["toll_revenue_money"] / scenario.demand.sum()
    still = sum(row["vehicles"] for row in entry["losers"] if row["change_money"] > each)
    assert 0 < entry["vehicles_worse_off_after_refund"] == still < entry["vehicles_worse_off"]


def test_a_mainline_toll_that_falls_too_fast_gets_a_transition_that_works(qrpsim):
    text = EXAMPLES["peak-tariff"].read_text() + 'place = "bottleneck"\nramps = [1]\nscale = 3\n'
    Path("a.toml").write_text(text)
    status, _, err = qrpsim("verify", "a.toml", "--policy", "tariff:peak")
    assert status == 1
    assert re.search(r"the toll at bottleneck 1 falls too fast at 08:\d\d", err)
    Path("a.toml").write_text(text + re.search(r"transition_min = \d+", err)[0])
    assert qrpsim("verify", "a.toml", "--policy", "tariff:peak")[0] == 0


@pytest.mark.parametrize(
    ("scenario", "policy", "note", "given"),
    [
        ("six-ramps", "bottleneck-toll:6", "No toll", True),
        ("six-ramps", "bottleneck-toll:1", "No toll", False),
        ("peak-tariff", "ramp-toll", "reference value", True),
        ("peak-tariff", "ramp-toll", "$20.00 an hour", True),
        ("three-ramps", "ramp-toll", "reference value", False),
        ("three-ramps", "none", "a real on-ramp", True),
        ("three-ramps", "ramp-meter", "a real on-ramp", False),
    ],
)
def test_what_the_model_assumed_is_said(scenario, policy, note, given):
    assert (note in " ".join(notes(solved(scenario, policy).solution))) == given


def test_each_ramps_highest_flow():
    # The early half of Vickrey's peak leaves at capacity / (1 - early).
    assert solved("single-bottleneck").summary()["ramp_flows"] == [
        {"ramp": 1, "highest_flow_veh_h": approx(7200)}
    ]
    flows = solved("three-ramps", "ramp-meter").summary()["ramp_flows"]
    assert [row["highest_flow_veh_h"] for row in flows] == approx([2400, 1800, 1800])


def test_a_tariff_that_is_not_in_the_policy_changes_nothing():
    plain = load_scenario("three-ramps")
    assert solved("peak-tariff").solution.costs == approx(solve(plain).solution.costs)
