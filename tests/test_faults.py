"""Numbers that once misled and inputs that once failed, each with its right value."""

import re
import tracemalloc
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import qrpsim
from experiments.figures import picture
from experiments.files.scenario.scenario_file import to_document
from experiments.text.notes import notes
from experiments.text.tables import methods_table
from experiments.text.terms import choice_terms
from qrpsim import Controls, InputError, Place, Toll, compare, replay, solve, vary, verify
from tests.sentences import findings

pytestmark = pytest.mark.slow

FAULTS = Path(__file__).parent / "faults"
JAM = FAULTS / "jam.toml"


def words(comparison):
    return " ".join(findings(comparison))


def test_a_replay_reports_its_own_agents_cost():
    early = replay(FAULTS / "one-logit.toml", FAULTS / "far-too-early.csv", engine="vector")
    assert early.social_cost == early.summary()["replay"]["trip_cost_min"] == approx(648_000)
    assert early.costs["simulated_cost_min"].item() == approx(180)


def test_with_the_same_departures_a_toll_is_a_transfer():
    agents = solve("exits").agents
    free, tolled = (replay("exits", agents, it, engine="vector") for it in ("none", "tariff:peak"))
    assert tolled.toll_revenue > 0
    assert tolled.social_cost == approx(free.social_cost)


def test_who_loses_goes_by_preferred_time():
    comparison = compare(JAM, ["none", "tariff:peak"], replay=False)
    entry = comparison.entries["tariff:peak"]
    assert (entry["worst_loss_min"], entry["worst_loss_money"]) == approx((8.6, 2.87), rel=0.004)
    worst = entry["worst_loss"]
    assert (worst["ramp"], worst["exit"], worst["group"]) == (5, 4, 1)
    assert "08:21" <= worst["preferred"] <= "08:25"
    counts = entry["vehicles_worse_off"], entry["vehicles_better_off"]
    assert counts == approx((12_100, 7_100), abs=150)
    text = words(comparison)
    assert re.search(r"worse off[^.]*\$2\.90[^.]*County line to Airport", text)
    assert "congestion costs" in text
    assert "what congestion costs" in choice_terms(comparison.scenario).social_cost
    assert re.search(r"revenue[^.]*County line[^.]*upstream end", text)
    (ax,) = qrpsim.figures.plot_winners(comparison).axes
    assert ax.dataLim.ymax == approx(entry["worst_loss_money"])


def test_the_worst_loss_is_that_of_logsums_worked_out_from_the_curves():
    comparison = compare("exits", ["tariff:peak"], replay=False)
    worst = comparison.changes["tariff:peak"].extreme(1)

    def logsum(solution):
        ramp, exit = solution.scenario.routes[worst.route]
        trip = solution.clock(Place("ramp", ramp)), solution.arrival(exit)
        tolls = solution.on_route(solution.tolls, worst.route)
        costs = solution.scenario.trip_cost(worst.group, *trip, tolls, worst.preferred)
        return -10 * np.log(np.trapezoid(np.exp(-costs / 10), trip[0]))

    tolled = comparison.results["tariff:peak"].solution
    assert worst.minutes == approx(logsum(tolled) - logsum(comparison.untolled.solution), abs=0.04)


@pytest.mark.parametrize(
    ("scenario", "variant", "message"),
    [
        ("exits", "ramp.Airport.meter_veh_h=10", "policy=ramp-meter:3"),
        ("exits", "tariff.peak.scale=2; demand_scale=2", "policy=tariff:peak"),
        ("exits", "ramp.Airport.capacity_veh_h=5400", "changes nothing"),
        ("exits", "lane_capacity_veh_h=1500", "plays no part"),
        ("exits", "elasticity=1", "changes nothing"),
        ("three-ramps", "logit_scale_min=10", "not the way people choose"),
        ("three-ramps", "schedule_cost.late=0.3", "not the way people choose"),
        ("three-ramps", "group.1.beta=0.9", "not the way people choose"),
    ],
)
def test_a_change_that_does_nothing_or_cannot_be_compared_is_refused(scenario, variant, message):
    with pytest.raises(InputError, match=message):
        compare(scenario, ["none"], variants=[variant])


def test_the_advice_switches_the_meter_on():
    variant = "ramp.Airport.meter_veh_h=600; policy=ramp-meter:3"
    (entry,) = compare("exits", [], variants=[variant], replay=False).summary()["variants"]
    assert (entry["meters"], entry["policy"]) == ([{"ramp": 3, "rate_veh_h": 600}], "ramp-meter:3")
    assert entry["saving_min"] < 0


def test_roads_are_described_as_they_are_and_have_no_share_of_the_best():
    comparison = compare("exits", ["none"], variants=["demand_scale=1.1"], replay=False)
    assert "#1 10% more traffic " in words(comparison)
    assert comparison.variants["share_of_best_gain"].isna().all()
    assert "best" not in words(comparison)


def test_a_mild_queue_is_fitted():
    fitted = qrpsim.fit("exits", FAULTS / "mild.csv")
    assert fitted.times["fitted_min"].max() - 18 == approx(1.4, abs=0.3)


def test_a_fit_far_under_the_observed_peak_gets_a_caution():
    fitted = qrpsim.fit("exits", FAULTS / "mild.csv")
    worse = tuple(row._replace(minutes=5 * row.minutes - 72) for row in fitted.scenario.observed)
    found = replace(fitted.solution, scenario=replace(fitted.scenario, observed=worse))
    assert "under half" not in " ".join(fitted.cautions)
    assert "under half" in " ".join(replace(fitted, _found=found).cautions)


def test_times_below_free_flow_give_a_fit_with_its_caution():
    fitted = qrpsim.fit(FAULTS / "light.toml", FAULTS / "below-free-flow.csv")
    assert re.search(r"below[^.]* 20\.0 [^.]*free flow", " ".join(fitted.cautions))


@pytest.mark.parametrize("change", [{"demand_scale": 2}, {"logit_scale_min": 0}])
def test_a_road_with_other_commuters_is_no_check(change):
    with pytest.raises(InputError, match=r"^road: "):
        verify("exits", road=vary("exits", change))


def test_varying_an_elastic_road_says_what_the_baseline_is(caplog):
    elastic = vary("exits", {"elasticity": 1})
    assert "own baseline" not in caplog.text
    vary(elastic, {"ramp.1.capacity_veh_h": 4000})
    assert "own baseline" in caplog.text


def test_a_variants_own_elasticity_is_honoured():
    wider = vary("exits", {"ramp.2.capacity_veh_h": 7200})
    comparison = compare(vary("exits", {"elasticity": 1}), [], variants=[wider], replay=False)
    assert comparison.variants["vehicles"].item() == 14_200


def test_the_first_rows_share_of_the_revenue_is_noted_only_if_it_was_not_named():
    assert any("upstream end" in note for note in notes(solve("exits", "tariff:peak").solution))
    named = pd.DataFrame({"ramp": [4], "from": ["07:00"], "to": ["08:00"], "amount": [3]})
    assert not any("upstream end" in note for note in notes(solve("exits", tolls=named).solution))


def workbook(path, cell, unworked):
    """A schedule whose second row has the given XML in its column `until`."""
    book = openpyxl.Workbook()
    for row in (["ramp", "departure_min", "weight", "until_min"], [1, -30, 1200, "=1"]):
        book.active.append(row)
    book.active["C2"].number_format = "#,##0_%"
    book.calculation.fullCalcOnLoad = unworked
    book.save(plain := path / "plain.xlsx")
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path / "book.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'<c r="D2".*?</c>', cell.encode(), old.read(name)))
    return path / "book.xlsx"


@pytest.mark.parametrize(
    ("cell", "unworked", "agents"),
    [
        ('<c r="D2"><f>IF(C2="",0,C2*0.2)</f><v></v></c>', False, None),
        ('<c r="D2"><f>B2+10</f><v>0</v></c>', True, None),
        ('<c r="D2"><f>B2+30</f><v>0</v></c>', False, 1200),
        ('<c r="D2" t="str"><f>T(B2)</f><v></v></c>', False, 1),
    ],
)
def test_a_formula_counts_only_with_its_saved_value(tmp_path, cell, unworked, agents):
    path = workbook(tmp_path, cell, unworked)
    if agents:
        weights = replay("single-bottleneck", path).agents["weight"]
        assert (len(weights), weights.sum()) == (agents, approx(1200))
    else:
        with pytest.raises(InputError, match=r"row 2: until_min = 'a formula with no saved value"):
            replay("single-bottleneck", path)


@pytest.mark.parametrize(("elasticity", "tolls"), [(2, "am15"), (1, "long26"), (1, "day30")])
def test_elastic_demand_settles_under_heavy_tolls(elasticity, tolls):
    road = vary("exits", {"elasticity": elasticity})
    result = verify(road, tolls=FAULTS / f"{tolls}.csv", engine="vector")
    assert result.failures == []
    assert result.social_cost > 0


def test_no_row_has_figures_from_a_solution_that_did_not_converge():
    comparison = compare("exits", ["tariff:peak"], time_limit=1e-6, replay=False)
    figures = ["social_cost_min", "worst_delay_min", "toll_revenue_min", "vehicles", "saving_min"]
    assert comparison.policies[figures].isna().all(axis=None)
    assert methods_table(comparison).rows[1] == ["#1", "logit", "DID NOT CONVERGE"]
    rows = qrpsim.sweep("exits", {"demand_scale": [1]}, time_limit=1e-6, jobs=1)
    assert rows[figures].isna().all(axis=None)


def test_a_profile_with_sharp_edges_verifies():
    assert verify(FAULTS / "vickrey.toml", engine="vector").failures == []


def test_a_replay_can_spread_its_steps():
    best = qrpsim.design("single-bottleneck", 1)
    sudden, spread = (
        replay("single-bottleneck", best.agents, tolls=best.tariff, transition=minutes)
        for minutes in (None, 1)
    )
    assert spread.relative_gap == approx(best.relative_gap, rel=1e-3)
    assert sudden.relative_gap > 0.2


def test_a_steep_cost_is_refused_or_fits_in_memory():
    with pytest.raises(InputError, match="pairs of a step and a preferred time"):
        solve(vary("exits", {"schedule_cost.late": 1000}))
    tracemalloc.start()
    assert solve(vary("exits", {"schedule_cost.late": 48})).converged
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 300e6


def test_the_queues_are_those_that_the_replay_met(tmp_path):
    lifted = verify("three-ramps", "ramp-meter", controls=Controls(), agents=300)
    assert lifted.queues.query("place == 'ramp'")["delay_min"].max() == 0
    added = verify("three-ramps", controls=Controls({0: 10}), agents=300)
    assert added.queues.query("place == 'ramp'")["delay_min"].max() > 10
    for result in (lifted, added):
        result.save(tmp_path)


@pytest.mark.parametrize(
    "given", [{"tolls": {Place("meter", 0): Toll([0, 1], [1, 1])}}, {"meters": {0: abs}}]
)
def test_controls_that_mean_nothing_are_refused(given):
    with pytest.raises(InputError):
        Controls(**given)


def test_every_scenario_and_schedule_may_come_in_any_form():
    tolled = solve("three-ramps", "ramp-meter:1+ramp-toll:2,3", agents=300)
    assert qrpsim.find_equilibrium("three-ramps").social_cost == approx(145_400)
    trips = qrpsim.simulate("three-ramps", tolled.agents, tolled.controls)
    assert trips.arrival == approx(tolled.agents["predicted_arrival_min"], abs=2)
    again = solve("three-ramps", tolls=tolled.controls)
    assert again.policy == "ramp-meter:1+tariff:tolls"
    assert again.social_cost == approx(tolled.social_cost, rel=1e-3)


def test_a_cost_of_ones_own_says_why_it_cannot_be_saved(tmp_path):
    @dataclass(frozen=True)
    class Mine(qrpsim.LinearCost):
        pass

    mine = replace(qrpsim.load_scenario("three-ramps"), cost=Mine(0.5, 0.5))
    for action in (lambda: solve(mine).save(tmp_path), lambda: vary(mine, {"demand_scale": 2})):
        with pytest.raises(InputError, match="what a Mine is"):
            action()


def test_advice_on_agents_can_be_followed():
    verdict = verify("exits", engine="vector").verdict
    assert f"--agents {verdict.agents_needed}" in verdict.caution
    light = verify(vary("exits", {"demand_scale": 0.5}), engine="vector").verdict
    assert light.agents_needed > 30e6
    assert "--agents" not in light.caution


def test_a_profile_that_is_too_long_names_its_point_and_the_remedy():
    points = [("05:00", 0), ("08:00", 5), ("17:00", 4), ("22:00", 0)]
    document = to_document(qrpsim.load_scenario("exits")) | {"preferred_spread_min": 0}
    document["preferred_profile"] = [{"time": at, "weight": weight} for at, weight in points]
    with pytest.raises(InputError, match=r'point 4, 22:00, .* "13:30"'):
        qrpsim.load_scenario(document)
    assert solve(document | {"preferred_arrival": "13:30"}).converged


def test_a_missing_glyph_is_noted_once(caplog):
    picture._say_once.cache_clear()
    for name in ("\U00013000", "\U00013001"):
        picture.rendered(solve(vary("single-bottleneck", {"name": name})).plot(), "png")
    assert caplog.text.count("show as boxes") == 1


def test_prices_that_do_not_converge_are_no_optimum(monkeypatch):
    monkeypatch.setattr("analytics.logit.optimum._MOST_ITERATIONS", 1)
    assert "prices did not converge" in solve("exits", "dso").solution.accuracy.shortfall
