"""Growth, alone and held back by an elasticity."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

from experiments import InputError, compare, load_scenario, solve, sweep, vary, verify, way_home
from experiments.files.scenario.scenario_file import to_document
from tests.sentences import findings

FUTURE = vary("parallel", {"growth": 1.2, "elasticity": 0.5})
ALONE = replace(FUTURE, parallel_roads=())
FLAT_TOLL = pd.DataFrame({"from": ["03:00"], "to": ["13:00"], "toll_min": [10]})


@pytest.mark.parametrize("example", ["three-ramps", "exits"])
def test_with_no_elasticity_it_only_scales_the_demand(example):
    grown, scaled = (solve(vary(example, {key: 1.3})) for key in ("growth", "demand_scale"))
    assert grown.social_cost == approx(scaled.social_cost)
    assert grown.scenario.ramps == load_scenario(example).ramps


def test_the_worked_values():
    summary = verify(FUTURE, engine="vector").summary()
    assert summary["replay"]["failures"] == []
    assert summary["vehicles"] == approx(23_984, rel=0.002)
    assert summary["vehicles_diverted"] == approx(1580, rel=0.01)
    compared = compare(ALONE, ["none", "tariff:peak"], engine="vector")
    none, toll = compared.summary()["policies"]
    assert compared.passed
    assert (none["vehicles"], none["worst_delay_min"]) == approx((23_670, 35.0), rel=0.002)
    assert toll["saving_min"] == approx(66_100, rel=0.01)
    # The trips that a toll loses are counted from those that would travel without it.
    assert (none["vehicles_change"], none["saving_min"]) == (0, 0)
    assert toll["vehicles_change"] == approx(toll["vehicles"] - none["vehicles"], abs=0.01)
    assert toll["vehicles_held_back"] == approx(1.2 * 21_100 - none["vehicles"], abs=0.01)
    assert toll["vehicles_worse_off"] + toll["vehicles_better_off"] <= none["vehicles"] + 0.01
    assert f"{round(none['vehicles'], -3):,.0f} travel" in " ".join(findings(compared))


def test_on_one_bottleneck_it_settles_where_a_root_finder_says():
    """A trip costs 10 minutes, and 0.4 of the length of the peak. Today that is 34 in all."""

    def settled(toll):
        def on_the_curve(vehicles):
            return 1.5 * 3600 * np.exp(-0.5 * (10 + 0.4 * vehicles / 60 + toll - 34) / 54)

        return brentq(lambda vehicles: on_the_curve(vehicles) - vehicles, 0, 6000)

    future = vary("single-bottleneck", {"growth": 1.5, "elasticity": 0.5})
    compared = compare(future, ["none"], tolls=FLAT_TOLL, engine="vector")
    table = compared.policies
    assert compared.passed
    assert table["vehicles"].tolist() == approx([settled(0), settled(10)], abs=0.05)
    # Each trip that is lost takes W / elasticity of surplus with it, and the rest pay the toll.
    saving = 10 * settled(10) - 108 * (settled(0) - settled(10))
    assert table["saving_min"][1] == approx(saving, abs=2)
    assert table["saving_at_fixed_demand_min"].tolist() == approx([0, 0], abs=2)


def test_a_flat_toll_at_the_baselines_demand_saves_nothing_under_logit():
    (entry,) = compare(ALONE, [], tolls=FLAT_TOLL, replay=False).summary()["policies"]
    error = entry["accuracy"]["social_cost_error_min"]
    assert entry["saving_at_fixed_demand_min"] == approx(0, abs=error)
    assert entry["saving_min"] > 10 * error


def test_a_variant_keeps_the_growth(caplog):
    wider = to_document(vary(ALONE.without_growth, {"ramp.Mill Lane.lanes": 4}))
    compared = compare(ALONE, [], variants=[wider, "ramp.Mill Lane.lanes=4"], replay=False)
    as_file, as_change = compared.variants["saving_min"]
    assert as_file == approx(as_change)
    assert "takes the scenario's 1.2" in caplog.text
    for change, message in (("growth=1.3", "--set growth"), ("elasticity=1", "held back")):
        with pytest.raises(InputError, match=message):
            compare(ALONE, [], variants=f"{change}; ramp.Mill Lane.lanes=4", replay=False)


def test_it_is_saved_only_where_it_is_used_and_is_not_counted_twice():
    assert "growth" not in to_document(load_scenario("jam"))
    with_trips = load_scenario("exits").with_demand(load_scenario("exits").demand)
    for scenario, today in (
        (vary(with_trips, {"growth": 2}), with_trips.demand.sum()),
        (way_home(vary("three-ramps", {"growth": 2})), 6700),
    ):
        again = load_scenario(to_document(scenario))
        assert again.demand == approx(2 * scenario.without_growth.demand)
        assert again.without_growth.demand.sum() == approx(today)


def test_a_sweep_of_growth_holds_more_and_more_back(caplog):
    table = sweep(ALONE, {"growth": [1, 1.2, 1.4]}, replay=False, jobs=1)
    held_back = 21_100 * table["growth"] - table["vehicles"]
    assert held_back[0] == approx(0, abs=0.01)
    assert 1000 < held_back[1] < held_back[2] / 1.5
    assert "own baseline" not in caplog.text


def test_the_advice_on_more_traffic_works_when_it_is_followed(qrpsim):
    run = "compare", "exits", "--policy", "none", "--no-replay", "--set"
    out = " ".join(qrpsim(*run, "demand_scale=2")[1].split())
    assert "--set growth=2 --set elasticity=0.5 in place of your changes to demand" in out
    assert "that, add --set elasticity=0.5." in " ".join(qrpsim(*run, "growth=2")[1].split())
    assert "growth=" not in qrpsim(*run, "ramp.2.demand*=6")[1]
    _, out, _ = qrpsim(*run, "growth=2", "--set", "elasticity=0.5", "--verbose")
    assert "With more traffic" not in out
    assert "At what they would then cost" in " ".join(out.split())
    assert "set growth in its place" in qrpsim(*run, "demand_scale=2;elasticity=0.5")[2]
