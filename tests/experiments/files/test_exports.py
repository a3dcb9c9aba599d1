"""Made-up tables in the shapes in which they are published, each beside a clean twin."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from experiments.examples.detectors import readings
from experiments.files.readers.schedule_file import read_schedule
from experiments.files.readers.times_file import read_times
from experiments.files.sheets.source import with_flags
from qrpsim import InputError, load_scenario, solve
from sim.model.clock import format_clock
from tests.tables import read_counts, read_speeds

EXPORTS = Path(__file__).with_name("exports")


def followed(read, advice):
    """Refused at first, in a message that holds the advice."""
    if advice:
        with pytest.raises(InputError) as refusal:
            read()
        assert advice in str(refusal.value)


def times(name, file="input.csv", where=(), columns=()):
    folder = EXPORTS / name
    source = with_flags({"times": folder / file}, [*where], [*columns])["times"]
    return read_times(source, load_scenario(folder / "road.toml"))


@pytest.mark.parametrize(
    ("name", "flag", "value"),
    [
        ("duration-in-traffic", "columns", "minutes=duration_in_traffic_min"),
        ("min-is-minimum", "columns", "minutes=Avg travel time"),
        ("flagged-rows", "where", "match_validity=valid"),
        ("two-series", "where", "source=North"),
        ("timestamp-heading", None, None),
        ("trip-start-and-end", None, None),
        ("utc-offset", None, None),
    ],
)
def test_travel_times_are_read_or_the_advice_leads_to_them(name, flag, value):
    followed(lambda: times(name), value)
    found = times(name, **({flag: [value]} if flag else {}))
    assert [row.start for row in found] == [row.start for row in times(name, "clean.csv")]
    expected = json.loads((EXPORTS / name / "case.json").read_text())["observed"]
    assert [row.minutes for row in found] == pytest.approx(expected)


def test_one_segment_is_never_taken_for_the_road():
    followed(lambda: times("segments"), "--where tmc_code=900+00001")
    with pytest.raises(InputError, match="they are of a part of it"):
        times("segments", where=["tmc_code=900+00001"])


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("periods-added", 'where = { "Day Type" = "Weekdays" }'),
        ("split-headed-leaving", 'columns = { leaving_share = "leaving" }'),
        ("split-ratio", 'columns = { leaving_share = "Split ratio" }'),
        ("transposed", 'columns = { to = "zone" }'),
        ("empty-corner", None),
        ("od-headings", None),
    ],
)
def test_a_scenarios_tables_likewise(name, advice, tmp_path):
    scenario = shutil.copytree(EXPORTS / name, tmp_path / name) / "input.toml"
    if advice:
        advice = f'{{ path = "input.csv", {advice} }}'
        followed(lambda: load_scenario(scenario), advice)
        scenario.write_text(scenario.read_text().replace('"input.csv"', advice))
    found, clean = load_scenario(scenario), load_scenario(scenario.with_name("clean.toml"))
    assert found.demand == pytest.approx(clean.demand, rel=2e-3)
    assert found.demand.sum() == pytest.approx(10_200)


@pytest.mark.parametrize(
    ("name", "said"), [("empty-exit", "row 3: an empty cell"), ("short-matrix-row", "fewer cells")]
)
def test_a_missing_cell_gets_no_meaning_in_silence(name, said, caplog):
    load_scenario(EXPORTS / name / "input.toml")
    assert said in caplog.text


def test_a_schedules_exits_under_another_heading():
    folder = EXPORTS / "schedule-dest"
    road = load_scenario(folder / "road.toml")
    found, clean = (read_schedule(folder / name, road) for name in ("input.csv", "clean.csv"))
    assert found.exit.tolist() == clean.exit.tolist()


def test_flags_on_the_command_line(qrpsim, save):
    tolls = save("from,to,toll_min,Mon-Fri,Sat-Sun\n7:00,8:00,4,Y,N\n8:00,9:00,1,N,Y\n")
    line = ["solve", "three-ramps", "--tolls", tolls, "--json"]
    status, _, error = qrpsim(*line)
    assert status == 2
    assert "--where Mon-Fri=Y" in error
    weekdays = json.loads(qrpsim(*line, "--where", "Mon-Fri=Y")[1])
    clean = solve("three-ramps", tolls=save("from,to,toll_min\n7:00,8:00,4\n")).summary()
    assert weekdays["toll_revenue_min"] == pytest.approx(clean["toll_revenue_min"])


@pytest.mark.parametrize("heading", ["Off", "Outflow", "OFR demand", "Sorties"])
def test_exits_are_never_ignored(heading, save):
    table = (EXPORTS / "segments/road.csv").read_text().replace("leaving", heading)
    road = {"schedule_cost": {"early": 0.5, "late": 2}, "ramps_file": save(table)}
    with pytest.raises(InputError, match=f'leaving = "{heading}"'):
        load_scenario(road)


def test_a_matrix_with_totals(save):
    matrix = pd.read_csv(EXPORTS / "empty-corner/input.csv", index_col=0)
    matrix["Total"] = matrix.sum(axis=1)
    matrix.loc["Total"] = matrix.sum()
    road = {
        "schedule_cost": {"early": 0.5, "late": 2},
        "ramps_file": EXPORTS / "od-headings/road.csv",
    }
    assert load_scenario(road | {"trips_file": save(matrix.to_csv())}).demand.sum() == 10_200


@pytest.mark.parametrize("separator", [",", " "])
def test_several_days_give_their_mean(separator, save, caplog):
    rows = [
        f"2024-03-0{day}{separator}{hour}:00,{minutes + day}"
        for day in (4, 6)
        for hour, minutes in (("07", 15), ("08", 25), ("09", 16))
    ]
    header = "date,time,minutes" if separator == "," else "time,minutes"
    found = read_times(save("\n".join([header, *rows])), load_scenario("exits"))
    assert [row.minutes for row in found] == [20, 30, 21]
    assert "mean" in caplog.text


def _kinds():
    jam, costs = load_scenario("jam"), {"schedule_cost": {"early": 0.5, "late": 2}}
    speeds, counts = (
        table.melt("km_to_destination", var_name="time", value_name=key)
        for table, key in zip(
            readings(solve(jam).solution, 0), ("speed_km_h", "vehicles"), strict=True
        )
    )
    road = costs | {"ramps_file": EXPORTS / "od-headings/road.csv"}
    clocks = [format_clock(420 + 20 * step) for step in range(7)]

    def tolled(path):
        return (
            load_scenario(
                road
                | {
                    "trips_file": EXPORTS / "od-headings/clean.csv",
                    "tariff": [{"name": "a", "file": path}],
                }
            )
            .tariffs[0]
            .bands
        )

    return {
        "ramps": (
            pd.read_csv(EXPORTS / "segments/road.csv"),
            lambda path: load_scenario(costs | {"ramps_file": path}).ramps,
        ),
        "trips": (
            pd.read_csv(EXPORTS / "od-headings/clean.csv"),
            lambda path: load_scenario(road | {"trips_file": path}).trips,
        ),
        "times": (pd.read_csv(EXPORTS / "segments/clean.csv"), lambda path: read_times(path, jam)),
        "tolls": (
            pd.DataFrame({"from": clocks[:-1], "to": clocks[1:], "toll_min": range(6)}),
            tolled,
        ),
        "schedule": (
            pd.DataFrame({"ramp": 2, "departure": clocks}),
            lambda path: read_schedule(path, jam).departure.tolist(),
        ),
        "speeds": (speeds, lambda path: read_speeds(path, jam)),
        "counts": (counts, lambda path: read_counts(path, jam)),
    }


@pytest.fixture(scope="module")
def kinds():
    return _kinds()


CELLS = st.integers(0, 3000) | st.floats(0, 1) | st.sampled_from(["", "Y", "N", "east", "A 7"])


@pytest.mark.parametrize(
    "kind", ["ramps", "trips", "times", "tolls", "schedule", "speeds", "counts"]
)
@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(
    heading=st.sampled_from(["Zone type", "xq", "Quality", "Lane group", "Remarks", "Richtung"]),
    cells=st.lists(CELLS, min_size=1, max_size=12),
)
def test_an_extra_column_changes_nothing_or_is_named(kind, kinds, save, heading, cells):
    table, read = kinds[kind]
    extra = table.assign(**{heading: (cells * len(table))[: len(table)]})
    expected = read(save(table.to_csv(index=False)))
    try:
        outcome = read(save(extra.to_csv(index=False))) == expected
    except InputError as error:
        outcome = re.search(f"'{heading}'", str(error))
    assert outcome
