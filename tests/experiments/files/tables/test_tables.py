"""The one table reader: formats, workbooks, columns and notes."""

import csv
import gzip
import io

import openpyxl
import pytest
from pytest import approx

from experiments import InputError, replay, solve
from tests.tables import HEADER, PLAIN, RAMPS, ROWS, as_csv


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


def test_a_missing_column_suggests_the_near_one(ramps):
    with pytest.raises(InputError, match="no column 'night owls'; is 'night owl' meant"):
        ramps(as_csv(RAMPS).replace("owls", "owl"))


def test_a_formula_that_was_never_worked_out_is_not_taken_for_empty(ramps):
    with pytest.raises(InputError, match="row 2: meter_veh_h = 'a formula with no saved value'"):
        ramps([[*HEADER, "meter_veh_h"], [*RAMPS[1], "=B2/2"]])


def test_a_misspelt_optional_column_is_not_ignored_in_silence(departures, caplog):
    departures("ramp,departure_min,wieght\n1,0,5")
    assert "'wieght' is ignored; did you mean 'weight'" in caplog.text


def test_one_notice_names_every_ignored_column_but_our_own(departures, caplog):
    departures("ramp,departure,weight,count,colour,cost_min,\n1,7:30,1,2,red,3,x\n")
    message, _ = caplog.messages
    assert "table.csv: the columns 'count', 'colour', number 7 (with no heading) are" in message
    caplog.clear()
    replay("three-ramps", solve("three-ramps", agents=9).agents)
    assert not caplog.messages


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
