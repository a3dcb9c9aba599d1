"""The figures that a benefit-cost sheet needs, and what is said of jams and meters."""

import json
import re
import tomllib

import pytest
from pytest import approx

from analytics.check import replay_flow
from experiments.examples import EXAMPLES
from experiments.text.notes import notes
from qrpsim import compare, load_scenario, solve, sweep, vary
from tests.sentences import findings

pytestmark = pytest.mark.slow

POINTS = tomllib.loads(EXAMPLES["jam"].read_text())
del POINTS["jam_density_veh_km"]
WORK_ZONE = {"ramp.Ridge Road.share@06:00-07:30": 0.6}


def said(*arguments, **options):
    return " ".join(findings(compare(*arguments, replay=False, **options)))


def noted(*arguments):
    return " ".join(notes(solve(*arguments).solution))


def test_hours_and_distance():
    summary = solve(POINTS).summary()
    found = [summary[key] for key in ("vehicle_hours", "delay_hours", "vehicle_km")]
    assert found == approx([5057, 2439, 261_800], rel=2e-3)


def test_set_makes_a_change_the_baseline_and_a_year_multiplies(qrpsim):
    line = "compare jam --set demand_scale=1.1 --policy tariff:peak --days-a-year 250 --no-replay"
    (found,) = json.loads(qrpsim(*line.split(), "--json")[1])["policies"]
    grown = compare(vary("jam", {"demand_scale": 1.1}), ["tariff:peak"], replay=False).policies
    assert found["yearly_saving_money"] == approx(250 * grown.saving_min[0] / 3, rel=1e-6)


def test_growth_far_beyond_today_gets_a_caution():
    assert "elasticity" in said(POINTS, ["none"], variants=[{"demand_scale": 2}])
    assert "elasticity" not in said(POINTS, ["none"], variants=[{"demand_scale": 1.05}])


def test_an_incident_is_worse_than_a_work_zone_and_a_closed_road_has_only_a_first_day():
    closed = {"ramp.Ridge Road.share@07:00-07:10": 0}
    found = compare("jam", ["none"], variants=[WORK_ZONE, closed], replay=False, first_day=True)
    zone, shut = found.summary()["variants"]
    assert zone["saving_min"] == approx(357_800 - 458_900, rel=0.01)
    assert zone["first_day_saving_min"] < zone["saving_min"]
    assert shut.get("saving_min") is None
    assert shut["first_day_saving_min"] < 0


def test_a_band_is_a_key_of_a_sweep():
    (key,) = WORK_ZONE
    costs = sweep(POINTS, {key: [0.6, 1]}, replay=False, jobs=1).social_cost_min
    assert costs.tolist() == approx([407_400, 330_000], rel=3e-3)


def test_what_is_said_of_meters():
    assert "understate" in said(POINTS, ["responsive-meter"])
    text = said("jam", ["responsive-meter"])
    assert "understate" not in text
    assert "most held" in text
    slow = vary("jam", {"ramp.Airport.meter_veh_h": 400})
    assert re.search(r"meter[^.]* 170 minutes[^.]*Airport", noted(slow, "ramp-meter:Airport"))


def test_a_point_queue_that_cannot_fit_gets_the_line_to_add():
    assert "jam_density_veh_km = 118" in noted(POINTS)
    assert "jam_density" not in noted(vary(POINTS, {"demand_scale": 0.5}))


def test_a_jam_has_a_head_a_length_and_blocked_exits():
    summary = solve(load_scenario("jam")).summary()
    longest = max(summary["jams"], key=lambda jam: jam["longest_km"])
    assert (longest["ramp"], longest["longest_km"]) == (2, summary["longest_jam_km"])
    assert longest["blocked_exits"] == [2, 3, 4]


def test_a_road_just_under_capacity_may_jam_or_not():
    road = {
        "schedule_cost": {"early": 0.6, "late": 2.4},
        "logit_scale_min": 10,
        "capacity_drop": 0.2,
        "preferred_profile": [{"time": "07:00", "weight": 1}, {"time": "10:00", "weight": 1}],
        "ramp": [{"capacity_veh_h": 3600, "minutes_to_destination": 10, "demand": 10_000}],
    }
    result = solve(road)
    assert result.social_cost == approx(10 * 10_000, abs=result.solution.accuracy.social_cost_error)
    assert result.summary()["other_equilibrium"]["social_cost_min"] > 2 * result.social_cost
    assert replay_flow(result.solution.other).beyond(result.solution.other) == []
    assert "two equilibria" in " ".join(result.cautions)
    assert solve(vary(road, {"demand_scale": 0.9})).summary()["other_equilibrium"] is None
