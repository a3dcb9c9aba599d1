"""Whatever they are given, the readers and parsers answer with a result or an InputError."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytics.problem.policy import Policy
from experiments import InputError, load_scenario
from experiments.examples import EXAMPLES
from experiments.files.readers.ramps_file import read_ramps
from experiments.files.readers.schedule_file import read_schedule
from experiments.files.readers.tolls_file import read_tariff
from experiments.files.scenario.scenario_file import to_toml
from experiments.sweeps.plan import parse_range
from sim.model.timetable import posted_tolls

pytestmark = pytest.mark.slow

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


def reached(cases):
    """Runs a property, which returns whether its input was accepted. Both must be common."""

    def decorate(check):
        def test(file):
            accepted = []

            @many
            @given(cases)
            def run(case):
                accepted.append(bool(check(file, case)))

            run()
            assert 30 <= sum(accepted) <= len(accepted) - 30

        test.__name__ = check.__name__
        return test

    return decorate


@st.composite
def damaged(draw, *samples):
    """Good text with other numbers, and half the time with anything in place of a cell or mark."""
    pieces = re.split(r"([,\n=+:])", draw(st.sampled_from(samples)))
    numbers = [at for at, piece in enumerate(pieces) if piece.strip(" -").isdigit()]
    for at in draw(st.lists(st.sampled_from(numbers), max_size=3)):
        pieces[at] = draw(st.sampled_from(["1", "2", "3", "01", " 1 ", "12"]))
    if draw(st.booleans()):
        pieces[draw(st.integers(0, len(pieces) - 1))] = draw(texts)
    return "".join(pieces)


def tables(*samples):
    return damaged(*samples).map(str.encode) | damaged(*samples).map(str.encode) | st.binary()


@reached(damaged(EXAMPLES["quadratic"].read_text(), EXAMPLES["peak-tariff"].read_text()))
def test_scenarios(file, text):
    file.write_bytes(text.encode())
    if scenario := answer(load_scenario, file):
        file.write_bytes(to_toml(scenario).encode())
        assert load_scenario(file) == scenario
    return scenario


@reached(tables("capacity_veh_h,minutes_to_destination,demand,name\n3600,5,900,A\n1800,9,70,B"))
def test_ramps(file, content):
    file.write_bytes(content)
    ramps = answer(read_ramps, file, ["all"])
    for ramp in ramps or []:
        assert 0 < ramp["capacity_veh_h"] < np.inf
    return ramps


@reached(
    tables(
        "ramp,group,departure_min,weight\n1,1,-20,2\n3,2,-45.5,1\n2,3,0,4",
        "ramp,departure,group\nInner,7:45,1\n2,8:10,3",
    )
)
def test_schedules(file, content):
    file.write_bytes(content)
    if schedule := answer(read_schedule, file, ROAD):
        assert {*schedule.ramp, *schedule.group} <= {0, 1, 2}
        assert np.isfinite([schedule.departure, schedule.weight]).all()
    return schedule


@reached(
    tables(
        "ramp,time_min,toll_min,place\n1,-30,0,ramp\n1,0,5,ramp\n1,20,0,ramp",
        "from,to,toll_min\n7:00,8:00,2\n8:00,9:30,5",
    )
)
def test_tolls(file, content):
    file.write_bytes(content)
    tariff = answer(read_tariff, file, ROAD)
    tolls = posted_tolls(tariff, ROAD) if tariff else {}
    for place, toll in tolls.items():
        assert place.ramp in (0, 1, 2)
        assert set(toll.amounts) <= {0, *(row.amount for row in (*tariff.bands, *tariff.points))}
    return tolls


@reached(damaged("ramp-toll:2,3+rm:1", "pbp:3", "prp:1+pbp:2", "rm:1,3+tariff:peak"))
def test_policies(file, text):
    if policy := answer(Policy.parse, text, 3):
        assert Policy.parse(str(policy), 3) == policy
    return policy


@reached(
    st.tuples(st.sampled_from(["demand_scale", "agents"]), damaged("1:9:5", "1,2,2,7"))
    | st.tuples(st.just("preferred_arrival"), damaged("8:00,8:30,8:00"))
)
def test_ranges(file, case):
    if values := answer(parse_range, *case):
        assert len(set(values)) == len(values)
    return values
