"""Every day is the same in the model, so a date in a band or a toll is never dropped."""

import datetime as dt

import pandas as pd
import pytest

from experiments.files.readers.schedule_file import read_schedule
from experiments.files.readers.tolls_file import read_tariff
from qrpsim import InputError, load_scenario, vary

ROAD = {
    "schedule_cost": {"early": 0.5, "late": 2},
    "logit_scale_min": 10,
    "lane_capacity_veh_h": 2000,
    "ramp": [{"lanes": 3, "minutes_to_destination": 10, "demand": 5400}],
}
REFUSAL = "has a date, but every day is the same"


def with_band(holder, start, end):
    band = {"from": start, "to": end}
    tolls = [band | {"toll_min": 2}]
    tables = {
        "capacity_band": band | {"ramp": 1, "share": 0.5},
        "tariff": {"name": "peak", "bands": tolls},
        "managed_lanes": {"name": "Express", "lanes": 1, "bands": tolls},
    }
    return ROAD | {holder: [tables[holder]]}


@pytest.mark.parametrize("holder", ["capacity_band", "tariff", "managed_lanes"])
@pytest.mark.parametrize("end", ["2025-09-19T05:00:00", "9/19/2025 5:00", dt.datetime(2025, 9, 19)])
def test_a_scenarios_band_with_a_date_is_refused(holder, end):
    with pytest.raises(InputError, match=REFUSAL):
        load_scenario(with_band(holder, "21:00", end))
    load_scenario(with_band(holder, "21:00", "05:00"))
    load_scenario(with_band(holder, "00:00", "24:00"))


@pytest.mark.parametrize(
    "hours",
    [
        "2025-09-08 21:00-2025-09-19 05:00",
        "9/8/2025 21:00-9/19/2025 05:00",
        "8 Sep 2025 21:00-19 Sep 2025 05:00",
    ],
)
def test_so_is_a_change(hours):
    with pytest.raises(InputError, match=REFUSAL):
        vary(ROAD, {f"ramp.1.closed_lanes@{hours}": 1})


@pytest.mark.parametrize(
    "text",
    [
        "from,to,toll_min\n2025-09-08 07:00,2025-09-08 09:00,3",
        "from,to,toll_min\n07:00,2025-09-12 09:00,3",
        "place,ramp,time,toll_min\nramp,1,2025-09-08 07:00,3\nramp,1,2025-09-12 09:00,3",
    ],
)
def test_so_is_a_table_of_tolls(save, text):
    with pytest.raises(InputError, match=REFUSAL):
        read_tariff(save(text), load_scenario(ROAD))


def test_one_days_breakpoints_stand_for_every_day_with_a_notice(save, caplog):
    text = "place,ramp,time,toll_min\nramp,1,2025-09-08 23:00,3\nramp,1,2025-09-09 01:00,3"
    points = read_tariff(save(text), load_scenario(ROAD)).points
    assert [point.time for point in points] == [23 * 60, 25 * 60]
    assert "they hold on each day" in caplog.text


@pytest.mark.parametrize("seven", [dt.datetime(1900, 1, 1, 7), "1899-12-30 07:00:00"])
def test_the_date_that_a_workbook_gives_a_bare_time_is_none(save, seven):
    path = save([["from", "to", "toll_min"], [seven, dt.time(9), 3]])
    assert read_tariff(path, load_scenario(ROAD)).bands[0].start == 7 * 60


@pytest.mark.parametrize("date", ["2025-09-{}", "9/{}/2025", "{} Sep 2025", "September {}, 2025"])
def test_a_schedule_of_two_days_is_refused_however_its_dates_are_written(date):
    def schedule(*days):
        departures = [f"{date.format(day)} 07:30" for day in days]
        return pd.DataFrame({"ramp": 1, "departure": departures})

    road = load_scenario(ROAD)
    assert len(read_schedule(schedule(12, 12), road)) == 2
    with pytest.raises(InputError, match="give one day at a time"):
        read_schedule(schedule(12, 15), road)
