import numpy as np
from pytest import approx

from sim import Controls, Place, Toll, simulate
from sim.choice.regret import Regret
from sim.loading.probe import Probe
from tests.corridors import corridor, schedule


def test_a_probe_waits_for_those_ahead_and_holds_nobody_up():
    # Three agents at once keep the queue busy until minute 3.
    trips = simulate(corridor([1], [5]), schedule(*[(0, 0, 1)] * 3))
    arrival, tolls = Probe(trips).travel(0, np.array([-1, 1, 1, 4.0]))
    assert arrival == approx([4, 8, 8, 9])
    assert not tolls.any()


def test_regret_counts_a_better_time_far_outside_the_peak():
    # An hour early costs 30, and the road is empty at the preferred time.
    regret = Regret(simulate(corridor([1], [5]), schedule((0, -65, 1))))
    assert regret.per_agent == approx([30])
    assert regret.gap == approx(1)


def test_regret_finds_the_moment_before_a_toll_starts():
    # On time costs the toll of 9. Slipping in just before it costs 4 minutes early, which is 2.
    controls = Controls(tolls={Place("ramp", 0): Toll([-4, 50], [9, 9])})
    regret = Regret(simulate(corridor([1]), schedule((0, 0, 1)), controls))
    assert regret.per_agent == approx([7], abs=1e-6)


def test_regret_finds_a_free_instant_inside_the_peak():
    toll = Toll([-50, 0, 0, 1e-4, 1e-4, 50], [9, 9, 0, 0, 9, 9])
    agents = schedule((0, -3.3, 1), (0, 1, 1))
    regret = Regret(simulate(corridor([1]), agents, Controls(tolls={Place("ramp", 0): toll})))
    assert regret.per_agent == approx([9 + 1.65, 9 + 2], abs=1e-6)


def test_one_who_is_on_time_for_free_regrets_nothing():
    regret = Regret(simulate(corridor([1], [5]), schedule((0, -5, 1))))
    assert regret.gap == 0
