"""Elastic demand, against the worked cases and a root-finder."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

from analytics.problem.options import Options
from analytics.problem.policy import Policy
from experiments import compare, solve, sweep, vary, verify, way_home
from experiments.runs.pipeline import pipeline
from experiments.runs.settings import Settings
from experiments.text.assumptions import left_out
from tests.sentences import findings

ONE, EXITS = (vary(name, {"elasticity": 0.5}) for name in ("single-bottleneck", "exits"))


def toll(start, end, minutes=10):
    return pd.DataFrame({"from": [start], "to": [end], "toll_min": [minutes]})


def test_the_worked_cases_on_one_bottleneck():
    tolls, wider = [toll("06:00", "11:00"), toll("08:00", "08:55")], {"ramp.1.capacity_veh_h": 5400}
    comparison = compare(ONE, ["none"], tolls=tolls, variants=[wider])
    table = pd.concat([comparison.policies, comparison.variants])
    assert comparison.passed
    assert table["vehicles"].tolist() == approx([3600, 3335.63, 3483.66, 3838.87], abs=0.01)
    assert table["saving_min"].tolist() == approx([0, 4803.9, 14_002.2, 25_797.9], abs=0.1)
    assert table["vehicles_change"].tolist() == approx([0, -264.37, -116.34, 238.87], abs=0.01)
    # With fixed demand a flat toll does nothing, and half as much capacity again saves a third.
    at_fixed_demand = table["saving_at_fixed_demand_min"].to_numpy()
    assert at_fixed_demand[[1, 3]] == approx([0, 3600 * 24 / 3], abs=0.5)
    # Those who stop were among those who drove.
    assert table["vehicles_worse_off"].tolist() == [0, 3600, 3600, 0]
    text = " ".join(findings(comparison))
    assert re.search(r"\b260 trips[^.]*\b7\.3%[^.]*lost", text)
    assert re.search(r"back 10%.*\b240 trips[^.]*\b6\.6%[^.]*drawn", text)


def test_the_worked_cases_on_exits():
    wider = "ramp.Mill Lane.capacity_veh_h=7200"
    comparison = compare(EXITS, ["tariff:peak", "dso"], variants=[wider], engine="vector")
    table = pd.concat([comparison.policies, comparison.variants])
    assert comparison.passed
    assert table["vehicles"].tolist() == approx([13_384, 14_195, 14_322], abs=2)
    assert table["saving_min"].tolist() == approx([13_016, 25_001, 8_979], rel=0.002)


@pytest.mark.parametrize("elasticity", [0.1, 1, 6])
def test_a_flat_toll_meets_the_demand_curve_where_a_root_finder_says(elasticity):
    def excess(vehicles):
        return 3600 * np.exp(-elasticity * (0.4 * vehicles / 60 + 20 - 34) / 54) - vehicles

    result = verify(vary(ONE, {"elasticity": elasticity}), tolls=toll("05:00", "12:00"))
    assert result.passed
    assert result.summary()["vehicles"] == approx(brentq(excess, 0, 3600), abs=0.01)
    assert result.agents["weight"].sum() == approx(result.summary()["vehicles"])
    assert result.replay.social_cost == approx(result.social_cost, rel=1e-3)
    assert result.scenario.demand.sum() == 3600


def test_where_the_qrp_holds_the_optimal_toll_changes_no_demand():
    result = solve(vary("three-ramps", {"elasticity": 1}), "dso")
    assert (result.method, result.summary()["vehicles"]) == ("closed-form", approx(6700))
    assert result.social_cost == approx(109_700)


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        ("six-ramps", "dso"),
        ("six-ramps", "rm"),
        ("late-penalty", "ramp-toll:2"),
        ("peak-tariff", "tariff:peak"),
        (way_home("late-penalty"), "dso"),
    ],
)
def test_it_works_around_any_method(scenario, policy):
    result = verify(vary(scenario, {"elasticity": 0.5}), policy, engine="vector")
    assert result.failures == []
    assert result.summary()["vehicles_change"] != approx(0, abs=0.5)
    assert result.controls.meters == solve(scenario, policy).controls.meters


@pytest.mark.parametrize("scenario", [ONE, EXITS])
def test_only_the_check_of_demand_sees_trips_that_should_have_been_lost(scenario):
    road = solve(scenario, tolls=toll("05:00", "12:00")).scenario
    fixed = solve(replace(road, elasticity=0), "tariff:tolls").solution
    wrong = replace(fixed, response=solve(road, "tariff:tolls").solution.response)
    settings = Settings(Options(), engine="vector")
    verdict = pipeline(road, Policy.of("tariff:tolls", road), settings, solution=wrong).verdict
    for checks in (verdict.agents, verdict.flow):
        assert [name for name, check in checks.items() if not check.passed] == ["demand"]


def test_demand_that_does_not_settle_is_no_equilibrium(monkeypatch):
    monkeypatch.setattr("analytics.demand._MOST_SOLUTIONS", 1)
    assert not solve(ONE, tolls=toll("05:00", "12:00")).converged


def test_in_a_sweep_each_point_is_its_own_baseline(caplog):
    table = sweep(
        ONE, {"ramp.1.capacity_veh_h": [3600, 5400]}, tolls=toll("05:00", "12:00"), jobs=1
    )
    assert table["vehicles"].tolist()[::2] == [3600, 3600]
    assert (table["vehicles"][1::2] < 3400).all()
    assert "each point is its own baseline" in caplog.text


def test_what_is_left_out_follows_the_scenario():
    assert "Everyone drives" in left_out(vary(ONE, {"elasticity": 0}))[0]
    assert "elasticity of 0.5" in left_out(ONE)[0]
    assert "one destination" not in " ".join(left_out(EXITS))
