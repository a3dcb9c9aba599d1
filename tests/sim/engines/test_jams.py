"""Bands, the drop, spillback and responsive meters in both engines."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import simpy
from hypothesis import event, given
from hypothesis import strategies as st
from pytest import approx

from qrpsim import CapacityBand, Controls, Place, Schedule, load_scenario, replay, simulate, vary
from sim.engines.compiled_engine import run_in_parts
from sim.engines.meter_rates import meters_met
from sim.engines.ticks import TICKS_PER_MINUTE
from sim.loading.jams import Waves
from sim.loading.probe import Probe
from tests.corridors import corridor, schedule

CASES = Path(__file__).parents[2] / "cases"
NINE = 9 * 60
on_both = pytest.mark.parametrize("engine", ["simpy", "vector"])


def evenly(rate, minutes):
    times = (np.arange(rate * minutes) + 0.5) / rate
    return Schedule(*np.zeros((2, len(times)), int), times, np.ones(len(times)))


def banded(road, *bands):
    return replace(road, capacity_bands=bands)


@on_both
@pytest.mark.parametrize(
    ("road", "agents", "total", "worst"),
    [
        (
            banded(corridor([100]), CapacityBand(0, NINE + 30, NINE + 60, 0.5)),
            (80, 120),
            33_741,
            11.25,
        ),
        (corridor([100]), (120, 60), 43_194, 12),
        (replace(corridor([100]), capacity_drop=0.07), (120, 60), 54_778, 16.15),
    ],
)
def test_the_worked_replays(engine, road, agents, total, worst):
    waits = simulate(road, evenly(*agents), engine=engine).wait
    assert (waits.sum(), waits.max()) == (approx(total, abs=2), approx(worst, abs=0.01))


@on_both
def test_a_closure_step_by_step(engine):
    # One a minute, shut from 2 to 10. The first has half its turn before, and half after.
    road = banded(corridor([1]), CapacityBand(0, NINE + 2, NINE + 10, share=0))
    assert simulate(road, schedule((0, 1.5, 1), (0, 1.6, 1)), engine=engine).arrival == approx(
        [1.5, 10.5]
    )
    alone = simulate(road, schedule((0, 5, 1)), engine=engine)
    assert alone.arrival == approx([10])
    assert Probe(alone).travel(0, np.array([1.0, 3]))[0] == approx([1, 10])


@on_both
def test_a_band_at_a_ramp_or_a_meter_may_cross_midnight(engine):
    agents = schedule(*[(0, time, 1) for time in (-8 * 60, -8 * 60, 0, 0)])
    at_night = CapacityBand(0, 23 * 60, 2 * 60, capacity=0.5, place="ramp")
    assert simulate(banded(corridor([1e9]), at_night), agents, engine=engine).wait == approx(
        [0, 2, 0, 0], abs=1e-6
    )
    road = banded(corridor([1e9]), at_night._replace(place="meter"))
    assert simulate(road, agents, engine=engine).wait.max() < 1e-6
    assert simulate(road, agents, Controls({0: 1}), engine=engine).wait == approx(
        [0, 2, 0, 1], abs=1e-6
    )


@on_both
def test_a_responsive_meter_step_by_step(engine):
    # The bottleneck passes 2 a minute, so one waiting vehicle fills it. The first two let on see
    # none waiting, and are followed at 30 a minute; the third sees one, and is followed at 4.
    agents, meter = schedule(*[(0, 0, 1)] * 4), Controls(responsive=(0,))
    waits = simulate(corridor([2]), agents, meter, engine=engine).wait_at(Place("ramp", 0))
    assert waits == approx([0, 1 / 30, 2 / 30, 2 / 30 + 1 / 4])
    crowd = simulate(corridor([2]), schedule(*[(0, 0, 1)] * 20), meter, engine=engine)
    assert crowd.wait_at(Place("ramp", 0)).max() == approx(4)


@on_both
@pytest.mark.parametrize(("density", "exiting"), [(0, (0, 0)), (118, (7.11, 17.28))])
def test_a_jam_blocks_the_exit_behind_it(engine, density, exiting):
    road = vary(CASES / "blocked.toml", {"jam_density_veh_km": density})
    delays = replay(road, CASES / "blocked.csv", engine=engine).agents.groupby("exit")["queue_min"]
    assert delays.agg(["mean", "max"]).to_numpy().ravel() == approx([10.5, 21, *exiting], abs=0.02)


def test_the_jam_is_as_long_as_shock_waves_say():
    waves = Waves.of(replay(CASES / "blocked.toml", CASES / "blocked.csv", engine="vector").trips)
    (jam,) = waves.jams
    assert (jam.ramp, jam.blocked_exits, jam.reaches_top) == (0, (2,), False)
    assert (jam.longest_km, jam.at) == (approx(9.9, abs=0.1), approx(-28, abs=1))
    times = np.arange(-90, 0, 0.1)
    assert times[(waves.jammed(1, times) == 1).argmax()] == approx(-73, abs=0.6)
    # 3,000 an hour on three lanes, at a density of 354 less that flow over the wave's speed.
    wave = 1 / (0.95 * 354 / 6000 - 1 / 108)
    speeds = waves.speeds(np.array([1, 2.5, 14]), np.array([-40.0]))
    assert speeds.ravel() == approx([108, 3000 / (354 - 3000 / wave), 108], rel=0.03)


@st.composite
def jamming(draw, spillback=None):
    """A short road, some of whose rows stand at one place, and a burst of agents."""
    random, rows = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(2, 5))
    has_spillback = draw(st.booleans()) if spillback is None else spillback
    km = random.choice([0, 0.1, 0.3], rows).cumsum()
    document = {
        "schedule_cost": {"early": 0.5, "late": 2},
        "speed_km_h": 60,
        **(
            {"jam_density_veh_km": 118}
            if has_spillback
            else {"capacity_drop": random.choice([0, 0.2])}
        ),
        "ramp": [
            {
                "km_to_destination": at,
                "lanes": 1,
                "lane_capacity_veh_h": random.choice([300, 700, 1800]),
                "demand": 1,
            }
            | ({"ramp_capacity_veh_h": 900} if random.random() < 0.3 else {})
            | ({"merge_share": random.uniform(0.05, 0.95)} if random.random() < 0.5 else {})
            for at in km
        ],
        "capacity_band": [
            {
                "ramp": random.integers(rows) + 1,
                "place": place,
                "from": "09:02",
                "to": "09:05",
                "capacity_veh_h": random.choice([0, 200, 2000]),
            }
            for place in ("bottleneck", "ramp", "meter")
            if random.random() < 0.5
        ],
    }
    ramp = random.integers(rows, size=200)
    exits = random.integers(ramp + 1) * (random.random(200) < 0.4)
    weights = random.choice([0, 0.3, 1, 1, 2.5], 200)
    agents = Schedule(ramp, 0 * ramp, random.integers(40, size=200) / 10, weights, exits)
    meters = {int(random.integers(rows)): 7.0} if random.random() < 0.5 else {}
    responsive = tuple(np.flatnonzero(random.random(rows) < 0.3).tolist())
    return load_scenario(document), agents, Controls(meters, responsive=responsive)


@given(jamming())
def test_the_engines_agree_tick_for_tick(case):
    one, other = (simulate(*case, engine=engine).queues for engine in ("simpy", "vector"))
    assert one.keys() == other.keys()
    for place, log in one.items():
        for name, column in vars(log).items():
            assert np.array_equal(column, getattr(other[place], name)), (place, name)


@given(jamming(), st.sampled_from([1, 7, 40]))
def test_logs_that_come_in_parts_make_up_the_whole(case, most_agents):
    scenario, agents, controls = case
    parts = list(run_in_parts(scenario.road, agents, controls, most_agents))
    assert len(parts) > 1 or len(agents) <= most_agents * len(scenario.ramps)
    for place, log in simulate(*case, engine="vector").queues.items():
        assert max(len(part[place].agents) for part in parts) <= most_agents
        for name, column in vars(log).items():
            joined = np.concatenate([getattr(part[place], name) for part in parts])
            assert np.array_equal(joined, column), (place, name)


@given(jamming())
def test_a_responsive_meters_rates_are_those_that_held_its_agents(case):
    road, agents, controls = case
    # With no other limit on the ramps, and endless patience, only the red light keeps one busy.
    road = replace(
        road,
        ramps=tuple(replace(ramp, ramp_capacity=None) for ramp in road.ramps),
        capacity_bands=(),
        responsive_meter=road.responsive_meter._replace(longest_wait=1e4),
    )
    trips = simulate(road, agents, Controls(responsive=controls.responsive), engine="vector")
    meters = meters_met(trips)
    assert sorted(meters) == list(controls.responsive)
    for ramp, meter in meters.items():
        log = trips.queues[Place("ramp", ramp)]
        red = agents.weight[log.agents] * TICKS_PER_MINUTE / meter.at(log.leave)
        if not road.road.merges[ramp]:
            assert np.array_equal(log.free_ticks - log.leave_ticks, np.rint(red))
            continue
        # At a merge, red counts from when the agent was ready, or a few headways of 2 s back.
        ready = np.maximum(log.reach_ticks, np.append(log.reach_ticks[:1], log.free_ticks[:-1]))
        weights = agents.weight[log.agents]
        made_up = np.rint(np.where(weights < 0.5, 6, 3) * weights * (TICKS_PER_MINUTE / 30))
        start = np.maximum(ready, log.leave_ticks - made_up)
        assert np.array_equal(log.free_ticks, np.maximum(start + np.rint(red), log.leave_ticks))


def test_no_stretch_overfills_and_nobody_overtakes():
    fullest = []

    @given(jamming(spillback=True))
    def holds(case):
        road, agents, _ = case
        trips = simulate(*case, engine="vector")
        for row in range(1, len(road.ramps)):
            above, below = (trips.queues[Place("bottleneck", at)] for at in (row, row - 1))
            goes_on, came_down = agents.exit[above.agents] <= row, agents.ramp[below.agents] >= row
            assert np.array_equal(above.agents[goes_on], below.agents[came_down])
            assert np.all(np.diff(below.leave_ticks) >= 0)
            counts = np.append(0, agents.weight[above.agents[goes_on]].cumsum())
            gone = counts[np.searchsorted(below.leave[came_down], above.leave[goes_on], "right")]
            fullest.append((counts[:-1] - gone).max(initial=0) / road.storage[row])
            assert fullest[-1] <= 1

    holds()
    assert max(fullest) > 0.9


@given(jamming(spillback=True))
def test_with_endless_storage_and_one_entry_the_roads_end_is_reached_as_with_point_queues(case):
    road, agents, _ = case
    agents = replace(agents, ramp=np.full(len(agents), len(road.ramps) - 1))
    stored, points = (
        simulate(replace(road, jam_density=density, capacity_bands=()), agents, engine="vector")
        for density in (1e9, None)
    )
    # Those who exit hold nobody up, though they now wait for their exit.
    event(f"some wait for an exit: {(stored.wait > points.wait + 1e-6).any()}")
    assert np.array_equal(stored.arrival[agents.exit == 0], points.arrival[agents.exit == 0])


def test_a_point_queue_costs_one_timeout_an_agent(monkeypatch):
    road = replace(load_scenario(CASES / "blocked.toml"), jam_density=None)
    top = len(road.ramps) - 1
    agents = schedule(*[(top, 0, 1)] * 10, *[(0, 0, 1)] * 5)
    scheduled, put_on_calendar = Counter(), simpy.Environment.schedule

    def counted(env, event, *arguments, **keywords):
        scheduled[type(event).__name__] += 1
        put_on_calendar(env, event, *arguments, **keywords)

    monkeypatch.setattr(simpy.Environment, "schedule", counted)
    simulate(road, agents, Controls({top: 2}, responsive=(0,)))
    # SimPy itself schedules the start and the end of a process: one for each ramp and each agent.
    processes = len(road.ramps) + len(agents)
    passages = 10 * len(road.ramps) + 5
    assert scheduled == {"Timeout": passages, "Initialize": processes, "Process": processes}


def test_a_plain_road_is_replayed_without_numba():
    code = (
        "import qrpsim as q, sys; q.verify('three-ramps', engine='vector'); sys.exit('numba' in "
        "sys.modules)"
    )
    assert not subprocess.run([sys.executable, "-c", code]).returncode
