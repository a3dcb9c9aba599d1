"""Whatever they are given, the readers and parsers answer with a result or an InputError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytics.policy import Policy
from experiments import InputError, load_scenario
from experiments.examples import EXAMPLES
from experiments.files.ramps_file import read_ramps
from experiments.files.scenario_file import to_toml
from experiments.files.schedule_file import read_schedule
from experiments.files.tolls_file import read_tariff
from experiments.sweeps.plan import parse_range

ROAD = load_scenario("three-ramps")
WORDS = [
    *("1", "2", "0", "-1", "1.5", "1,800", "1e308", "1e999", "nan", "inf", "9" * 5000, "٣", "²"),
    *("7:45", "24:00", "12 pm", "2025-02-30 7:45", "ramp", "Inner", "ramp-toll", "rm", "true"),
    *(",", ";", "\t", ":", "+", "\n", '"', "[", "]", "{}", "[[1]]", " ", "", "\0"),
]
texts = st.text() | st.lists(st.sampled_from(WORDS), max_size=7).map("".join)
many = settings(max_examples=300)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "file"


def answer(read, *arguments):
    """The result, or None after a refusal. Any other exception fails the test."""
    try:
        return read(*arguments)
    except InputError:
        return None


def tables(header):
    row = st.lists(st.sampled_from(WORDS[:6]) | texts, min_size=3, max_size=4).map(",".join)
    text = st.lists(row, max_size=3).map(lambda rows: "\n".join([header, *rows]))
    return st.binary() | (text | texts).map(str.encode)


@many
@given(st.data(), texts)
def test_scenarios(file, data, text):
    lines = EXAMPLES["quadratic"].read_text().splitlines()
    at = data.draw(st.integers(0, len(lines) - 1))
    lines[at] = data.draw(st.sampled_from(["", lines[at].partition("=")[0] + "="])) + text
    file.write_bytes("\n".join(lines).encode())
    if scenario := answer(load_scenario, file):
        file.write_bytes(to_toml(scenario).encode())
        assert load_scenario(file) == scenario


@many
@given(tables("capacity_veh_h,minutes_to_destination,demand,name"))
def test_ramps(file, content):
    file.write_bytes(content)
    for ramp in answer(read_ramps, file, ["all"]) or []:
        assert 0 < ramp["capacity_veh_h"] < np.inf


@many
@given(tables("ramp,departure_min,weight") | tables("ramp,departure,group"))
def test_schedules(file, content):
    file.write_bytes(content)
    if schedule := answer(read_schedule, file, ROAD):
        assert {*schedule.ramp, *schedule.group} <= {0, 1, 2}


@many
@given(tables("ramp,time_min,toll_min,place\n1,0,0,ramp"))
def test_tolls(file, content):
    file.write_bytes(content)
    for toll in getattr(answer(read_tariff, file, ROAD), "points", []):
        assert np.isfinite(toll.time)


@many
@given(texts)
def test_policies(text):
    if policy := answer(Policy.parse, text, 3):
        assert Policy.parse(str(policy), 3) == policy


@many
@given(st.sampled_from(["demand_scale", "agents", "preferred_arrival"]), texts)
def test_ranges(key, text):
    if values := answer(parse_range, key, text):
        assert len(set(values)) == len(values)
