"""Every layout, and every way to give a place or a time, leads to the same readings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.detector_tables import (
    BOTH,
    COUNTS,
    KM,
    LONG,
    MILE,
    NORTH,
    RIGHT,
    SPEEDS,
    WIDE,
    advice,
    by_lane,
    on_days,
    read,
    refusal,
)

STATIONS = pd.DataFrame(
    {"ID": [717490, 717491, 717492, 717493, 717494], KM: [21.5, 16.5, 11.5, 6.5, 2]}
)
ID_AT = dict(zip(STATIONS[KM], STATIONS["ID"], strict=True))
COUNTED = {
    key: RIGHT["speeds"][key] for key in RIGHT["counts"]
}  # the speeds where there are counts


def transposed(wide):
    return wide.set_index(KM).T.rename_axis("time").reset_index()


def lane_columns(table, heading):
    lanes = by_lane(table).pivot(index=[KM, "time"], columns="Lane", values="vehicles")
    return lanes.rename(columns=heading.format).reset_index()


def by_id(table):
    return table.assign(Station=table[KM].map(ID_AT)).drop(columns=KM)


def later(times, minutes, form="%H:%M"):
    return (pd.to_datetime("2025-09-09 " + times) + pd.Timedelta(minutes=minutes)).dt.strftime(form)


@pytest.mark.parametrize("measure", ["speeds", "counts"])
@pytest.mark.parametrize("separators", [{}, {"sep": ";", "decimal": ","}, None])
def test_long_wide_and_transposed_tables_agree(measure, separators, csv):
    for table in (LONG[measure], WIDE[measure], transposed(WIDE[measure])):
        source = table if separators is None else csv(table, **separators)
        assert read(**{measure: source})[measure] == RIGHT[measure]


def test_a_dataframe_may_have_the_times_or_the_places_as_its_index():
    wide = WIDE["speeds"].set_index(KM)
    assert read(speeds=wide)["speeds"] == read(speeds=wide.T)["speeds"] == RIGHT["speeds"]


@pytest.mark.parametrize("heading", ["{} km", "km {}"])
def test_a_transposed_table_under_a_title(heading, save):
    table = transposed(WIDE["speeds"].assign(**{KM: WIDE["speeds"][KM].map(heading.format)}))
    text = "North freeway\n\n" + table.rename(columns={"time": "5 Minutes"}).to_csv(index=False)
    assert read(speeds=save(text))["speeds"] == RIGHT["speeds"]


def test_a_transposed_table_by_the_ramps_names():
    table = transposed(WIDE["counts"].assign(**{KM: ["County line", "Ridge Road", "Mill Lane"]}))
    assert read(counts=table)["counts"]["Ridge Road", "07:00"] == RIGHT["counts"][11.5, "07:00"]


@pytest.mark.parametrize(
    "heading", ["lane{}_volume", "Lane {} Flow (Veh/30 Minutes)", "count_{}", "Lane {}"]
)
def test_a_column_for_each_lane(heading, csv):
    assert read(counts=csv(lane_columns(COUNTS, heading)))["counts"] == approx(RIGHT["counts"])


def test_columns_of_lanes_with_their_total_and_spare_ones(csv, caplog):
    table = lane_columns(COUNTS, "Lane {} Flow").merge(
        COUNTS.rename(columns={"vehicles": "Total Flow"})
    )
    table["Lane 4 Flow"] = np.where(table[KM] == 6.5, 1, np.nan)
    assert read(counts=csv(table))["counts"] == approx(RIGHT["counts"])
    assert "dropped" not in caplog.text


def test_two_columns_for_one_time_are_refused(save):
    assert "second column for '06:00'" in refusal(speeds=save(f"{KM},06:00,06:00,06:30\n2,9,9,9"))


@pytest.mark.parametrize(
    ("heading", "minutes", "form"),
    [
        ("Time Period Ending", 29, "%H:%M:%S"),
        ("Interval end", 30, "%H:%M"),
        ("to", 30, "%m/%d/%Y %H:%M"),
        ("time", 29.99, "%H:%M:%S"),
        ("starttime", 0, "%Y-%m-%d  %H:%M:%S.000"),
        ("Hour", 0, "%I:%M %p"),
    ],
)
def test_a_period_is_named_by_its_start_or_its_end(heading, minutes, form, csv):
    table = SPEEDS.assign(time=later(SPEEDS["time"], minutes, form)).rename(
        columns={"time": heading}
    )
    assert read(speeds=csv(table))["speeds"] == RIGHT["speeds"]


def test_the_user_can_say_which_of_the_two_it_is(csv):
    ends = csv(SPEEDS.assign(time=later(SPEEDS["time"], 30)))
    assert read("--column to=time", speeds=ends)["speeds"] == RIGHT["speeds"]
    starts = csv(SPEEDS.rename(columns={"time": "Weekend"}))
    assert read("--column from=Weekend", speeds=starts)["speeds"] == RIGHT["speeds"]


def test_a_period_that_ends_at_midnight_is_of_the_day_before():
    ends = ["2025-09-12 23:00", "2025-09-12 23:30", "2025-09-13 00:00", "2025-09-13 00:30"]
    table = pd.DataFrame({KM: 2, "to": ends, "speed_km_h": 100})  # from a Friday into a Saturday
    assert [time for _, time in read(speeds=table)["speeds"]] == ["22:30", "23:00", "23:30"]


@pytest.mark.parametrize(
    ("heading", "posts", "end"),
    [
        ("Postmile (Abs)", lambda km: 31.4 - km / MILE, 31.4),
        ("milepost", lambda km: 2.5 + km / MILE, 2.5),
        ("km post", lambda km: 124 - km, 124),
    ],
)
def test_posts_place_the_detectors_whichever_way_they_run(heading, posts, end, csv):
    path = csv(SPEEDS.assign(**{heading: posts(SPEEDS[KM])}).drop(columns=KM))
    flags = advice(refusal(speeds=path), "give the post at its end").replace("POST", str(end))
    assert read(flags, speeds=path)["speeds"] == RIGHT["speeds"]


def test_a_distance_that_is_off_the_road_may_be_a_post(csv):
    path = csv(SPEEDS.assign(**{KM: 124 - SPEEDS[KM]}))
    flags = advice(refusal(speeds=path), "if these are posts").replace("POST", "124")
    assert read(flags, speeds=path)["speeds"] == RIGHT["speeds"]


def test_detectors_on_both_sides_of_the_end(csv, caplog):
    table = SPEEDS.assign(km_post=124 - SPEEDS[KM]).drop(columns=KM)
    path = csv(pd.concat([table, table.assign(km_post=table["km_post"] + 24, speed_km_h=99)]))
    flags = advice(refusal("--end-post 124", speeds=path), "if the posts rise")
    assert read(f"--end-post 124 {flags}", speeds=path)["speeds"] == RIGHT["speeds"]
    assert "40 from detectors that are off the road" in caplog.text


def test_stations_are_placed_by_a_list(csv, caplog):
    wide = WIDE["speeds"].assign(**{KM: STATIONS["ID"]})
    for table in (by_id(SPEEDS), transposed(wide), wide.rename(columns={KM: "VDS"})):
        path = csv(table)
        assert advice(refusal(speeds=path), "list their ids") == "--stations FILE"
        assert read(speeds=path, stations=csv(STATIONS))["speeds"] == RIGHT["speeds"]
    assert len(read(speeds=by_id(SPEEDS), stations=STATIONS[1:])["speeds"]) == 4 * 8
    assert "8 from stations ('717490') that are not in the list" in caplog.text


@pytest.mark.parametrize(
    ("stations", "message"),
    [
        (STATIONS.assign(ID=range(5)), "none of its stations, such as '717490'"),
        (pd.concat([STATIONS, STATIONS[:1].assign(**{KM: 1})]), "one station at two places"),
        (STATIONS.assign(**{KM: [21.5, 21.5, 11.5, 6.5, 2]}), "two stations at the same place"),
        (STATIONS[[KM]], "add one with the stations' ids"),
    ],
)
def test_a_bad_list_of_stations(stations, message):
    assert message in refusal(speeds=by_id(SPEEDS), stations=stations)


def test_a_flag_that_places_nothing_is_refused():
    assert "no table has a column of stations" in refusal(speeds=SPEEDS, stations=STATIONS)
    assert "no table has a column of posts" in refusal("--end-post 3", speeds=SPEEDS)


def test_an_export_in_the_shape_of_pems(csv):
    """Lanes side by side with their total, and a list of the stations of both directions."""
    table = by_id(on_days(BOTH, "09/05/2025", "09/06/2025", "09/08/2025"))
    export = pd.DataFrame({"Timestamp": table["date"] + " " + table["time"] + ":00"})
    export["Station"], export["District"], export["% Observed"] = table["Station"], 7, 100
    export["Total Flow"], export["Avg Speed"] = table["vehicles"], table["speed_km_h"] / MILE
    for lane, share in ((1, 0.5), (2, 0.3), (3, 0.2), (4, np.nan)):
        export[f"Lane {lane} Flow"] = share * table["vehicles"]
        export[f"Lane {lane} Avg Occ"] = share / table["speed_km_h"]
        export[f"Lane {lane} Avg Speed"] = export["Avg Speed"] + 0 * share
        export[f"Lane {lane} Observed"] = int(share > 0)
    export.loc[table["date"] == "09/06/2025", "Avg Speed"] = 65  # the Saturday
    export = pd.concat(
        [export, export.assign(Station=export["Station"] + 100, **{"Avg Speed": 70})]
    )
    east = STATIONS.assign(Abs_PM=31.4 - STATIONS[KM] / MILE, State_PM="R1", Dir="E", Lanes=3).drop(
        columns=KM
    )
    west = east.assign(ID=east["ID"] + 100, Dir="W", Abs_PM=east["Abs_PM"] + 0.01)
    path = csv(export)
    tables = {"speeds": path, "counts": path, "stations": csv(pd.concat([east, west]), sep="\t")}
    flags = "--end-post 31.4"
    flags += " " + advice(refusal(flags, **tables), "to keep one kind")
    flags += " " + advice(refusal(flags, **tables), "if they were in mph")
    assert flags == "--end-post 31.4 --where Dir=E --speed-unit mph"
    found = read(flags, **tables)
    assert found["speeds"] == approx(COUNTED)
    assert found["counts"] == approx(RIGHT["counts"])


def test_an_export_in_the_shape_of_webtris(csv):
    """Dates with a midnight, periods named by their last minute, and classes beside the total."""
    table = on_days(BOTH, "01/09/2025 00:00:00", "02/09/2025 00:00:00")
    export = pd.DataFrame(
        {
            "Site Name": table[KM].map("M99/{}A".format),
            "Report Date": table["date"],
            "Time Period Ending": later(table["time"], 29, "%H:%M:%S"),
            "Time Interval": table.index // 3 % 8,
            "0 - 520 cm": (0.9 * table["vehicles"]).round(),
            "80+ mph": table.index % 2,
            "Avg mph": table["speed_km_h"] / MILE,
            "Total Volume": table["vehicles"],
        }
    )
    sites = pd.DataFrame(
        {"Id": range(5), "Description": STATIONS[KM].map("M99/{}A".format), KM: STATIONS[KM]}
    )
    path = csv(export)
    found = read(speeds=path, counts=path, stations=csv(sites))
    assert found["speeds"] == approx(COUNTED)
    assert found["counts"] == RIGHT["counts"]


def test_an_export_in_the_shape_of_portal(csv):
    """An id for each lane, which only the list explains, and volumes that are hourly rates."""
    table = by_lane(BOTH)
    table["detectorid"] = (1000 + 10 * table[KM] + table["Lane"]).astype(int)
    detectors = table.drop_duplicates("detectorid")
    listed = pd.DataFrame(
        {
            "detectorid": detectors["detectorid"],
            "milepost": 2 + detectors[KM] / MILE,
            "lanenumber": detectors["Lane"],
            "stationid": detectors[KM].map(ID_AT),
        }
    )
    export = pd.DataFrame(
        {
            "detectorid": table["detectorid"],
            "starttime": later(table["time"], 0, "%Y-%m-%d %H:%M:%S-07"),
            "volume": 2 * table["vehicles"],
            "speed": table["speed_km_h"],
        }
    )
    path = csv(export)
    tables = {"speeds": path, "counts": path, "stations": csv(listed)}
    flags = advice(refusal("--end-post 2", **tables), "if they were hourly rates")
    found = read(f"--end-post 2 {flags}", **tables)
    assert found["speeds"] == approx(COUNTED)
    assert found["counts"] == approx(RIGHT["counts"])


def test_one_heading_may_be_named_for_the_measure_of_each_table(csv):
    speeds, counts = (csv(table.set_axis([KM, "time", "value"], axis=1)) for table in LONG.values())
    flags = "--column speed_km_h=value --column vehicles=value"
    assert read(flags, speeds=speeds, counts=counts) == RIGHT


@settings(max_examples=15, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 999), lanes=st.integers(1, 4), days=st.integers(1, 7))
def test_the_order_of_rows_and_columns_changes_nothing(seed, lanes, days, csv):
    random = np.random.default_rng(seed)
    dates = [f"2025-09-{8 + day:02}" for day in range(days)]
    table = on_days(by_lane(BOTH, random.dirichlet([9] * lanes)), *dates)
    path = csv(table.iloc[random.permutation(len(table)), random.permutation(table.shape[1])])
    found = read(road=NORTH, speeds=path, counts=path)
    assert found["speeds"] == approx(COUNTED)
    assert found["counts"] == approx(RIGHT["counts"])


def test_mp_is_a_milepost_and_advice_on_an_unknown_heading_offers_posts_too(csv):
    posts = pd.DataFrame({"ID": STATIONS["ID"], "MP": 40 - STATIONS[KM] / MILE})
    speeds = csv(by_id(SPEEDS))
    assert read("--end-post 40", speeds=speeds, stations=posts)["speeds"] == RIGHT["speeds"]
    unknown = posts.rename(columns={"MP": "Where"})
    message = refusal("--end-post 40", speeds=speeds, stations=unknown)
    assert "mile_post" in message.partition("where KEY says")[2]
