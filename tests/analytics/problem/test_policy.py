from dataclasses import dataclass

import pytest

from analytics.problem.policy import Policy
from qrpsim import Scenario, load_scenario, solve
from sim import InputError
from tests.corridors import every_policy


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("DUE", "none"),
        ("dso", "bottleneck-toll"),
        ("RM", "ramp-meter"),
        ("rp:3,1,2", "ramp-toll"),
        ("pbp:3", "bottleneck-toll:3"),
        ("prp: 3, 2", "ramp-toll:2,3"),
        ("pbp:3 + PRM:1", "ramp-meter:1+bottleneck-toll:3"),
        ("rp:3+rm:2+rp:1", "ramp-toll:1,3+ramp-meter:2"),
    ],
)
def test_names_come_out_long_and_in_the_order_of_the_road(text, name):
    assert str(Policy.parse(text, 3)) == name


def test_each_policy_has_a_name_of_its_own_that_reads_back():
    policies = {Policy.parse(text, 3) for text in every_policy(3)}
    assert len(policies) == 64
    assert all(Policy.parse(str(policy), 3) == policy for policy in policies)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ramp-tol", "did you mean 'ramp-toll'"),
        ("ramp-toll:4", "no ramp '4'; give names, or numbers from 1 to 3"),
        ("ramp-toll:0", "no ramp '0'"),
        ("ramp-toll:", "no ramp ''"),
        ("ramp-toll:2,2", "ramp 2 is named twice"),
        ("ramp-meter+ramp-toll:1", "ramp 1 is named twice"),
        ("none+ramp-toll:1", "must stand alone"),
        ("", "is no control"),
    ],
)
def test_a_bad_policy_says_what_is_wrong(text, message):
    with pytest.raises(InputError, match=message):
        Policy.parse(text, 3)


def test_a_feature_that_no_method_lists_is_refused():
    @dataclass(frozen=True)
    class Wet(Scenario):
        rain: float = 0

    road = load_scenario("three-ramps")
    parts = road.name, road.ramps, road.groups, road.cost
    assert solve(Wet(*parts)).converged
    with pytest.raises(InputError, match="no method can solve a scenario with rain"):
        solve(Wet(*parts, rain=1))
