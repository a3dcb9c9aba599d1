"""Fluid queues, against waits worked out by hand and against very light agents."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sim import Controls, Place, Schedule, Toll, simulate
from sim.loading.fluid import Curve, simulate_flow
from tests.corridors import corridor


def departures(*points):
    return Curve(*np.array(points, float).T)


def test_a_queue_grows_and_clears():
    # 30 a minute for 10 minutes, into 20 a minute: 100 wait at minute 10, and none at 15.
    flow = simulate_flow(corridor([20], [4]), {0: departures((0, 0), (10, 300))}, Controls())
    times = np.array([-1, 0, 5, 10, 12.5, 15, 20])
    assert flow.waits[Place("bottleneck", 0)](times) == approx([0, 0, 2.5, 5, 2.5, 0, 0])
    assert flow.trips_to(0)[0](np.array([10.0]))[0] == approx([19])


def test_a_meter_holds_the_queue_and_a_mainline_toll_goes_by_its_own_clock():
    toll = Toll(np.array([0, 100]), np.array([0, 10]))
    controls = Controls({1: 10}, {Place("bottleneck", 0): toll})
    flow = simulate_flow(corridor([20, 20], [1, 4]), {1: departures((0, 0), (10, 300))}, controls)
    # The last to leave is through the meter at 30, and at bottleneck 1 three minutes later.
    assert np.ravel(flow.trips_to(0)[1](np.array([10.0]))) == approx([34, 3.3])
    assert flow.waits[Place("bottleneck", 1)].values.max() == 0


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 15)), min_size=3, max_size=3))
def test_light_agents_arrive_as_the_flow_does(peaks):
    road, count, vehicles = corridor([40, 25, 30], [2, 5, 6]), 2_000, 200
    curves = {i: departures((at, 0), (at + span, vehicles)) for i, (at, span) in enumerate(peaks)}
    times = [at + span * (np.arange(count) + 0.5) / count for at, span in peaks]
    ramps = np.arange(3).repeat(count)
    weights = np.full(3 * count, vehicles / count)
    trips = simulate(
        road, Schedule(ramps, 0 * ramps, np.concatenate(times), weights), engine="vector"
    )
    flow = simulate_flow(road, curves, Controls())
    arrival = np.concatenate([flow.trips_to(0)[ramp](own)[0] for ramp, own in enumerate(times)])
    # At each of three queues, an agent from each of three ramps.
    assert trips.arrival == approx(arrival, abs=9 * weights[0] / 25)
