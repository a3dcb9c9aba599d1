import json
import traceback

import numpy as np
import pandas as pd
import pytest
import simpy

from qrpsim import InputError, load_scenario, replay, vary
from sim import limits, simulate
from sim.model.capacity import Capacity

ROAD = load_scenario({
    "schedule_cost": {"early": 0.5, "late": 2},
    "ramp": [
        {"name": "Near", "capacity_veh_h": 1800, "minutes_to_destination": 2, "demand": 300},
        {"name": "Far", "capacity_veh_h": 3600, "minutes_to_destination": 5, "demand": 300},
    ],
})  # fmt: skip
DEPARTURES = pd.DataFrame({"ramp": [1, 2] * 300, "departure_min": np.arange(600) / 40 - 20})


def timetable(road):
    yield road.after(-15 - road.now)
    road.set_meter("Near", 600)
    yield road.after(7)
    road.set_meter(1, None)


def responding(road):
    while True:
        yield road.after(0.5)
        road.set_meter("Near", 300 if road.queued("Near") > 5 else None)
        road.set_toll("Far", road.queued("Near") / 10)


def test_a_timetable_gives_the_ticks_of_its_band():
    banded = vary(ROAD, {"ramp.Near.meter_veh_h@08:45-08:52": 600})
    live = replay(ROAD, DEPARTURES, controllers=[timetable]).agents
    assert live.equals(replay(banded, DEPARTURES, "ramp-meter:1").agents)
    assert not live.equals(replay(ROAD, DEPARTURES).agents)


def wavering(calls):
    def controller(road):
        for call in range(calls):
            yield road.after(10 / calls)
            road.set_meter("Near", 600 + call % 7)

    return controller


def test_the_work_of_setting_a_meter_does_not_grow_with_the_calls_before(monkeypatch):
    every_rate, handled = Capacity.every_rate.fget, []

    def counted(capacity):
        handled.append(1 + len(capacity.rates))
        return every_rate(capacity)

    def work(calls):
        handled.clear()
        replay(ROAD, DEPARTURES, controllers=[wavering(calls)])
        return sum(handled)

    monkeypatch.setattr(Capacity, "every_rate", property(counted))
    assert 200 < work(200) <= 2 * work(100)


def test_a_meter_that_is_set_keeps_to_the_bands_of_its_ramp():
    changes = {"ramp_capacity_veh_h@08:43-08:50": 400, "meter_veh_h@08:42-08:55": 900}
    road = vary(ROAD, {f"ramp.Near.{key}": rate for key, rate in changes.items()})
    live = replay(road, DEPARTURES, "ramp-meter:1", controllers=[timetable, wavering(20)]).trips
    again = simulate(road, live.schedule, live.controls)
    assert live.arrival.tolist() == again.arrival.tolist()


def test_a_meter_that_is_set_within_a_headway_logs_what_its_timetable_would():
    live = replay(ROAD, DEPARTURES, controllers=[wavering(20), setting(0, 900)]).trips
    again = simulate(ROAD, live.schedule, live.controls)
    assert list(live.queues) == list(again.queues)
    for place, log in live.queues.items():
        for name, column in vars(log).items():
            assert np.array_equal(column, getattr(again.queues[place], name)), (place, name)


def test_what_it_reads():
    seen = []

    def watch(road):
        yield road.after(2.01)
        seen.extend([road.now, road.passed("Far"), road.queued(2), road.passed(1, "ramp")])

    replay(ROAD, DEPARTURES, controllers=[watch])
    assert seen == [pytest.approx(-17.99), 40, 0, 41]


def test_a_saved_run_replays_with_no_controller(tmp_path):
    live = replay(ROAD, DEPARTURES, controllers=[responding])
    live.save(tmp_path)
    assert set(live.meters.iloc[:, -1].dropna()) >= {300}
    assert live.agents.toll_min.max() > 0
    files = [tmp_path / name for name in ("scenario.toml", "agents.csv")]
    again = replay(*files, tolls=tmp_path / "tolls.csv")
    for column in ("arrival_min", "toll_min"):
        assert again.agents[column].tolist() == pytest.approx(live.agents[column], abs=1e-4)


def setting(*rates):
    def controller(road):
        for rate in rates:
            yield road.after(2.3)
            road.set_meter(1, rate)

    return controller


def replayed_from_its_files(live, folder, policy):
    """Without the figure, which is slow to draw."""
    (folder / "scenario.toml").write_text(live._content("scenario.toml"), encoding="utf-8")
    live.agents.to_csv(folder / "agents.csv", index=False)
    return replay(folder / "scenario.toml", folder / "agents.csv", policy)


RATED = {"ramp.Near.meter_veh_h": 500, "ramp.Far.meter_veh_h": 700}
IN_HOURS = {"ramp.Near.meter_veh_h@08:41-08:50": 500, "ramp.Far.meter_veh_h@08:45-08:50": 700}
NARROW = {"ramp.Near.ramp_capacity_veh_h": 1000, "ramp.Near.ramp_capacity_veh_h@08:46-08:48": 200}


@pytest.mark.parametrize("rates", [[None], [1100], [300, 0, 1e-12, None, 777.7]], ids=str)
@pytest.mark.parametrize(
    "changes",
    [{}, RATED, IN_HOURS, RATED | IN_HOURS | NARROW, RATED | {"preferred_arrival": "00:15"}],
    ids=["default rates", "own rates", "hours", "narrow ramp", "midnight"],
)
def test_a_changed_meter_of_the_policy_replays_to_the_tick(changes, rates, tmp_path):
    road = vary(ROAD, changes) if changes else ROAD
    live = replay(road, DEPARTURES, "ramp-meter", controllers=[setting(*rates)])
    assert not live.agents.equals(replay(road, DEPARTURES, "ramp-meter").agents)
    for policy in ("none", "ramp-meter"):
        again = replayed_from_its_files(live, tmp_path, policy)
        assert again.trips.arrival.tolist() == live.trips.arrival.tolist()


def test_the_table_of_meters_has_each_first_rate_and_each_change():
    live = replay(vary(ROAD, RATED), DEPARTURES, "ramp-meter", controllers=[timetable])
    rows = [[1, -20, 500], [1, -15, 600], [1, -8, np.nan], [2, -20, 700]]
    np.testing.assert_allclose(live.meters, rows)
    assert "meters.csv" in live._names()
    assert "meters.csv" not in replay(ROAD, DEPARTURES, "ramp-meter")._names()


@pytest.mark.slow
def test_both_engines_list_the_rates_of_a_responsive_meter():
    one, other = (
        replay(ROAD, DEPARTURES, "responsive-meter", engine=engine)
        for engine in ("simpy", "vector")
    )
    assert one.meters.equals(other.meters)
    assert one.meters.iloc[0].tolist() == [1, -20, 1800]
    assert one.meters["rate_veh_h"].min() == 240
    assert "meters.csv" in one._names()


def test_a_band_that_is_too_slow_all_day_is_still_refused():
    road = vary(ROAD, {"ramp.Near.ramp_capacity_veh_h@00:00-24:00": 1e-6})
    with pytest.raises(InputError, match="past the clock's range"):
        replay(road, DEPARTURES)


def test_cost_at_is_what_an_agent_paid():
    result = replay(ROAD, DEPARTURES)
    far = result.agents.query("ramp == 2")
    assert result.cost_at("Far", far.departure_min) == pytest.approx(far.cost_min, abs=0.11)
    assert result.cost_at(1, [-60]) == pytest.approx([2 + 0.5 * 58])


def acting(action):
    def controller(road):
        yield road.after(1)
        action(road)

    return controller


def restless(road):
    while True:
        yield road.after(0)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (acting(lambda road: road.set_meter(1, -5)), "controller, at minute -19: -5 .* 0 or more"),
        (acting(lambda road: road.env.process(restless)), "needs a generator"),
        (lambda road: (minutes for minutes in [5]), "it yielded 5"),
        (acting(lambda road: road.set_meter("Nere", 600)), "Near"),
        (acting(lambda road: road.set_meter(1, 0)), "shut at minute -19 and not opened"),
        (acting(lambda road: road.set_meter(1, 1e-12)), "'Near' was left at 1e-12 vehicles an"),
        (acting(lambda road: road.set_meter(1, 1e-310)), "past the clock's range"),
        (acting(lambda road: road.set_meter(1, 1e-4)), "past the clock's range"),
        # Here every tick still fits in 64 bits.
        (acting(lambda road: road.set_meter(1, 1.5e-4)), "past the clock's range"),
        (lambda road: None, "no generator function"),
        (restless, "let them wait longer"),
    ],
)
def test_a_faulty_one_ends_in_an_error(controller, message, monkeypatch):
    monkeypatch.setattr(limits, "CONTROLLER_STEPS", 1000)
    with pytest.raises(InputError, match=message):
        replay(ROAD, DEPARTURES, controllers=[controller])


def failing(road, error):
    yield road.after(1)
    raise error


def starting(road, error):
    road.env.process(failing(road, error))
    yield road.after(5)


def awaiting(road, error):
    yield road.env.process(failing(road, error)) | road.after(5)


def calling_back(road, error):
    def callback(_):
        raise error

    road.after(1).callbacks.append(callback)
    yield road.after(5)


@pytest.mark.parametrize("way", [failing, starting, awaiting, calling_back])
@pytest.mark.parametrize("kind", [json.JSONDecodeError, ZeroDivisionError])
def test_a_controllers_own_exception_comes_out_with_its_traceback(way, kind):
    error = kind("no value", "{", 1)
    with pytest.raises(kind) as raised:
        replay(ROAD, DEPARTURES, controllers=[lambda road: way(road, error)])
    assert raised.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].line == "raise error"
    assert error.__context__ is None
    (note,) = error.__notes__
    assert "at minute -19" in note


def test_its_processes_catch_interrupt_and_answer_each_other_as_in_simpy():
    error, seen = json.JSONDecodeError("no value", "{", 1), []

    def sleeper(road):
        try:
            yield road.after(5)
        except simpy.Interrupt as interrupt:
            return interrupt.cause

    def controller(road):
        sleeping = road.env.process(sleeper(road))
        try:
            yield road.env.process(failing(road, error))
        except json.JSONDecodeError as caught:
            seen.append(caught)
        sleeping.interrupt("woken")
        seen.append((yield sleeping))

    replay(ROAD, DEPARTURES, controllers=[controller])
    assert seen == [error, "woken"]


def test_the_vector_engine_refuses_them():
    with pytest.raises(InputError, match="simpy"):
        replay(ROAD, DEPARTURES, engine="vector", controllers=[timetable])
