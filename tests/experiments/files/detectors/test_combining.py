"""Which readings are used, and how lanes and days are combined. The sums are worked out here."""

import datetime as dt

import pandas as pd
import pytest
from pytest import approx

from experiments.files.readers.times_file import read_times
from experiments.files.tables.selection import Selection
from qrpsim import InputError
from tests.detector_tables import (
    BOTH,
    COUNTS,
    KM,
    NORTH,
    RIGHT,
    SPEEDS,
    advice,
    by_lane,
    on_days,
    read,
    refusal,
)

MONDAY = dt.date(2025, 9, 8)
JAMMED = (11.5, "07:30")  # 33 km/h, and 2,321 vehicles


def week(form):
    """Counts from Monday to Sunday, which are 0, 10, 20 and so on up to 60 above the right ones."""
    days = [
        COUNTS.assign(
            Day=(MONDAY + dt.timedelta(day)).strftime(form), vehicles=COUNTS["vehicles"] + 10 * day
        )
        for day in range(7)
    ]
    return pd.concat(days, ignore_index=True)


def at(table, km, *times):
    return (table[KM] == km) & table["time"].isin(times)


def without(readings, *keys):
    return {key: value for key, value in readings.items() if key not in keys}


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%d-%b-%Y", "%a"])
def test_weekdays_are_taken_by_default(form, caplog):
    assert read(counts=week(form))["counts"][JAMMED] == 2321 + 20
    assert "Monday to Friday" in caplog.text
    assert "48 on 2 days" in caplog.text
    assert "Saturday and Sunday" in caplog.text


@pytest.mark.parametrize(
    ("days", "above"),
    [
        ("all", 30),
        ("tue-thu", 20),
        ("Monday, wed", 10),
        ("sat-mon", 110 / 3),
        ("weekends", 55),
        ("2025-09-09", 10),
        ("2025-09-11..2025-09-13,mon", 30),
    ],
)
def test_other_days_can_be_chosen(days, above):
    assert read(f"--days '{days}'", counts=week("%Y-%m-%d"))["counts"][JAMMED] == approx(
        2321 + above
    )


def test_a_table_with_no_weekday_is_taken_whole():
    assert read(counts=week("%Y-%m-%d")[5 * 24 :])["counts"][JAMMED] == 2321 + 55


def test_the_order_of_day_and_month_is_said_where_it_is_in_doubt(caplog):
    read(counts=on_days(COUNTS, "09/08/2025", "09/09/2025"))
    assert "dates as month, day, year" in caplog.text
    assert "from 2025-09-08 to 2025-09-09" in caplog.text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--days tues-someday", "give days of the week"),
        ("--days 2025-09-31", "not in the calendar"),
        ("--days 2025-09-12..2025-09-08", "the earlier date first"),
        ("--days 2024-09-09", "has no rows on the days.* 7 days from 2025-09-08"),
        ("--hours 5-11", "two clock times"),
        ("--hours 13:00-15:00", "its times are from 06:00-10:00"),
        ("--speed-unit knots", "km/h or mph"),
        ("--posts rise", "--end-post"),
    ],
)
def test_bad_choices(flags, message):
    with pytest.raises(InputError, match=message):
        read(flags, counts=week("%Y-%m-%d"))


def test_a_mistyped_date_is_no_day_of_its_own():
    assert "row 26: date = '2025-09-31'" in refusal(
        counts=on_days(COUNTS, "2025-09-08", "2025-09-31")
    )


def test_hours_keep_the_periods_that_lie_within_them():
    found = read("--hours 06:30-08:45", speeds=SPEEDS)["speeds"]
    assert sorted({time for _, time in found}) == ["06:30", "07:00", "07:30", "08:00"]


def test_travel_times_are_selected_in_the_same_way(caplog):
    clocks = ["06:00", "07:00", "08:00", "09:00"]
    table = pd.concat(
        pd.DataFrame({"date": date, "time": clocks, "minutes": minutes})
        for date, minutes in (("2025-09-11", 20), ("2025-09-12", 30), ("2025-09-13", 16))
    )
    assert [row.minutes for row in read_times(table, NORTH)] == [25] * 4
    assert "(Saturday) left out" in caplog.text
    chosen = Selection.of([dt.date(2025, 9, 11), "sat"], "07:00-09:00")
    assert [row.minutes for row in read_times(table, NORTH, chosen)] == [18] * 3


def test_days_that_could_be_ids_are_averaged_once_they_are_named(csv):
    path = csv(on_days(COUNTS, 250909, 250910, 250911).rename(columns={"date": "Datum"}))
    message = refusal(counts=path)
    assert "by_lane" not in message
    assert read(advice(message, "if it gives days"), counts=path)["counts"] == RIGHT["counts"]


def test_a_column_that_tells_rows_apart_has_three_ways_past(csv):
    path = csv(by_lane(COUNTS).rename(columns={"Lane": "Spur"}).assign(occupancy=range(72)))
    message = refusal(counts=path)
    assert "occupancy" not in message
    for words, share in (("gives lanes", 1), ("gives days", 1 / 3), ("keep one kind", 0.4)):
        assert read(advice(message, words), counts=path)["counts"][JAMMED] == approx(2321 * share)


def test_detectors_of_two_kinds_are_not_mixed(csv):
    other = SPEEDS.assign(**{KM: SPEEDS[KM] + 0.1}, speed_km_h=100, Direction="South")
    path = csv(pd.concat([SPEEDS.assign(Direction="North"), other]))
    message = refusal(speeds=path)
    assert read(advice(message, "to keep one kind"), speeds=path)["speeds"] == RIGHT["speeds"]
    assert len(read(advice(message, "if they all are"), speeds=path)["speeds"]) == 80


@pytest.mark.parametrize("label", ["Total", "All", "", "Summe", 0, 9])
def test_a_total_is_never_added_to_its_lanes(label, csv):
    table = pd.concat([by_lane(COUNTS).round({"vehicles": 0}), COUNTS.assign(Lane=label)])
    for flags in ("", "--column ignore=Lane"):
        assert read(flags, counts=csv(table))["counts"] == RIGHT["counts"]


def test_a_lane_that_carries_half_the_traffic_is_no_total():
    assert read(counts=by_lane(COUNTS, (0.5, 0.3, 0.2)))["counts"] == approx(RIGHT["counts"])


def test_a_nearly_empty_fast_lane_does_not_hide_the_jam(caplog):
    table = by_lane(BOTH, (0.49, 0.49, 0.02))
    table.loc[table["Lane"] == 3, "speed_km_h"] = 100
    weighted = 1 / (0.98 / 33 + 0.02 / 100)
    assert read(speeds=table)["speeds"][JAMMED] == approx(weighted)
    speeds, counts = table.drop(columns="vehicles"), table.drop(columns="speed_km_h")
    assert read(speeds=speeds, counts=counts[::-1])["speeds"][JAMMED] == approx(weighted)
    assert "can hide a jam" not in caplog.text
    assert read(speeds=speeds)["speeds"][JAMMED] == approx(3 / (2 / 33 + 1 / 100))
    assert "can hide a jam" in caplog.text


def test_days_give_the_speed_of_the_mean_travel_time():
    table = pd.concat(
        [on_days(SPEEDS, "2025-09-08"), on_days(SPEEDS.assign(speed_km_h=99), "2025-09-09")]
    )
    assert read(speeds=table)["speeds"][JAMMED] == approx(2 / (1 / 33 + 1 / 99))


@pytest.mark.parametrize("code", [-1, 0, 255, "N/A"])
def test_a_code_for_no_reading_is_dropped(code, caplog):
    table = SPEEDS.astype(object)
    table.loc[at(table, *JAMMED), "speed_km_h"] = code
    assert read(speeds=table)["speeds"] == without(RIGHT["speeds"], JAMMED)
    assert "dropped speeds: 1 " in caplog.text
    assert "first in row 19" in caplog.text


@pytest.mark.parametrize(
    ("seen", "unseen"), [(100, 0), ("75%", "25%"), (1, 0), (0.9, 0.1), ("Y", "N")]
)
def test_a_reading_that_was_filled_in_is_dropped(seen, unseen):
    table = SPEEDS.assign(**{"% Observed": seen})
    table.loc[at(table, *JAMMED), "% Observed"] = unseen
    assert read(speeds=table)["speeds"] == without(RIGHT["speeds"], JAMMED)


@pytest.mark.parametrize("lanes", [[2], [1, 2, 3]])
def test_a_dead_loop_is_no_count_of_0(lanes, caplog):
    table = on_days(by_lane(COUNTS), "2025-09-08", "2025-09-09")
    hours = ["08:30", "09:00", "09:30"]  # The run of zeros goes on after the road has emptied.
    is_dead = at(table, 6.5, *hours) & table["Lane"].isin(lanes) & (table["date"] == "2025-09-09")
    table.loc[is_dead, "vehicles"] = 0
    assert read(counts=table)["counts"] == approx(RIGHT["counts"])
    assert f"{3 * len(lanes)} from a dead loop" in caplog.text


def test_a_true_0_is_kept():
    night = COUNTS[COUNTS["time"] == "06:00"].assign(time="05:30", vehicles=[0, 3, 0])
    assert read(counts=pd.concat([night, COUNTS]))["counts"][21.5, "05:30"] == 0
    table = by_lane(COUNTS, (0.5, 0.498, 0.002))
    table.loc[at(table, *JAMMED) & (table["Lane"] == 3), "vehicles"] = 0
    assert read(counts=table)["counts"][JAMMED] == approx(0.998 * 2321)


def test_a_lane_that_never_counts_is_needed_only_if_the_road_has_it():
    with_a_shoulder = by_lane(COUNTS, (0.4, 0.35, 0.25, 0))
    assert read(counts=with_a_shoulder)["counts"] == approx(RIGHT["counts"])
    table = by_lane(COUNTS)
    table.loc[(table[KM] == 6.5) & (table["Lane"] == 2), "vehicles"] = 0
    assert {km for km, _ in read(counts=table)["counts"]} == {21.5, 11.5}


def test_the_limit_is_on_the_readings_once_they_are_combined(monkeypatch):
    table = on_days(by_lane(COUNTS), "2025-09-08", "2025-09-09")
    monkeypatch.setattr("sim.limits.READINGS", 24)
    assert len(read(counts=table)["counts"]) == 24
    monkeypatch.setattr("sim.limits.READINGS", 23)
    assert "--hours" in refusal(counts=table)
    assert len(read("--hours 06:00-09:00", counts=table)["counts"]) == 18
