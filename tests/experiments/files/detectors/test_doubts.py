"""Exports that could be misread in silence. Each is read rightly, or the output says why not."""

import pandas as pd
import pytest

from tests.detector_tables import (
    BOTH,
    COUNTS,
    KM,
    RIGHT,
    SPEEDS,
    advice,
    by_lane,
    on_days,
    read,
    refusal,
)


def test_a_detector_with_every_other_row_missing(csv, caplog):
    read(counts=csv(COUNTS[(COUNTS[KM] != 11.5) | COUNTS["time"].str.endswith("00")]))
    assert "periods of 60 minutes, though another's are 30" in caplog.text
    assert "the detector at 11.5 km is furthest off" in caplog.text


def test_a_stray_time_does_not_shorten_the_periods(csv):
    stray = pd.DataFrame({KM: [11.5], "time": "07:01", "vehicles": 80})
    assert "row 26 is only 1 min after" in refusal(counts=csv(pd.concat([COUNTS, stray])))


@pytest.mark.parametrize(
    "form", ["%d/%m/%y", "%y%m%d", "%b %d, %Y", "%a %d/%m/%Y", "%Y-%m-%d 06:30", "%d %B %Y"]
)
def test_a_saturday_is_known_however_it_is_written(form, csv):
    friday, saturday = pd.to_datetime(["2025-09-12", "2025-09-13"]).strftime(form)
    table = pd.concat([on_days(SPEEDS, friday), on_days(SPEEDS.assign(speed_km_h=100), saturday)])
    assert read(speeds=csv(table))["speeds"] == RIGHT["speeds"]
    alone = csv(on_days(SPEEDS, saturday))
    assert read("--days 2025-09-13", speeds=alone)["speeds"] == RIGHT["speeds"]


@pytest.mark.parametrize("date", ["12 Sep 2025", "September 12, 2025"])
def test_a_timestamp_may_name_its_month(date, csv):
    table = SPEEDS.assign(time=f"{date} " + SPEEDS["time"])
    assert read("--days fri", speeds=csv(table))["speeds"] == RIGHT["speeds"]


def test_days_that_are_missing_or_differ_are_said(csv, caplog):
    speeds, counts = csv(on_days(SPEEDS, "2025-09-09")), csv(on_days(COUNTS, "2025-09-10"))
    read("--days tue,wed,2025-10-01", speeds=speeds, counts=counts)
    assert "2025-10-01, on which the table has no rows" in caplog.text
    assert "not of the same days" in caplog.text


def test_the_lanes_labels_are_shown_and_too_few_are_doubted(csv, caplog):
    table = by_lane(COUNTS, (0.8, 0.2))
    read(counts=csv(table.replace({"Lane": {1: "Mainline", 2: "Off ramp"}})))
    assert "('Mainline', 'Off ramp')" in caplog.text
    assert "has counts for 2 of the scenario's 3 lanes" in caplog.text


def test_the_account_says_how_many_periods_were_weighted(csv, caplog):
    table = by_lane(BOTH)
    table.loc[(table["Lane"] == 3) & (table["time"] != "07:00"), "vehicles"] = None
    read(speeds=csv(table))
    assert "weighted by their counts in 3 of 24 periods" in caplog.text
    assert "hide a jam) in 21 of 24 periods" in caplog.text


def test_a_unit_that_the_user_confirms_is_not_refused(csv):
    slow = csv(SPEEDS.assign(speed_km_h=SPEEDS["speed_km_h"].clip(upper=62)))
    flags = advice(refusal(speeds=slow), "If they are in km/h")
    assert max(read(flags, speeds=slow)["speeds"].values()) == 62
    high = csv(COUNTS.assign(vehicles=2 * COUNTS["vehicles"]))
    flags = advice(refusal(counts=high), "If they were read rightly")
    assert read(flags, counts=high)["counts"][11.5, "07:30"] == 2 * RIGHT["counts"][11.5, "07:30"]


def test_a_column_of_zeros_beside_the_speeds_is_no_dead_loop(csv):
    assert read(speeds=csv(SPEEDS.assign(vehicles=0)))["speeds"] == RIGHT["speeds"]


def test_one_per_cent_observed_is_not_the_whole(csv):
    table = SPEEDS.assign(**{"% Observed": [1] + [100] * (len(SPEEDS) - 1)})
    assert len(read(speeds=csv(table))["speeds"]) == len(SPEEDS) - 1


def test_a_count_of_9999_is_a_code_but_a_usual_999_is_not(csv):
    table = COUNTS.copy()
    table.loc[[0, 1], "vehicles"] = 9999, 999
    code, usual = (tuple(table.loc[row, [KM, "time"]]) for row in (0, 1))
    counts = read(counts=csv(table))["counts"]
    assert code not in counts
    assert counts[usual] == 999


def test_a_list_with_tabs_and_posts_to_three_decimals(csv):
    km = SPEEDS[KM].unique()
    stations = pd.DataFrame({"ID": 10 * km, "km post": 124.125 - km, "Latitude": 37.5})
    table = SPEEDS.assign(Station=(10 * SPEEDS[KM]).astype(int)).drop(columns=KM)
    listed = csv(stations, sep="\t")  # its ids are written as 215.0
    assert (
        read("--end-post 124.125", speeds=csv(table), stations=listed)["speeds"] == RIGHT["speeds"]
    )


def test_an_export_with_no_header_is_told_to_add_one(csv):
    table = SPEEDS.assign(time="09/09/2025 " + SPEEDS["time"], direction="S", kind="ML")
    assert "no header" in refusal(
        speeds=csv(table[["time", *table.columns.drop("time")]], header=False)
    )


@pytest.mark.parametrize("heading", ["6.5E+00", "\uff16\uff0e\uff15"])
def test_a_detectors_heading_may_be_any_form_of_its_distance(heading, csv):
    table = SPEEDS.pivot(index="time", columns=KM, values="speed_km_h").reset_index()
    assert read(speeds=csv(table.rename(columns={6.5: heading})))["speeds"] == RIGHT["speeds"]
