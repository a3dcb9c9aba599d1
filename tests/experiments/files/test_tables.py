"""The one table reader, through each of its three uses."""

import csv
import datetime as dt
import gzip
import io

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from experiments import InputError, load_scenario, replay, solve
from experiments.files.schedule_file import read_schedule

HEADER = ["name", "capacity_veh_h", "minutes_to_destination", "early birds", "night owls"]
RAMPS = [
    HEADER,
    ["NA", 6000, 4.5, 1200, 0],
    ["007", 3600, 10, 700, 80.25],
    ["Côte", 1800, 15, 9, 1],
]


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


PLAIN = "name,capacity_veh_h,minutes_to_destination,demand\nA,5400,5,900\nB,3600,12,1800\n"
ROWS = [[int(it) if it.isdigit() else it for it in line.split(",")] for line in PLAIN.split()]


@pytest.fixture
def road(save):
    costs = {"early": 0.3, "late": 0.3}
    return lambda content: load_scenario({"ramps_file": save(content), "schedule_cost": costs})


@pytest.mark.parametrize(
    "header",
    [
        "Ramp,Capacity (vph),Minutes to destination,Demand (veh),Ramp meter rate",
        "On-ramp,Capacity (veh/hr),Free flow (min),Vehicles,Metering rate (vph)",
    ],
)
def test_the_headings_that_people_use(road, header, caplog):
    scenario = road(f"{header}\nA,5400,5,900,900\nB,3600,12,1800,900\n")
    assert [(ramp.name, 60 * ramp.meter_rate) for ramp in scenario.ramps] == [
        ("A", 900),
        ("B", 900),
    ]
    assert solve(scenario).social_cost == approx(38_250)
    assert not caplog.text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("capacity_veh_h", "Capacity (veh/min)"),
        ("demand", "Demand (veh/h)"),
        ("demand", "Demand %"),
    ],
)
def test_a_heading_in_other_units_is_not_taken_for_ours(road, old, new):
    with pytest.raises(InputError, match=f"no column '{old}'.*recognised: 'name'.*not recognised"):
        road(PLAIN.replace(old, new))


@pytest.mark.parametrize("heading", ["vehicles", "Count", "Volume (veh)"])
def test_counts_and_classes(departures, heading):
    schedule = departures(f"ramp,class,departure,{heading}\n1,night owls,7:30,40\n1,1,7:31,60\n")
    assert (schedule.weight.tolist(), schedule.group.tolist()) == ([40, 60], [1, 0])


def test_one_notice_names_every_ignored_column_but_our_own(departures, caplog):
    departures("ramp,departure,weight,count,colour,cost_min,\n1,7:30,1,2,red,3,x\n")
    (message,) = caplog.messages
    assert "table.csv: the columns 'count', 'colour', number 7 (with no heading) are" in message
    caplog.clear()
    replay("three-ramps", solve("three-ramps", agents=9).agents)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (PLAIN.replace("name", "Ramp") + "Total,9000,17,2700", 4),
        (PLAIN + ",9000,17,2700", 4),
        (PLAIN + "Summa,,,2700", 4),
        (PLAIN.replace("A,", "Corridor,9000,17,2700\nA,"), 2),
        (PLAIN + "North,9000,17,2700\nC,1800,20,500", 4),
    ],
)
def test_a_total_is_known_by_its_sums(road, text, row):
    with pytest.raises(InputError, match=f"row {row}.* a row of totals"):
        road(text)


def test_a_ramp_that_is_partly_a_sum_by_chance_is_a_ramp(road, caplog):
    assert len(road(PLAIN + "C,9000,2,2700").ramps) == 3
    assert not caplog.text
    assert len(road(PLAIN + "C,9000,20,2700").ramps) == 3
    assert "row 4 is read as a ramp, though" in caplog.text


def test_a_total_of_counts_is_refused_and_a_chance_sum_is_not(departures):
    counts = "ramp,departure,count\n1,7:30,4\n1,7:31,6\n"
    with pytest.raises(InputError, match="row 4 is a row of totals"):
        departures(counts + "All,,10")
    assert departures(counts + "1,7:32,10").weight.sum() == 20


@pytest.mark.parametrize(
    "content",
    [
        [*ROWS, [], ["Source: May counts"]],
        PLAIN + "Counted in May",
        PLAIN + "Source: survey, 2024\nPrepared for the council",
        PLAIN + "\nDraft",
    ],
)
def test_a_note_below_the_table_is_no_row(road, content, caplog):
    assert solve(road(content)).social_cost == approx(38_250)
    assert "is taken for a note" in caplog.text


@pytest.mark.parametrize("row", ["C,,,", "\nC,1800,,", "Far end,wide,far,many"])
def test_an_unfinished_last_row_is_no_note(road, row):
    with pytest.raises(InputError, match=r"row [45]: "):
        road(PLAIN + row)


def workbook(rows, change):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(file)
    return file.getvalue()


def test_a_visible_sheet_comes_before_a_hidden_one(road):
    def add_this_year(book):
        book.active.sheet_state = "hidden"
        book.active = sheet = book.create_sheet("This year")
        for row in [*ROWS[0][:3], "Demand (veh)"], ["A", 5400, 5, 1800], ["B", 3600, 12, 3600]:
            sheet.append(row)

    assert road(workbook(ROWS, add_this_year)).demand.ravel().tolist() == [1800, 3600]


def test_a_merged_cell_reaches_every_row_beside_it(road):
    rows = [[*ROWS[0], "meter_veh_h"], [*ROWS[1], 900], ROWS[2]]
    scenario = road(workbook(rows, lambda book: book.active.merge_cells("E2:E3")))
    assert [ramp.meter_rate for ramp in scenario.ramps] == [15, 15]


def test_a_tall_row_is_one_row(road):
    def merge(book):
        for column in "ABCD":
            book.active.merge_cells(f"{column}2:{column}3")

    assert len(road(workbook([*ROWS[:2], [], ROWS[2]], merge)).ramps) == 2


def test_a_hidden_row_is_read_with_a_notice(road, caplog):
    road(workbook(ROWS, lambda book: setattr(book.active.row_dimensions[3], "hidden", True)))
    assert "the first of them row 3" in caplog.text


def test_per_cent_in_a_workbook_is_refused_as_it_is_in_text(road):
    shares = [ROWS[0], ["A", 5400, 5, 0.33]]
    shown = workbook(shares, lambda book: setattr(book.active["D2"], "number_format", "0%"))
    for content in (shown, as_csv(shares).replace("0.33", "33%")):
        with pytest.raises(InputError, match="row 2: demand = '33%'"):
            road(content)


def test_an_unsaved_formula_says_what_to_do(road):
    with pytest.raises(InputError, match=r"open the file .* and save it"):
        road([ROWS[0], ["A", "=3*1800", 5, 900]])


def test_counts_by_interval_are_spread_evenly(departures, caplog):
    schedule = departures("ramp,departure,until,count\n1,8:30,8:32,4\n2,8:00,,1\n")
    assert schedule.departure.tolist() == [0.25, 0.75, 1.25, 1.75, -30]
    assert schedule.weight.tolist() == [1] * 5
    assert not caplog.text
    with pytest.raises(InputError, match="row 2: until = '8:00'; give a time after"):
        departures("ramp,departure,until\n1,8:30,8:00\n")


def test_a_spread_count_queues_and_a_heavy_row_gets_a_notice(save, caplog):
    # 3,600 vehicles in half an hour, at 3,600 an hour: the last waits half an hour.
    spread = replay("single-bottleneck", save("ramp,departure,until,weight\n1,7:00,7:30,3600"))
    assert spread.agents["queue_min"].max() == approx(30, abs=0.02)
    replay("single-bottleneck", save("ramp,departure,weight\n1,7:00,3600"))
    assert "does not queue behind itself; add a column until" in caplog.text


def test_a_time_changes_day_only_with_a_notice(departures, caplog):
    assert departures("ramp,departure\n1,21:30:00\n1,25:10:00").departure.tolist() == [780, 1000]
    assert "25:10:00 is on the next day" in caplog.text
    assert departures("ramp,departure\n1,21:30").departure.tolist() == [-660]
    assert "21:30 is moved to the day before" in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        '1,7:30,"5 inch\n1,7:31,a\n1,7:32,b\n1,7:33,c"\n1,7:34,d',
        '1,7:30,"a\n1,7:31,"b\n',
        '"1,7:30,a\n"1,7:31,b\n',
    ],
)
def test_stray_quotes_cannot_swallow_rows(departures, rows):
    with pytest.raises(InputError, match="row 2 opens a quote that takes in"):
        departures(f"ramp,departure,note\n{rows}")


def test_a_gzipped_table_is_read_within_the_size_limit(departures, monkeypatch):
    packed = gzip.compress(b"ramp,departure\n" + b"1,07:30\n" * 100)
    assert departures(packed).departure.tolist() == [-60] * 100
    with pytest.raises(InputError, match="damaged gzip"):
        departures(packed[:-9])
    monkeypatch.setattr("sim.limits.TABLE_BYTES", 500)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        departures(packed)


@pytest.mark.parametrize("content", [PLAIN, ROWS])
def test_a_table_in_place_of_a_scenario_shows_how_to_name_it(save, content):
    with pytest.raises(InputError, match=r'ramps_file = "table\.(csv|xlsx)"'):
        load_scenario(save(content))
