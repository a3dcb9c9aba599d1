"""The search for a jam density and for starting capacities, on a road whose truth is known."""

import tomllib
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest
from pytest import approx

from analytics.fit import density, fitting, search
from analytics.numerics.timer import Timer
from experiments.examples.detectors import readings
from experiments.files.scenario.scenario_file import to_toml
from experiments.text.fits import fit_in_words
from qrpsim import InputError, NoEquilibriumError, compare, fit, load_scenario, solve, vary

pytestmark = pytest.mark.slow

# A large scale makes for a coarse grid, and a quick test.
GIVEN = vary(Path(__file__).parents[2] / "faults/fit/north.toml", {"logit_scale_min": 20})
FEW = {"agents": 500}
# By planted density, a capacity whose jam reaches well past a row, and so shows that density.
CAPACITIES = {40: 5800, 80: 5400, 150: 5000}


@cache
def fitted_to(true_density):
    capacity = CAPACITIES[true_density]
    truth = {"jam_density_veh_km": true_density, "ramp.Mill Lane.capacity_veh_h": capacity}
    solution = solve(vary(GIVEN, truth | {"preferred_spread_min": 45})).solution
    with patch.multiple("experiments.examples.detectors", _DELAY_NOISE=0, _COUNT_NOISE=0):
        speeds, counts = readings(solution, 0, -150, 90, 30)
    return fit(GIVEN, speeds=speeds, counts=counts, **FEW)


def density_of(result):
    found = result.summary()["fit"]
    return found["jam_density_veh_km"], found["jam_density_source"]


@pytest.mark.parametrize("planted", [80, 150])
def test_a_planted_density_is_found(planted):
    result = fitted_to(planted)
    assert density_of(result) == (approx(planted, rel=0.05), "fitted")
    assert 60 * result.scenario.capacity[1] == approx(CAPACITIES[planted], rel=0.02)
    assert "vehicles a lane and km was fitted." in fit_in_words(result)
    assert "disagree" not in fit_in_words(result)


def test_a_density_beyond_a_bound_stops_there_and_says_so():
    result = fitted_to(40)
    assert density_of(result) == (50, "lower bound")
    assert "stopped at the fit's lower bound of 50 vehicles" in fit_in_words(result)


def test_a_saved_density_is_fitted_again_unless_the_user_has_changed_it():
    document = tomllib.loads(to_toml(fitted_to(80).scenario))
    document["jam_density_veh_km"] = 100
    edited = fit(document, time_limit=1e-9, **FEW)
    assert density_of(edited) == (100, "given")
    assert "100 vehicles a lane and km was given" in fit_in_words(edited)
    assert "fitted_density" not in to_toml(edited.scenario)

    document["fit"]["fitted_density_veh_km"] = 100
    assert density_of(fit(document, **FEW)) == density_of(fitted_to(80))


def test_a_changed_file_remembers_that_todays_density_was_fitted():
    changed = vary(fitted_to(80).scenario, {"jam_density_veh_km": 100})
    saved = load_scenario(tomllib.loads(to_toml(changed)))
    assert (density.source(saved), density.source(saved.as_fitted)) == ("given", "fitted")


def test_the_range_fits_the_density_again_but_keeps_a_variants_own(monkeypatch):
    monkeypatch.setattr("experiments.runs.ranges.ASSUMPTIONS", {"no other": (1, 1)})
    monkeypatch.setattr("experiments.runs.ranges.OTHER_FITS", {})
    refits = []

    def fitted_again(*arguments, search_again=fitting.fitted_again, **keywords):
        refits.append(search_again(*arguments, **keywords))
        return refits[-1]

    monkeypatch.setattr(fitting, "fitted_again", fitted_again)
    off = density.with_fitted(fitted_to(80).scenario, 100)
    changes = ["ramp.Mill Lane.lanes=4", "jam_density_veh_km=200"]
    found = compare(off, [], variants=changes, replay=False, ranges=True).ranges.savings

    ((refitted, _),) = refits
    assert refitted.jam_density == approx(80, rel=0.05)
    by_hand = compare(refitted, [], variants=changes, replay=False).variants.saving_min
    assert list(found["no other"].values()) == approx(by_hand.tolist(), rel=1e-3)


def test_a_step_that_narrows_the_road_until_it_cannot_be_solved_is_taken_back(monkeypatch):
    """On a road that is near capacity for hours, the usual step does what this long one does."""
    refused = []

    def solve_trial(road, *arguments, solve_it=search.solve_trial, **options):
        solution = solve_it(road, *arguments, **options)
        if solution.worst_delay > 2 * fitted_to(80).solution.worst_delay:
            refused.append(road)
            raise NoEquilibriumError("its queue does not settle")
        return solution

    given = replace(fitted_to(80).scenario, jam_density=80.01)
    monkeypatch.setattr(search, "solve_trial", solve_trial)
    monkeypatch.setattr(fitting, "_BOTTLENECK_NARROWING", 0.6)
    found, _ = fitting.fitted(given, Timer(60))
    assert refused
    assert 60 * found.capacity[1] == approx(5400, rel=0.02)


def test_on_a_slow_road_the_lower_bound_is_one_that_the_road_accepts():
    # At 16 km/h, a lane of 2,000 an hour already has 125 vehicles on each km.
    slow = vary(GIVEN, {"speed_km_h": 16})
    lowest, _ = density.bounds(slow)
    assert 125 < lowest == density.first_guess(slow)
    assert replace(slow, jam_density=lowest).road.has_spillback
    with pytest.raises(InputError, match="too low"):
        replace(slow, jam_density=0.85 * lowest)


def test_a_density_that_is_set_is_given_even_if_it_equals_the_fitted_one():
    fitted = density.with_fitted(load_scenario("jam"), 118)
    assert density.source(vary(fitted, {"demand_scale": 1.1})) == "fitted"
    assert density.source(vary(fitted, {"jam_density_veh_km": 118})) == "given"
