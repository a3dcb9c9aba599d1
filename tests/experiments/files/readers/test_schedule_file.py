"""Tables of departures."""

import datetime as dt

import pandas as pd
import pytest
from pytest import approx

from experiments import InputError, load_scenario, replay
from experiments.files.readers.schedule_file import read_schedule
from experiments.files.sheets.source import TableFile
from tests.tables import HEADER, as_csv


def test_ramps_and_groups_by_name_or_number(departures):
    schedule = departures(
        "Ramp,Group,Departure Min\nNA,Night Owls,-5\n007,1,0\n3,early birds,2.5\n"
    )
    assert schedule.ramp.tolist() == [0, 1, 2]
    assert schedule.group.tolist() == [1, 0, 0]
    assert schedule.departure.tolist() == [-5, 0, 2.5]
    assert schedule.weight.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("cell", "minutes"),
    [
        ("7:45", -45),
        ("07:45:30", -44.5),
        ("7:45 AM", -45),
        ("12:10 pm", 220),
        ("12:10 AM", -500),
        (dt.time(7, 45), -45),
        (dt.datetime(2025, 3, 4, 7, 45, 30), -44.5),
        (dt.timedelta(hours=7, minutes=45), -45),
    ],
)
def test_clock_times(departures, cell, minutes):
    rows = [["ramp", "departure"], [1, cell]]
    assert departures(rows).departure == approx([minutes])
    assert departures(as_csv(rows)).departure == approx([minutes])


def test_a_peak_that_crosses_midnight():
    scenario = load_scenario(
        {
            "preferred_arrival": "00:10",
            "schedule_cost": {"early": 0.5, "late": 2},
            "ramp": [{"capacity_veh_h": 60, "minutes_to_destination": 1, "demand": 1}],
        }
    )
    table = pd.DataFrame({"ramp": 1, "departure": ["23:50", "0:05", "24:20"]})
    assert read_schedule(table, scenario).departure == approx([-20, -5, 10])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ramp,departure\n1,745", "row 2: departure = '745'; .* 7:45, or .* departure_min"),
        ("ramp,departure\n1,7:45\n\n1,7:65", "row 4: departure = '7:65'"),
        ("ramp,departure_min\n1,7:45", "row 2: departure_min = '7:45'"),
        ("ramp,departure_min\n1,0\n4,0", "row 3: ramp = '4'; no such ramp"),
        ("ramp,departure_min\nCote,0", "did you mean 'Côte'"),
        ("ramp,departure_min,group\n1,0,", "row 2: group is empty"),
        ("ramp,departure_min,weight\n1,0,1\n1,0,-1", "row 3: weight = '-1'"),
        ("ramp,departure_min\n1,inf", "row 2: departure_min = 'inf'"),
        ("ramp,departure_min,departure\n1,0,7:00", "disagrees with departure_min"),
        ("ramp,departure\n1,2025-03-04 7:45\n1,2025-03-05 7:45", "row 3: .* another day"),
        ("ramp,ramp,departure_min\n1,2,0", "more than one column 'ramp'"),
        ("ramp,when\n1,0", "no column 'departure_min' or 'departure'"),
        ("", "no header row"),
        ("ramp,departure_min,x\nCôte,0,\nCôte,0,".encode() + b"\x92", "byte 0x92 in line 3"),
        (b"PK\x03\x04 damaged", "not a readable xlsx"),
    ],
)
def test_a_bad_schedule_is_an_error_with_its_row(departures, text, message):
    with pytest.raises(InputError, match=message):
        departures(text)


def test_a_name_that_is_another_ramps_number_must_be_settled(save, ramps):
    scenario = ramps(as_csv([HEADER, ["2", 60, 1, 1, 1], ["1", 60, 2, 1, 1]]))
    with pytest.raises(InputError, match=r"could be ramp 1 .* or ramp 2"):
        read_schedule(save("ramp,departure_min\n1,0"), scenario)
    assert read_schedule(save("ramp_name,departure_min\n1,0"), scenario).ramp == [1]


@pytest.mark.parametrize("heading", ["vehicles", "Count", "Volume (veh)"])
def test_counts_and_classes(departures, heading):
    schedule = departures(f"ramp,class,departure,{heading}\n1,night owls,7:30,40\n1,1,7:31,60\n")
    assert (schedule.weight.tolist(), schedule.group.tolist()) == ([40, 60], [1, 0])


def test_a_total_of_counts_is_refused_and_a_chance_sum_is_not(departures):
    counts = "ramp,departure,count\n1,7:30,4\n1,7:31,6\n"
    with pytest.raises(InputError, match="row 4 is a row of totals"):
        departures(counts + "All,,10")
    assert departures(counts + "1,7:32,10").weight.sum() == 20


def test_counts_by_interval_are_spread_evenly(departures, caplog):
    schedule = departures("ramp,departure,until,count\n1,8:30,8:32,4\n2,8:00,,1\n")
    assert schedule.departure.tolist() == [0.25, 0.75, 1.25, 1.75, -30]
    assert schedule.weight.tolist() == [1] * 5
    empty, line = caplog.messages
    assert "row 3: an empty cell under 'until'" in empty
    assert "2 rows, 5 vehicles from 'count', 08:00 to 08:32; with no column group" in line
    with pytest.raises(InputError, match="row 2: until = '8:00'; give a time after"):
        departures("ramp,departure,until\n1,8:30,8:00\n")


def test_a_spread_count_queues_and_a_heavy_row_gets_a_notice(save, caplog):
    # 3,600 vehicles in half an hour, at 3,600 an hour: the last waits half an hour.
    spread = replay("single-bottleneck", save("ramp,departure,until,weight\n1,7:00,7:30,3600"))
    assert spread.agents["queue_min"].max() == approx(30, abs=0.02)
    replay("single-bottleneck", save("ramp,departure,weight\n1,7:00,3600"))
    assert "add a column until" in caplog.text


def test_a_time_changes_day_only_with_a_notice(departures, caplog):
    assert departures("ramp,departure\n1,21:30:00\n1,25:10:00").departure.tolist() == [780, 1000]
    assert "25:10:00 is on the next day" in caplog.text
    assert departures("ramp,departure\n1,21:30").departure.tolist() == [-660]
    assert "21:30 is moved to the day before" in caplog.text


@pytest.mark.parametrize(
    ("heading", "exits"), [("to_zone", [2, 0, 1]), ("zone_id", [2, 0, 1]), ("zone", [1, 1, 1])]
)
def test_a_column_of_rows_numbers_is_never_ignored(heading, exits, save):
    road = load_scenario("exits")
    rows = pd.DataFrame({"ramp": [4, 3, 2], "departure": "07:00", heading: exits})
    path = save(rows.to_csv(index=False))
    with pytest.raises(
        InputError, match=f"could be exits; if they are, use --column exit={heading}"
    ):
        read_schedule(path, road)
    assert read_schedule(TableFile(path, columns={"exit": heading}), road).exit.tolist() == exits
    assert not read_schedule(TableFile(path, ignored=[heading]), road).exit.any()


def test_a_short_tables_own_numbering_is_no_column_of_exits():
    rows = pd.DataFrame({"id": [1, 2, 3], "ramp": [4, 3, 2], "departure": "07:00"})
    assert not read_schedule(rows, load_scenario("exits")).exit.any()


@pytest.mark.parametrize(
    ("value", "ramps", "said"),
    [("car, Van", [0, 2], ""), ("bus, red", [1], ""), ("car,vam", [0], "did you mean 'van'")],
)
def test_rows_are_kept_by_any_of_several_values(value, ramps, said, save, caplog):
    path = save('ramp,departure,mode\n1,7:00,car\n2,7:00,"bus, red"\n3,7:00,van')
    schedule = read_schedule(TableFile(path, {"mode": value}), load_scenario("three-ramps"))
    assert schedule.ramp.tolist() == ramps
    assert said in caplog.text
    assert ("no row has" in caplog.text) == bool(said)
