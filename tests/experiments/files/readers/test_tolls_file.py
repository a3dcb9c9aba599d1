"""Tables of tolls, judged by what a car pays."""

import re
from itertools import permutations

import pandas as pd
import pytest
from pytest import approx

from experiments import InputError, load_scenario, replay, vary
from experiments.files.readers.tolls_file import read_tariff
from sim import Place
from sim.model.timetable import posted_tolls

POINTS = "place,ramp,time,toll_min\n"
STOCKHOLM = [("06:00", 15), ("06:30", 30), ("07:00", 45), ("08:30", 30), ("09:00", 20)]


def points(*rows):
    return POINTS + "".join(f"ramp,1,{time},{toll}\n" for time, toll in rows)


@pytest.fixture
def paid(save):
    """What cars from ramp 1 pay at some clock times. Money is worth a minute a unit."""

    def paid(table, *times, preferred="08:30"):
        scenario = vary("three-ramps", {"preferred_arrival": preferred, "value_of_time": 60})
        cars = pd.DataFrame({"ramp": 1, "departure": times})
        return replay(scenario, cars, tolls=save(table)).agents["toll_min"].tolist()

    return paid


@pytest.mark.parametrize(
    ("table", "toll"),
    [
        (points(("06:00", 5), ("22:00", 5)), 5),
        (points(("00:00", 5), ("23:59", 5)), 5),
        (points(("00:00", 5), ("24:00", 5)), 5),
        (points(("07:00", 5), ("10:00", 5), ("10:00", 3), ("21:00", 3)), 5),
        (points(("21:00", 3), ("10:00", 3), ("10:00", 5), ("07:00", 5)), 5),
        ("from,to,toll_min\n07:00,08:00,18\n08:00,08:30,13", 18),
        ("place,ramp,time,to,toll_min\nramp,1,07:00,08:00,18\nramp,1,08:00,08:30,13", 18),
        ("Start,End,Toll (min)\n22:00,08:00,4", 4),
        ("from,to,toll_min,ramp\n07:00,08:00,4,Middle\n07:00,08:00,6,1", 6),
    ],
)
def test_a_car_at_half_past_seven(paid, table, toll, caplog):
    assert paid(table, "07:30") == [toll]
    assert all(re.search(r": \d rows?, ", line) for line in caplog.messages)  # what was understood


def test_a_band_has_its_start_and_not_its_end_and_a_signs_minute_is_no_hole(paid):
    table = "from,to,toll_min\n06:00,06:59,1\n07:00,08:00,2\n08:02,08:10,3"
    times = "05:59:59", "06:00", "06:59:30", "07:00", "08:00", "08:01:30", "08:02", "08:10"
    assert paid(table, *times) == [0, 1, 1, 2, 0, 0, 3, 0]


def test_a_timetable_repeats_daily(save):
    cars = pd.DataFrame({"ramp": 1, "departure_min": [-60 - 2880, -60, 300, -60 + 1440]})
    result = replay("three-ramps", cars, tolls=save("from,to,toll_min\n7:00,8:00,2"))
    assert result.agents["toll_min"].tolist() == [2, 2, 0, 2]


@pytest.mark.parametrize("rows", [*permutations([("23:30", 0), ("00:00", 6), ("00:30", 0)])])
def test_a_toll_over_midnight_in_any_order(paid, rows):
    assert paid(points(*rows), "23:00", "23:45", "0:10", preferred="00:10") == approx([0, 3, 4])


def test_a_night_toll_stays_at_night(paid):
    assert paid(points(("22:00", 4), ("05:00", 4)), "04:00", "07:30", "23:00") == [4, 0, 4]


def test_rows_out_of_order_are_sorted_with_a_notice(paid, caplog):
    rows = ("06:00", 2), ("08:00", 2), ("07:00", 3), ("09:00", 3)
    assert paid(points(*rows), "07:30") == [2.5]
    assert "out of order and have been sorted" in caplog.text


@pytest.mark.parametrize(
    "table",
    [
        "From;To;Amount\n"
        + "".join(f"{at};{at[:3]}{int(at[3:]) + 29};{kr} kr\n" for at, kr in STOCKHOLM),
        "Time,Tax (SEK)\n06:00\u201306:29,15\n06:30 - 06:59,30\n07:00-08:29,45\n",
        "Time,Toll\n6:00 AM to 7:00 AM,$15.00\n7:00 AM to 8:30 AM,$45.00\n",
        "from,amount\n" + "".join(f"{at},SEK {kr}\n" for at, kr in STOCKHOLM),
        "time,amount\n" + "".join(f"{at},{kr}\n" for at, kr in STOCKHOLM),
    ],
)
def test_a_table_as_an_authority_publishes_it(paid, table):
    assert paid(table, "05:50", "06:10", "07:20") == [0, 15, 45]


@pytest.mark.parametrize(
    ("cell", "amount"), [("$4.90", 4.9), ('"4,90 €"', 4.9), ("-£2", -2), ("free", 0)]
)
def test_money_in_a_cell(paid, cell, amount):
    assert paid(f"from,to,amount\n7:00,8:00,{cell}", "07:30") == approx([amount])


def test_breakpoints_with_names_and_clock_times(save):
    scenario = load_scenario("three-ramps")
    text = "Place;Ramp;Time;Toll min\nRamp;Middle;8:00;2,5\nramp;2;7:30;0\nramp;2;8:45;0\n"
    ((place, toll),) = posted_tolls(read_tariff(save(text), scenario), scenario).items()
    assert (place, [*toll.times], [*toll.amounts]) == (
        Place("ramp", 1),
        [-60, -30, 15],
        [0, 2.5, 0],
    )
    assert posted_tolls(read_tariff(save(POINTS), scenario), scenario) == {}


TWO_DAYS = "ramp,1,weekday,07:00,2\nramp,1,weekday,09:00,2\nramp,1,sat,07:30,0\nramp,1,sat,08:30,0"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (f"{POINTS}bridge,1,7:00,1", "row 2: place = 'bridge'"),
        (f"{POINTS}ramp,1,7:00,1", "row 2, ramp 1: .* at least two"),
        (f"place,ramp,day,time,toll_min\n{TWO_DAYS}", "--where da[yg]=weekday"),
        (f"place,ramp,dag,time,toll_min\n{TWO_DAYS}", "--where da[yg]=weekday"),
        ("from,to,toll_min\n7:00,8:00,1\n7:30,9:00,2", "rows 2 and 3: .* overlap at ramp 1"),
        ("from,to,toll_min\n22:00,7:00,1\n6:00,9:00,2", "overlap"),
        ("from,to,toll_min\n7:00,7:00,1", "starts as it ends"),
        ("from,to,toll_min\n7:00,8:00,$1", "head the column amount for money"),
        ("from,to,amount\n7:00,8:00,50 c", "row 2: amount = '50 c'"),
        ("from,to,amount\n7:00,8:00,$1\n8:00,9:00,9 kr", "row 3: .* another currency"),
        ("from,to,toll\n7:00,8:00,1", "could be money or minutes"),
        ("from,to,toll_min,place\n7:00,8:00,1,bottleneck", "needs its ramp"),
        ("time,toll_min\n7:00,1\n8:00,1", "breakpoints, and those need"),
    ],
)
def test_what_is_refused(paid, table, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        paid(table, "07:30")


def test_money_without_a_value_of_time_shows_the_line_to_add(save):
    with pytest.raises(InputError, match="value_of_time = 20"):
        read_tariff(save("from,to,amount\n7:00,8:00,3"), load_scenario("three-ramps"))
