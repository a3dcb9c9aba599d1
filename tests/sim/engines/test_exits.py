"""Exits and ramps' own capacities, against times worked out step by step."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sim import Controls, InputError, Place, Profile, Schedule, Toll, simulate
from sim.choice.regret import Regret
from sim.loading.fluid import Curve, simulate_flow
from sim.loading.probe import Probe
from tests.corridors import corridor

ENGINES = pytest.mark.parametrize("engine", ["simpy", "vector"])
ROAD = corridor([0.5, 1, 1], [2, 5, 9])


def with_rows(road, **columns):
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return replace(
        road,
        ramps=tuple(replace(*pair[:1], **pair[1]) for pair in zip(road.ramps, rows, strict=True)),
    )


@ENGINES
def test_one_who_leaves_holds_up_nobody_beyond(engine):
    # All leave the top at 0 and pass it at 0, 1, 2 and 3. The first is out at row 2, 4 minutes on.
    # The others pass row 2 at 5, 6 and 7, and the second is out at row 1 at 8. The last two reach
    # the slow bottleneck at 9 and 10, pass it at 9 and 11, and only they pay its toll.
    schedule = Schedule([2] * 4, [0] * 4, [0.0] * 4, [1] * 4, exit=[2, 1, 0, 0])
    toll = {Place("bottleneck", 0): Toll([0, 20], [0, 2])}
    trips = simulate(ROAD, schedule, Controls(tolls=toll), engine=engine)
    assert trips.arrival.tolist() == [4, 8, 11, 13]
    assert trips.wait.tolist() == [0, 1, 2, 4]
    assert trips.toll == approx([0, 0, 0.9, 1])
    assert trips.cost == approx([4 + 8, 8 + 16, 11 + 22 + 0.9, 13 + 26 + 1])
    assert Probe(trips).travel(2, np.array([0.5]), exit=1)[0] == approx([11])


@ENGINES
@pytest.mark.parametrize(("meter", "headway"), [(None, 4), (0.1, 10), (5, 4)])
def test_a_meter_lowers_a_ramps_capacity_and_never_raises_it(engine, meter, headway):
    road = with_rows(corridor([60]), ramp_capacity=[0.25])
    schedule = Schedule([0, 0], [0, 0], [0.0, 0.0], [1, 1])
    trips = simulate(road, schedule, Controls({0: meter} if meter else {}), engine=engine)
    assert trips.arrival.tolist() == [0, headway]


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 6)), min_size=1))
def test_the_engines_agree_to_the_tick(agents):
    ramp, exit, departure = np.transpose(agents)
    schedule = Schedule(ramp, 0 * ramp, departure, 1 + 0 * ramp, np.minimum(exit, ramp))
    road = with_rows(ROAD, ramp_capacity=[None, 0.7, None])
    one, other = (simulate(road, schedule, engine=engine) for engine in ("simpy", "vector"))
    assert one.arrival.tolist() == other.arrival.tolist()


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 15)), min_size=4, max_size=4))
def test_light_agents_leave_as_the_flow_does(peaks):
    road, count, knots = corridor([20, 25, 30], [2, 5, 6]), 2_000, np.arange(36.0)
    peaks = dict(zip([(2, 0), (2, 2), (2, 1), (1, 0)], peaks, strict=True))
    curves = {
        ends: Curve(knots, np.interp(knots, [at, at + span], [0, 200]))
        for ends, (at, span) in peaks.items()
    }
    times = [at + span * (np.arange(count) + 0.5) / count for at, span in peaks.values()]
    ramp, exit = np.transpose([*peaks]).repeat(count, axis=1)
    schedule = Schedule(ramp, 0 * ramp, np.concatenate(times), np.full(len(ramp), 0.1), exit)
    flow = simulate_flow(road, curves, Controls())
    arrival = [
        flow.traffic.travel(at, own, to)[0] for (at, to), own in zip(peaks, times, strict=True)
    ]
    # At each of three queues, an agent of each of four classes.
    assert simulate(road, schedule, engine="vector").arrival == approx(
        np.concatenate(arrival), abs=12 * 0.1 / 20
    )


def test_everyone_on_the_road_is_as_likely_to_take_an_exit():
    road = with_rows(corridor([9] * 3, demand=[0, 100, 400]), leaving=[200, 100, 0])
    vehicles = dict(zip(road.routes, road.demand.ravel().tolist(), strict=True))
    assert vehicles == {(0, 0): 0, (1, 0): 50, (2, 0): 150, (1, 1): 50, (2, 1): 150, (2, 2): 100}
    assert road.through_demand.tolist() == [200, 400, 400]
    with pytest.raises(InputError, match=r"ramp 1 \('Ramp 1'\): leaving = 401, but only 400 are"):
        with_rows(road, leaving=[401, 100, 0])


def test_tens_of_thousands_of_classes_keep_their_own_agents():
    road = corridor([9] * 200, beta=[1] * 50)
    schedule = Schedule([199, 199, 3], [49, 48, 0], [0.0] * 3, [1] * 3, exit=[199, 0, 3])
    classes = simulate(road, schedule, engine="vector").classes
    assert {key: list(agents) for key, agents in classes.items()} == {
        (3, 3, 0): [2], (199, 0, 48): [1], (199, 199, 49): [0],
    }  # fmt: skip


@pytest.mark.parametrize(("evening", "regret"), [(False, 0.5 * 6), (True, 0.5 * 10)])
def test_regret_counts_from_either_end_of_a_trip_to_an_exit(evening, regret):
    schedule = Schedule([2], [0], [-10.0], [1], exit=[2])
    trips = simulate(replace(ROAD, evening=evening), schedule)
    assert Regret(trips).per_agent == approx([regret])


def test_regret_goes_by_each_agents_own_preferred_time():
    schedule = Schedule([0, 0], [0, 0], [-30.0, 20.0], [1, 1], preferred=[-28.0, 19.0])
    assert Regret(simulate(ROAD, schedule)).per_agent == approx([0, 2 * 3])


def test_a_profiles_cells_keep_its_mean_and_its_spread():
    times, shares = Profile((-30, 0, 60), (0, 1, 0)).cells(5)
    mean = times @ shares
    assert (mean, (times - mean) ** 2 @ shares) == approx((10, 6300 / 18), abs=0.1)
