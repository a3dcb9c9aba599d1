"""Every command on a road with another beside it, and the caution on a road that has none."""

import json
import re
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

from analytics.fit import search
from analytics.solution import NoEquilibriumError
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
from experiments.files.scenario.scenario_file import to_toml
from experiments.report import page
from experiments.text.assumptions import left_out
from tests.sentences import findings

pytestmark = pytest.mark.usefixtures("no_painting")

PARALLEL = load_scenario("parallel")
STREET = "parallel_road.High Street"
# Demand is just over capacity for five hours.
FULL = {
    "schedule_cost": {"early": 0.6, "late": 2.4},
    "logit_scale_min": 10,
    "preferred_profile": [{"time": "05:00", "weight": 1}, {"time": "13:00", "weight": 1}],
    "speed_km_h": 100,
    "ramp": [{"capacity_veh_h": 3600, "km_to_destination": 10, "demand": 29_400}],
}


def test_both_engines_give_the_same_trips():
    simpy, vector = (verify(PARALLEL, agents=3000, engine=name) for name in ("simpy", "vector"))
    assert simpy.passed
    pd.testing.assert_frame_equal(simpy.agents, vector.agents)


@pytest.mark.parametrize("name", ["High Street", "=66", "2"])
def test_the_saved_optimum_replays_alike(name, tmp_path):
    scenario = replace(PARALLEL, parallel_roads=(replace(PARALLEL.parallel_roads[0], name=name),))
    result = verify(scenario, "bottleneck-toll", agents=1500, engine="vector")
    result.save(tmp_path)
    assert set(result.tolls["facility"]) == set(result.queues["facility"]) == {"main", name}
    files = tmp_path / "scenario.toml", tmp_path / "agents.csv"
    again = replay(*files, tolls=tmp_path / "tolls.csv", engine="vector")
    assert again.facilities["toll_revenue_min"].min() > 100
    assert again.agents["cost_min"].to_numpy() == approx(result.agents["cost_min"].to_numpy())
    # As a tariff, the same tolls bring about the optimum again, and are saved with their facility.
    as_tariff = solve(scenario, tolls=result.tolls)
    assert as_tariff.social_cost == approx(result.social_cost, rel=1e-3)
    (tmp_path / "tolled.toml").write_text(to_toml(as_tariff.scenario))
    assert load_scenario(tmp_path / "tolled.toml").tariffs == as_tariff.scenario.tariffs


def test_the_predicted_and_the_simulated_facilities_agree():
    result = verify(PARALLEL, "tariff:peak", engine="vector", agents=80_000)
    numbers = [
        "vehicles",
        "busiest_veh_h",
        "worst_delay_min",
        "toll_revenue_min",
        "highest_toll_min",
    ]
    simulated = result.replay.facilities
    predicted = result.facilities[numbers].to_numpy()
    assert simulated[numbers].to_numpy() == approx(predicted, rel=0.01, abs=0.3)
    assert result.facilities["busiest_veh_h"].tolist() == approx([5400, 900], rel=1e-3)
    assert result.facilities["highest_toll_min"].tolist() == approx([9, 0])
    assert simulated["other_traffic_delay_min"][1] == approx(3644, rel=0.06)
    for table in (result.facilities_by_time, result.replay.facilities_by_time):
        street = table[table["facility"] == "High Street"].set_index("time")
        assert street["travel_min"].iloc[0] == approx(26.4, abs=0.01)
        assert street["flow_veh_h"]["08:00"] == approx(900, rel=0.01)
        assert table.set_index("time")["toll_min"]["08:00"].tolist() == approx([9, 0])
    diverted = result.agents.query("facility == 'High Street'")
    hours = (diverted["arrival_min"] - diverted["departure_min"]) @ diverted["weight"] / 60
    on_main = result.agents.query("facility == 'main'")
    hours += (on_main["arrival_min"] - on_main["departure_min"]) @ on_main["weight"] / 60
    assert result.summary()["vehicle_hours"] == approx(hours, rel=0.002)


def test_a_schedule_may_name_a_facility(caplog):
    table = pd.DataFrame({"ramp": 5, "departure": "08:00", "until": "08:30", "weight": [300, 100]})
    named = replay(PARALLEL, table.assign(facility=["high street", None]), engine="vector")
    assert named.facilities["vehicles"].tolist() == [100, 300]
    assert replay(PARALLEL, table, engine="vector").facilities["vehicles"].tolist() == [400, 0]
    assert "all take the main road" in caplog.text
    with pytest.raises(InputError, match="did you mean 'High Street'"):
        replay(PARALLEL, table.assign(facility="High Stret"))


def test_a_road_with_no_facility_has_none_of_this_in_its_output(qrpsim, tmp_path):
    _, out, _ = qrpsim("compare", "exits", "--policy", "none", "--agents", 300, "--out", "out")
    texts = [file.read_text() for file in tmp_path.glob("out/**/*.[cjt]*")]
    assert len(texts) > 8
    assert not re.search("(?i)facilit|divert|growth", " ".join([out, *texts]))


def test_the_command_says_what_happens_on_the_other_road(qrpsim, tmp_path):
    status, out, _ = qrpsim("solve", "parallel", "--agents", 300, "--out", "out")
    street = json.loads((tmp_path / "out/summary.json").read_text())["facilities"][1]
    text = " ".join(out.split())
    assert status == 0
    assert f"takes {round(street['vehicles'], -1):,.0f} vehicles, 4.7% of" in text
    assert f"between {street['from']} and {street['to']}" in text
    assert f"other traffic ${round(street['other_traffic_delay_min'] / 3, -1):,.0f}" in text
    assert {"facilities.csv", "facilities.png"} <= {file.name for file in tmp_path.glob("out/*")}


@pytest.fixture(scope="module")
def compared():
    variants = [f"{STREET}=none", f"{STREET}.access_min=-1", "name=Narrow; ramp.Mill Lane.lanes=2"]
    policies = ["none", "tariff:peak"]
    return compare(
        PARALLEL, policies, variants=variants, first_day=True, agents=4000, engine="vector"
    )


def test_a_comparison_counts_the_diverted_of_every_case(compared):
    table = pd.concat([compared.policies, compared.variants])
    assert compared.passed
    assert table["vehicles_diverted"].tolist()[:3] == approx([1000, 2172, 0], rel=0.01)
    assert table["saving_min"].tolist()[1:3] == approx([27_400, -90_700], rel=0.01)
    assert "High Street would go from 1,000 to 2,200" in " ".join(findings(compared))
    assert len(compared.facilities) == 2 * 5 - 1
    assert "keeps to one road" in " ".join(left_out(PARALLEL))
    assert "The other roads and lanes" in page(compared)


def test_a_negative_access_time_is_reported_apart(compared):
    entry = compared.entries[f"variant:{STREET}.access_min=-1"]
    assert entry["saving_from_access_min"] == approx(entry["vehicles_diverted"])
    assert re.search(r"a gain of \S+ from the negative access time", " ".join(findings(compared)))
    liked = vary(PARALLEL, {f"{STREET}.access_min": -3})
    removed = compare(liked, [], variants=f"{STREET}=none", replay=False)
    assert re.search(r"a loss of \$\S+ from the negative access time", " ".join(findings(removed)))


@pytest.mark.parametrize("other_traffic", [0, 600])
def test_it_is_no_pareto_improvement_if_the_other_traffic_loses(other_traffic):
    keys = {"minutes": 12, "spare_capacity_veh_h": 100, "other_traffic_veh_h": other_traffic}
    street = {f"{STREET}.{key}": value for key, value in keys.items()}
    road = vary("single-bottleneck", {"logit_scale_min": 10})
    compared = compare(road, [], variants=[street], replay=False)
    (entry,) = compared.summary()["variants"]
    assert entry["vehicles_worse_off"] == 0
    assert entry["pareto_improvement"] == (not other_traffic)
    assert ("Nobody would be worse off" in " ".join(findings(compared))) == (not other_traffic)


def test_on_a_first_day_drivers_keep_their_road_unless_it_is_gone(compared):
    agents = solve(PARALLEL, agents=4000).agents
    usual = replay(PARALLEL, agents, engine="vector")
    all_on_main = replay(PARALLEL, agents.assign(facility="main"), engine="vector")
    gone, cheaper, _ = compared.variants["first_day_saving_min"]
    assert gone == approx(usual.social_cost - all_on_main.social_cost)
    assert cheaper == approx(3 * usual.facilities["vehicles"][1])


def test_the_figure_has_each_facilitys_flow_and_time(compared):
    figure = figures.plot_facilities(compared, policies=["none", f"variant:{STREET}=none"])
    assert [len(ax.lines) for ax in figure.axes] == [2, 2, 1, 1]
    flows, minutes = figure.axes[:2]
    assert [line.get_ydata().max() for line in flows.lines] == approx([5400, 900], rel=0.01)
    assert [line.get_ydata().min() for line in minutes.lines] == approx([13.2, 26.4])
    with pytest.raises(InputError, match="no facility beside"):
        figures.plot_facilities(solve("jam"))


@pytest.mark.parametrize("width", [None, 3.4])
def test_nothing_of_the_figure_is_clipped(compared, width):
    figure = figures.plot_facilities(compared, width=width)
    figure.draw_without_rendering()
    drawn, whole = figure.get_tightbbox(), figure.bbox_inches.padded(0.01)
    assert whole.contains(drawn.x0, drawn.y0)
    assert whole.contains(drawn.x1, drawn.y1)


def test_a_sweep_of_its_capacity():
    table = sweep(PARALLEL, {f"{STREET}.spare_capacity_veh_h": [300, 900]}, agents=2000, jobs=1)
    assert table["passed"].all()
    assert table["vehicles_diverted"][0] < 600
    assert table["vehicles_diverted"][1] == approx(1000, rel=0.01)


@pytest.mark.slow
def test_a_design_counts_the_diverted(monkeypatch):
    monkeypatch.setattr("analytics.design.trials.LogitTrials.most_trials", 40)
    found = design(
        vary(PARALLEL, {"elasticity": 0.5, "growth": 1.1}), 1, common=True, engine="vector"
    )
    assert found.passed
    assert 0.2 < found.share_of_best_gain < 1
    assert found.summary()["vehicles_diverted"] > 500


@pytest.fixture(scope="module")
def observed():
    """A road with spillback whose true capacity at Mill Lane is a tenth lower, and its readings."""
    given = vary(PARALLEL, {"jam_density_veh_km": 118})
    truth = solve(vary(given, {"ramp.Mill Lane.capacity_factor": 0.9})).solution
    return given, *readings(truth, 0)


@pytest.mark.slow
def test_a_fit_sets_the_detectors_against_the_main_road(observed, caplog):
    given, speeds, counts = observed
    fitted = fit(vary(given, {"growth": 1.2}), speeds=speeds, counts=counts)
    assert fitted.passed
    assert "growth of 1.2 is left out" in caplog.text
    assert 60 * fitted.scenario.capacity[1] == approx(0.9 * 5400, rel=0.03)
    assert "counted on the freeway" in " ".join(fitted.cautions)
    assert "counted on the freeway" in " ".join(solve(fitted.scenario, "tariff:peak").cautions)
    # Traffic that diverts only once it has grown says nothing of today's road.
    slower = vary(fitted.scenario, {f"{STREET}.access_min": 45, "growth": 1.5})
    future = solve(slower)
    assert future.summary()["vehicles_diverted"] > 0.02 * slower.demand.sum()
    assert "counted on the freeway" not in " ".join(future.cautions)


def test_a_fit_takes_no_failed_solution_for_a_slope(observed, monkeypatch):
    given, speeds, counts = observed
    solve_trial, jacobian = search.solve_trial, search.Search._jacobian

    def unsolved(*_, **__):
        raise NoEquilibriumError

    def among_unsolved_roads(*arguments):
        monkeypatch.setattr(search, "solve_trial", unsolved)
        try:
            return jacobian(*arguments)
        finally:
            monkeypatch.setattr(search, "solve_trial", solve_trial)

    monkeypatch.setattr(search.Search, "_jacobian", among_unsolved_roads)
    assert "could not be solved" in fit(given, speeds=speeds, counts=counts, agents=500).stopped


def test_a_brittle_road_gets_a_caution_whose_advice_works(save):
    compared = compare(FULL, ["none", "bottleneck-toll"], replay=False)
    (caution,) = compared.cautions
    delays = [
        solve(vary(FULL, {"demand_scale": scale})).solution.worst_delay for scale in (1, 1.01)
    ]
    assert [
        float(figure) for figure in re.search(r"from (\S+) to (\S+)", caution).groups()
    ] == approx(delays, rel=0.05)
    assert all(caution in entry["cautions"] for entry in compared.entries.values())
    text = to_toml(load_scenario(FULL))
    elasticity, *road = re.findall(r'\[\[\w+]]|\w+ = (?:"[^"]+"|[\d.]*\d)', caution)
    for mended in (f"{elasticity}\n{text}", "\n".join([text, *road])):
        assert compare(save(mended, "mended.toml"), ["none"], replay=False).cautions == []


def test_a_road_with_a_short_peak_is_not_brittle():
    assert not any("brittle" in text for text in compare("jam", ["none"], replay=False).cautions)


def test_a_fitted_road_is_no_longer_todays_once_its_parallel_road_is_gone():
    fitted = fit(PARALLEL, delay=11, at="08:15", agents=500).scenario
    cautions = solve(vary(fitted, {STREET: "none"})).cautions
    assert "It has the removal of High Street" in cautions[0]


def test_a_road_that_nobody_would_take_leaves_the_main_road_brittle():
    useless = {"name": "Lane", "speed_km_h": 5, "spare_capacity_veh_h": 500}
    (caution,) = compare(FULL | {"parallel_road": [useless]}, ["none"], replay=False).cautions
    assert "brittle" in caution
    assert "not too slow or too narrow" in caution


def test_more_other_traffic_is_not_worse_off_if_its_waits_are_the_same():
    busier = compare(PARALLEL, [], variants=f"{STREET}.other_traffic_veh_h=2400", replay=False)
    assert not any(changes.harms_others for changes in busier.changes.values())


def test_a_rows_spare_capacity_is_set_by_its_name():
    road = vary(PARALLEL, {f"{STREET}.spare_capacity_veh_h.Airport": 600}).parallel_roads[0]
    assert road.spare_capacity[PARALLEL.index("ramp", "Airport")] == 10
    assert sum(road.spare_capacity) == 10 + 15 * (len(PARALLEL.ramps) - 1)
