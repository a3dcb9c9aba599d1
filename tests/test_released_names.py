"""Scripts written against each release, with every name and member that it had."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from pytest import approx

import analytics
import experiments
import qrpsim
import sim
from experiments import figures

pytestmark = pytest.mark.slow

OPTIONS = {"method": "auto", "gap": 0.005, "time_limit": 120, "progress": False}
FIGURES = """arrival_flows convergence corridor corridor_qrp departure_costs optimum payments
policies queue_replacement schedule_costs spatial_sorting sweep temporal_sorting trajectories
verification window winners"""


def test_the_runs_and_their_results(tmp_path):
    scenario = experiments.vary(experiments.load_scenario("three-ramps"), {"demand_scale": 1})
    sized = OPTIONS | {"agents": 500, "engine": "vector"}
    prediction = experiments.solve(scenario, "rp", agents=500, **OPTIONS)
    verification = experiments.verify(scenario, "rp", road=scenario, **sized)
    replay = experiments.replay(
        scenario, prediction.agents, "rp", tolls=prediction.tolls, engine="simpy", **OPTIONS
    )
    comparison = experiments.compare(scenario, ["none", "rp"], **sized)
    kinds = "Prediction", "Verification", "Replay", "Comparison"
    for kind, result in zip(kinds, (prediction, verification, replay, comparison), strict=True):
        assert isinstance(result, getattr(experiments, kind))
        assert result.summary()["scenario"] == result.scenario.name
        assert isinstance(result.plot(), Figure)
        result.save(tmp_path)
    for result in (prediction, verification, replay):
        assert result.policy == "ramp-toll"
        assert (result.social_cost, result.toll_revenue) == approx((109_700, 35_700), rel=0.01)
        assert all(map(len, (result.costs, result.agents, result.queues, result.tolls)))
    assert {(it.method, it.converged) for it in (prediction, verification)} == {
        ("closed-form", True)
    }
    assert verification.relative_gap == verification.replay.relative_gap == replay.relative_gap
    assert (verification.passed, verification.failures) == (True, [])
    assert list(verification.checks) == ["arrival", "queue", "cost", "regret"]
    assert all(abs(it.error) <= it.tolerance for it in verification.checks.values())
    assert (comparison.passed, comparison.qrp_holds, comparison.qrp_deviation) == (True, True, 0)
    assert (len(comparison.policies), len(comparison.costs), comparison.errors) == (2, 18, {})
    assert isinstance(comparison.results, dict)
    assert comparison.untolled is comparison.results["none"]
    assert comparison.optimum.policy == "bottleneck-toll"
    assert experiments.write_report(comparison, tmp_path) == tmp_path / "report.html"
    table = experiments.sweep(scenario, {"demand_scale": [1]}, "none", jobs=1, replay=True, **sized)
    assert table["social_cost_min"].tolist() == approx([145_400])


def test_the_figures_the_simulator_and_the_theory():
    assert {"save_figure", *(f"plot_{it}" for it in FIGURES.split())} <= set(figures.__all__)
    assert issubclass(experiments.InputError, ValueError)
    assert experiments.NoEquilibriumError is analytics.NoEquilibriumError
    costs = sim.LinearCost(0.5, 2), sim.PowerCost(0.5, 2, 1), sim.TableCost((-2, 0, 1), (1, 0, 2))
    for cost in costs:
        assert isinstance(cost, sim.ScheduleCost)
        ramps, groups = (sim.Ramp("a", 60, 10, (3600,), None),), (sim.Group("b", 1, 0),)
        scenario = sim.Scenario("c", ramps, groups, cost, 540)
        solution = analytics.find_equilibrium(scenario, "none", **OPTIONS)
        assert isinstance(solution, analytics.Solution)
        schedule, arrival = analytics.make_schedule(solution, 600)
        assert isinstance(schedule, sim.Schedule)
        place = sim.Place("ramp", 0)
        controls = sim.Controls(meters={}, tolls={place: sim.Toll([-99, 99], [1, 1])})
        trips = sim.simulate(scenario, schedule, controls, engine="vector", progress=False)
        assert isinstance(trips, sim.Trips)
        assert trips.arrival == approx(arrival, abs=0.2)
        assert (trips.wait_at(place).max(), trips.toll.min()) == (0, 1)


# A parameter that had a default ends in =, and one that went only by keyword starts with *.
NAMES = {
    f"{name} of {path.parent.name}": released
    for path in sorted(Path(__file__).parent.glob("stored/*/names.json"))
    for name, released in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", NAMES)
def test_each_released_name_takes_its_arguments_and_has_its_members(name):
    thing, released = attrgetter(name.split()[0])(qrpsim), NAMES[name]
    fields = getattr(thing, "__dataclass_fields__", ())
    assert set(released.get("members", ())) <= {*dir(thing), *fields}
    if parameters := released.get("parameters"):
        signature = inspect.signature(thing)
        in_order = [word.strip("=") for word in parameters if not word.startswith("*")]
        assert list(signature.parameters)[: len(in_order)] == in_order
        signature.bind(**{word.strip("*="): None for word in parameters})
        signature.bind(**{word.strip("*"): None for word in parameters if "=" not in word})


def test_the_arrays_of_0_2_go_by_ramp_and_group():
    result = qrpsim.verify("peak-tariff", "tariff:peak", agents=90)
    scenario, solution = result.scenario, result.solution
    assert scenario.demand[2].tolist() == [900, 1200, 900]
    assert scenario.classes[-1] == list(result.replay.trips.members)[-1] == (2, 2)
    assert solution.costs[0] == approx([13.0569, 14.1214, 11.5637], abs=2e-4)
    assert solution.arrived.shape == (3, 3, len(solution.times))
    assert solution.arrived[:, :, -1] == approx(scenario.demand)
    assert solution.passed(sim.Place("bottleneck", 1))[-1] == approx(5100)
    assert solution.trip_costs(0).min(axis=1) == approx(solution.costs[0], abs=1e-3)
