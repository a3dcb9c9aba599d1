"""The one table reader, through each of its three uses."""

import csv
import datetime as dt
import io

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from experiments import InputError, load_scenario
from experiments.files.schedule_file import read_schedule, read_tolls
from sim import Place

HEADER = ["name", "capacity_veh_h", "minutes_to_destination", "early birds", "night owls"]
RAMPS = [
    HEADER,
    ["NA", 6000, 4.5, 1200, 0],
    ["007", 3600, 10, 700, 80.25],
    ["Côte", 1800, 15, 9, 1],
]


@pytest.fixture
def save(tmp_path):
    """Writes text, bytes or, for a workbook, rows."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path := path.with_suffix(".xlsx"))
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def ramps(save):
    def load(content):
        text = (
            f'ramps_file = "{save(content).name}"\npreferred_arrival = "08:30"\n'
            "schedule_cost = {early = 0.5, late = 2}\n"
            'group = [{name = "early birds", beta = 1}, {name = "night owls", beta = 0.5}]'
        )
        return load_scenario(save(text, "corridor.toml"))

    return load


@pytest.fixture
def departures(save, ramps):
    scenario = ramps(as_csv(RAMPS))
    return lambda content: read_schedule(save(content), scenario)


@pytest.fixture
def tolls(save):
    return lambda text: read_tolls(save(text), load_scenario("three-ramps"))


def as_csv(rows, number=str, **dialect):
    text = io.StringIO()
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    csv.writer(text, **dialect).writerows(cells)
    return text.getvalue()


def grouped(marks):
    return lambda number: f"{number:,}".translate(str.maketrans(",.", marks))


SAVED = {
    "csv": as_csv(RAMPS),
    "tsv": as_csv(RAMPS, delimiter="\t"),
    "xlsx": RAMPS,
    "xlsx under a title": [["My corridor"], [], *([None, *row] for row in RAMPS)],
    "semicolons": as_csv(RAMPS, delimiter=";"),
    "excel's hint": "sep=;\n" + as_csv(RAMPS, delimiter=";"),
    "decimal commas": as_csv(RAMPS, grouped(".,"), delimiter=";"),
    "quoted decimal commas": as_csv(RAMPS, grouped(".,")),
    "thousands": as_csv(RAMPS, grouped(",.")),
    "narrow spaces": as_csv(RAMPS, grouped("\u202f,"), delimiter=";"),
    "all quoted": as_csv(RAMPS, quoting=csv.QUOTE_ALL),
    "old mac": as_csv(RAMPS, lineterminator="\r"),
    "loose header": as_csv([[f" {key.replace('_', ' ').title()} " for key in HEADER], *RAMPS[1:]]),
    "units in brackets": as_csv(RAMPS).replace("capacity_veh_h", "Capacity (veh/h)"),
    "other order": as_csv([row[::-1] for row in (HEADER, RAMPS[2], RAMPS[3], RAMPS[1])]),
    "title and gaps": as_csv([["Ramps, 2025; draft"], [], *RAMPS[:2], [""] * 5, *RAMPS[2:], []]),
    "extra column": as_csv([[*row, 'a "note",\nin two lines'] for row in RAMPS]),
} | {name: as_csv(RAMPS).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_result(ramps, way):
    scenario = ramps(SAVED[way])
    assert [ramp.name for ramp in scenario.ramps] == ["NA", "007", "Côte"]
    assert scenario.capacity.tolist() == [100, 60, 30]
    assert scenario.free_flow.tolist() == [4.5, 10, 15]
    assert scenario.demand.tolist() == [[1200, 0], [700, 80.25], [9, 1]]


def test_a_meter_may_be_left_empty(ramps):
    rows = [[*row, rate] for row, rate in zip(RAMPS, ["meter_veh_h", "", 600, ""], strict=True)]
    assert [ramp.meter_rate for ramp in ramps(as_csv(rows)).ramps] == [None, 10, None]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('A,"1,800",5,10,10', "row 2: capacity_veh_h = '1,800'; that could be 1.8 or 1800"),
        ("A,,5,10,10", "row 2: capacity_veh_h is empty"),
        ("A,NA,5,10,10", "row 2: capacity_veh_h = 'NA'"),
        ("A,1800,5,10", "row 2: night owls is empty"),
        ("A,1800,5,-10,10", "row 2: early birds = '-10'"),
        ("A,1,800,5,10,10", "row 2 has 6 cells and the header 5"),
        ('"A,1800,5,10,10', "line 2 opens a quote"),
        ("A,1800,5,10,10\nTotal,1800,5,10,10", "row 3: name = 'Total'; a row of totals"),
        ("", "has no rows"),
    ],
)
def test_a_bad_ramp_is_an_error_with_its_row(ramps, row, message):
    with pytest.raises(InputError, match=f"table.csv: {message}"):
        ramps(f"{','.join(HEADER)}\n{row}\n")


def test_a_missing_column_suggests_the_near_one(ramps):
    with pytest.raises(InputError, match="no column 'night owls'; is 'night owl' meant"):
        ramps(as_csv(RAMPS).replace("owls", "owl"))


def test_a_formula_that_was_never_worked_out_is_not_taken_for_empty(ramps):
    with pytest.raises(InputError, match="row 2: meter_veh_h = 'a formula with no saved value'"):
        ramps([[*HEADER, "meter_veh_h"], [*RAMPS[1], "=B2/2"]])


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


def test_a_rush_that_crosses_midnight():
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


def test_a_misspelt_optional_column_is_not_ignored_in_silence(departures, caplog):
    departures("ramp,departure_min,wieght\n1,0,5")
    assert "'wieght' is ignored; did you mean 'weight'" in caplog.text


def test_a_name_that_is_another_ramps_number_must_be_settled(save, ramps):
    scenario = ramps(as_csv([HEADER, ["2", 60, 1, 1, 1], ["1", 60, 2, 1, 1]]))
    with pytest.raises(InputError, match=r"could be ramp 1 .* or ramp 2"):
        read_schedule(save("ramp,departure_min\n1,0"), scenario)
    assert read_schedule(save("ramp_name,departure_min\n1,0"), scenario).ramp == [1]


def test_tolls_in_any_order_with_names_and_clock_times(tolls):
    found = tolls("Place;Ramp;Time;Toll min\nRamp;Middle;8:00;2,5\nramp;2;7:30;0\nramp;2;8:45;0\n")
    assert list(found) == [Place("ramp", 1)]
    assert found["ramp", 1].times.tolist() == [-60, -30, 15]
    assert found["ramp", 1].amounts.tolist() == [0, 2.5, 0]
    assert tolls("place,ramp,time_min,toll_min\n") == {}


@pytest.mark.parametrize(
    ("rows", "message"),
    [("bridge,1,0,1", "row 2: place = 'bridge'"), ("ramp,1,0,1", "row 2, ramp 1: .* at least two")],
)
def test_a_bad_toll_is_an_error_with_its_row(tolls, rows, message):
    with pytest.raises(InputError, match=message):
        tolls(f"place,ramp,time_min,toll_min\n{rows}")
