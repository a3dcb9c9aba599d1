import json
from functools import cache
from itertools import count, pairwise
from pathlib import Path

import pytest
from pytest import approx

from analytics.design.trials import ExactTrials as Trials
from analytics.exact.numerical.newton import Timer
from experiments import InputError, compare, design, load_scenario, solve, vary, verify
from experiments.examples.generated import random_road
from sim import PowerCost
from sim.model.clock import parse_clock
from tests.corridors import corridor, solved

pytestmark = pytest.mark.slow

designed = cache(design)


@pytest.mark.parametrize(
    ("name", "steps", "common", "least"),
    [
        ("single-bottleneck", 1, False, 0.52),
        ("single-bottleneck", 3, False, 0.75),
        ("three-ramps", 3, False, 0.68),
        ("three-ramps", 3, True, 0.36),
        ("six-ramps", 3, False, 0.72),
        ("six-ramps", 3, True, 0.60),
    ],
)
def test_it_gets_its_share_with_a_timetable_that_fits_on_a_sign(name, steps, common, least):
    result = designed(name, steps, common=common, engine="vector")
    assert result.passed
    assert least <= result.share_of_best_gain < 1
    timetables = set()
    for _, bands in result.tariff.groupby("ramp"):
        assert bands["toll_min"].nunique() <= steps
        assert list(10 * bands["toll_min"]) == approx(list((10 * bands["toll_min"]).round()))
        times = bands[["from", "to"]].to_numpy().ravel()
        assert all(len(time) == len("07:35") for time in times)
        assert all(a <= b for a, b in pairwise(map(parse_clock, times)))
        timetables.add((*times, *bands["toll_min"]))
    assert len(timetables) == (1 if common else len(result.scenario.ramps))


@pytest.mark.parametrize("steps", [1, 3])
def test_it_does_not_beat_the_best_that_theory_allows_on_one_bottleneck(steps):
    cost = load_scenario("single-bottleneck").cost
    most = steps / (steps + 1 - cost.early * cost.late / (cost.early + cost.late) / (1 + cost.late))
    result = designed("single-bottleneck", steps, common=False, engine="vector")
    assert result.share_of_best_gain == approx(most, abs=0.01)


@pytest.mark.parametrize(
    "scenario",
    [
        random_road(2),
        random_road(2) | {"preferred_arrival": "00:10"},
        corridor([60, 30], [3, 8], [0, 1500]),
        corridor([60], [5], [2400], cost=PowerCost(0.01, 0.03, 1.7)),
    ],
    ids=["random", "over midnight", "an empty ramp", "a curved cost"],
)
def test_one_step_gets_about_half_on_other_roads(scenario):
    result = design(scenario, steps=1, engine="vector")
    assert result.passed
    assert result.share_of_best_gain > 0.48
    assert solve(scenario, tolls=result.tariff).social_cost == result.social_cost


def test_the_saved_tariff_gives_the_saving_that_was_reported(qrpsim):
    status, out, _ = qrpsim(
        *["design", "peak-tariff", "--steps", "1", "--ramps", "Outer,2", "--out", "d", "--json"]
    )
    summary = json.loads(out)
    assert status == 0
    assert {band["ramp"] for band in summary["tariff"]} == {2, 3}
    assert all(20 * it["amount"] == approx(round(20 * it["amount"])) for it in summary["tariff"])
    again = verify("peak-tariff", tolls="d/tariff.csv", engine="vector")
    assert summary["saving_min"] == approx(solved("peak-tariff").social_cost - again.social_cost)
    assert summary["saving_min"] > 0
    assert solve("d/scenario.toml", summary["policy"]).social_cost == again.social_cost
    assert Path("d/tariff.png").read_bytes() != Path("d/verification.png").read_bytes()


def test_every_run_prints_the_same(qrpsim):
    first, second = (qrpsim("design", "three-ramps", "--steps", "1", "--common") for _ in "12")
    assert first == second
    for words in ("best tariff", "Every ramp", "would save", "optimal toll", "PASSED"):
        assert words in " ".join(first[1].split())


def test_at_the_time_limit_it_gives_the_best_so_far():
    result = design("three-ramps", time_limit=1e-9, engine="vector")
    assert result.passed
    assert not result.summary()["search"]["finished"]
    assert result.share_of_best_gain > 0.55


def test_at_ctrl_c_it_gives_the_best_so_far(monkeypatch, qrpsim):
    ticks, tick = count(), Timer.tick

    def interrupted(timer):
        if next(ticks) == 500:
            raise KeyboardInterrupt
        tick(timer)

    monkeypatch.setattr(Timer, "tick", interrupted)
    status, out, notices = qrpsim("design", "three-ramps", "--json", "--engine", "vector")
    assert (status, json.loads(out)["search"]["stopped"]) == (0, "it was interrupted")
    assert json.loads(out)["share_of_best_gain"] > 0.55
    assert "stopped early" in notices


def test_trials_with_no_equilibrium_are_skipped(monkeypatch):
    calls, cost = count(), Trials.social_cost
    monkeypatch.setattr(
        Trials, "social_cost", lambda *given: cost(*given) if next(calls) % 7 != 3 else float("inf")
    )
    assert design("single-bottleneck", 1, engine="vector").share_of_best_gain > 0.5


def test_a_misled_search_is_never_worse_than_no_toll(monkeypatch, qrpsim):
    harmful = load_scenario(
        {
            **random_road(2),
            "tariff": [{"name": "a", "bands": [{"from": "08:50", "to": "10:00", "toll_min": 99}]}],
        }
    )
    assert solve(harmful, "tariff:a").social_cost > solve(harmful).social_cost
    monkeypatch.setattr(
        "analytics.design.search.Search.candidates", lambda _: [harmful.tariffs[0].bands]
    )
    result = design(harmful, 1, engine="vector", time_limit=1e-9)
    assert (result.saving, result.summary()["tariff"], result.passed) == (0, [], True)
    result.save("d")
    assert solve(harmful, tolls="d/tariff.csv").social_cost == approx(result.social_cost)
    assert solve("d/scenario.toml", result.policy).toll_revenue == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "from 1 to 20"),
        ({"steps": 2.5}, "whole number"),
        ({"ramps": [4]}, "no ramp 4"),
        ({"ramps": "Outter"}, "did you mean 'Outer'"),
        ({"ramps": []}, "at least one"),
        ({"ramps": 2}, "a list"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        design("three-ramps", **arguments)


def lengths(tariff):
    """Of each band and each gap, in minutes."""
    edges = sorted({*map(parse_clock, [*tariff["from"], *tariff["to"]])})
    return [(late - early) / 60 for early, late in pairwise(edges)]


def test_with_logit_two_steps_beat_the_scenarios_own_tariff_in_bands_of_a_quarter_hour():
    result = design("exits", 2, common=True, engine="vector")
    assert result.passed
    assert result.method == "logit"
    peak = solve("exits").social_cost - solve("exits", "tariff:peak").social_cost
    assert result.saving > 1.2 * peak
    assert min(lengths(result.tariff)) >= 15


def test_no_band_or_gap_is_shorter_than_was_asked():
    free = designed("single-bottleneck", 3, common=False, engine="vector")
    bound = design("single-bottleneck", 3, shortest_band=10, engine="vector")
    assert min(lengths(free.tariff)) < 10 <= min(lengths(bound.tariff))
    assert 0.5 * free.saving < bound.saving < free.saving
    with pytest.raises(InputError, match="shortest"):
        design("single-bottleneck", shortest_band=-1)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("single-bottleneck", {"elasticity": 1}),
        ("three-ramps", {"ramp.3.ramp_capacity_veh_h": 1500}),
        ("evening", {}),
    ],
)
def test_its_saving_is_that_of_a_comparison_on_any_kind_of_road(name, changes):
    result = design(vary(name, changes), 1, common=True, engine="vector")
    assert result.passed
    assert 0.1 < result.share_of_best_gain < 1
    again = compare(vary(name, changes), [], tolls=result.tariff, replay=False)
    assert again.policies["saving_min"].iloc[-1] == approx(result.saving, rel=1e-4)
