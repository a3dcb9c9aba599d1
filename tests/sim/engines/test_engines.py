from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sim import Controls, InputError, Place, Schedule, Toll, simulate
from sim.model.controls import capacities
from tests.corridors import corridor, schedule

pytestmark = pytest.mark.parametrize("engine", ["simpy", "vector"])


def test_one_queue_step_by_step(engine):
    # Two vehicles a minute. The second waits 0.5 for the first, and weighs 3, so the third
    # cannot leave before 0.5 + 1.5. The last finds the queue gone.
    agents = schedule((0, 0, 1), (0, 0.1, 3), (0, 1, 1), (0, 10, 1))
    trips = simulate(corridor([2], [5]), agents, engine=engine)
    assert trips.wait == approx([0, 0.4, 1, 0])
    assert trips.arrival == approx([5, 5.5, 7, 15])


def test_a_merge_a_meter_and_a_tie_step_by_step(engine):
    # Ramp 2's pair leave their bottleneck at -10 and -9.5, and reach the merge at -7 and -6.5.
    # Ramp 1's pair pass their meter at -7 and -5. At -7 the mainline goes first, so bottleneck 1
    # serves the first of ramp 2 at -7, the first of ramp 1 at -6, and then the others.
    agents = schedule((0, -7, 1), (0, -7, 1), (1, -10, 1), (1, -10, 1))
    trips = simulate(corridor([1, 2], [2, 5]), agents, Controls({0: 0.5}), engine=engine)
    assert trips.wait_at(Place("ramp", 0)) == approx([0, 2, 0, 0])
    assert trips.wait_at(Place("bottleneck", 1)) == approx([0, 0, 0, 0.5])
    assert trips.wait_at(Place("bottleneck", 0)) == approx([1, 1, 0, 1.5])
    assert trips.arrival == approx([-4, -2, -5, -3])
    assert trips.cost == approx([3 + 2, 5 + 1, 5 + 2.5, 7 + 1.5])


def test_the_mainline_wins_a_tie_where_the_road_takes_no_time(engine):
    agents = schedule((0, 0, 1), (1, 0, 1), (2, 0, 1))
    trips = simulate(corridor([1, 1e12, 1e12]), agents, Controls({2: 1}), engine=engine)
    assert trips.arrival == approx([2, 1, 0])


def test_a_tie_survives_decimal_round_off(engine):
    # As floats, 0.1 + 0.2 comes after 0.3.
    trips = simulate(corridor([1, 1], [0, 0.2]), schedule((0, 0.3, 1), (1, 0.1, 1)), engine=engine)
    assert trips.wait == approx([1, 0])


def test_a_toll_is_charged_on_reaching_it_and_before_any_queue(engine):
    # Both tolls equal their clocks. The second agent departs at 1, passes the meter at 4 and
    # bottleneck 2 at 5, and so reaches bottleneck 1 at 8.
    clock = Toll([0, 100], [0, 100])
    tolls = dict.fromkeys([Place("ramp", 1), Place("bottleneck", 1), Place("bottleneck", 0)], clock)
    road = corridor([0.1, 0.2], [2, 5])
    trips = simulate(
        road, schedule((1, 0, 1), (1, 1, 1)), Controls({1: 0.25}, tolls), engine=engine
    )
    assert [trips.toll_at(place)[1] for place in tolls] == approx([1, 4, 8])
    assert trips.toll_revenue == approx(3 + 13)
    assert trips.social_cost == approx(trips.cost.sum() - 16)


def test_a_toll_is_zero_outside_its_breakpoints(engine):
    controls = Controls(tolls={Place("ramp", 0): Toll([1, 3], [5, 7])})
    agents = schedule((0, 0, 1), (0, 2, 1), (0, 4, 1))
    assert simulate(corridor([9]), agents, controls, engine=engine).toll == approx([0, 6, 0])


@pytest.mark.parametrize("per_hour", [1700, 1801, 7, 12_345.678])
def test_an_odd_headway_does_not_drift(engine, per_hour):
    count = 20_000
    trips = simulate(corridor([per_hour / 60]), schedule(*[(0, 0, 1)] * count), engine=engine)
    assert trips.arrival == approx(np.arange(count) * 60 / per_hour, abs=1e-9, rel=1e-14)


@st.composite
def mornings(draw):
    """Times and weights come from few values, so that ties are common."""
    ramps = draw(st.integers(1, 4))
    rates = st.sampled_from([0.5, 1, 2, 4])
    road = corridor(
        [draw(rates) for _ in range(ramps)],
        np.cumsum([draw(st.sampled_from([0, 0.5, 1])) for _ in range(ramps)]),
    )
    agent = st.tuples(
        st.integers(0, ramps - 1),
        st.integers(-8, 8).map(lambda halves: halves / 2),
        st.sampled_from([0, 0.25, 1, 2]),
    )
    agents = schedule((0, 0, 1), *draw(st.lists(agent, max_size=25)))
    return road, agents, Controls(draw(st.dictionaries(st.integers(0, ramps - 1), rates)))


def exact_arrivals(road, agents, meters):
    """The model's rule, word for word, in exact fractions."""
    time = [Fraction(departure) for departure in agents.departure]

    def serve(line, rate):
        line, free = sorted(line, key=time.__getitem__), -np.inf
        for agent in line:
            time[agent] = max(time[agent], free)
            free = time[agent] + Fraction(agents.weight[agent]) / Fraction(rate)
        return line

    mainline = []
    for ramp in reversed(range(len(road.ramps))):
        joining = np.flatnonzero(agents.ramp == ramp).tolist()
        joining = serve(joining, meters[ramp]) if ramp in meters else joining
        mainline = serve(mainline + joining, road.capacity[ramp])
        for agent in mainline:
            time[agent] += Fraction(np.diff(road.free_flow, prepend=0)[ramp])
    return [float(each) for each in time]


@settings(max_examples=200)
@given(mornings())
def test_trips_follow_the_rule_exactly(engine, morning):
    road, agents, controls = morning
    trips = simulate(road, agents, controls, engine=engine)
    assert trips.arrival.tolist() == exact_arrivals(road, agents, controls.meters)


@given(mornings())
def test_conservation_order_and_capacity(engine, morning):
    road, agents, controls = morning
    trips = simulate(road, agents, controls, engine=engine)
    for place, capacity in capacities(road.road, controls).items():
        log = trips.queues[place]
        passes = agents.ramp == place.ramp if place.kind == "ramp" else agents.ramp >= place.ramp
        assert sorted(log.agents) == np.flatnonzero(passes).tolist()
        assert np.all(np.diff(log.reach) >= 0)
        assert np.all(log.leave >= log.reach)
        assert np.all(np.diff(log.leave) >= agents.weight[log.agents[:-1]] / capacity.rate)
    assert trips.arrival == approx(agents.departure + road.free_flow[agents.ramp] + trips.wait)


@given(st.integers(0, 2**32))
def test_the_engines_agree_tick_for_tick(engine, seed):
    random = np.random.default_rng(seed)
    ramps, count = random.integers(1, 6), 150
    road = corridor(random.uniform(3, 30, ramps), random.uniform(0, 2, ramps).round(1).cumsum())
    agents = Schedule(
        ramp=random.integers(0, ramps, count),
        group=np.zeros(count, int),
        departure=random.uniform(-9, 3, count).round(1),
        weight=random.choice([0.1, 1 / 3, 1, 2.7], count),
    )
    controls = Controls({i: random.uniform(1, 9) for i in range(ramps) if random.random() < 0.4})
    ours = simulate(road, agents, controls, engine=engine)
    other = simulate(road, agents, controls, engine={"simpy": "vector", "vector": "simpy"}[engine])
    for place, log in ours.queues.items():
        assert log.agents.tolist() == other.queues[place].agents.tolist()
        assert log.leave_ticks.tolist() == other.queues[place].leave_ticks.tolist()


@pytest.mark.parametrize(
    ("agents", "controls", "message"),
    [
        (schedule((1, 0, 1)), None, "no ramp of index 1"),
        (schedule((0, 0, 1)), Controls({3: 1}), "no ramp of index 3"),
        (schedule((0, 1e9, 1)), None, "clock's range"),
        (schedule((0, 0, 1e12)), None, "clock's range"),
    ],
)
def test_what_cannot_be_simulated_is_refused(engine, agents, controls, message):
    with pytest.raises(InputError, match=message):
        simulate(corridor([1]), agents, controls, engine=engine)
