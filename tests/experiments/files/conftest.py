"""Ways to read a table's content as ramps or as departures."""

import pytest

from experiments import load_scenario
from experiments.files.readers.schedule_file import read_schedule
from tests.tables import RAMPS, as_csv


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
def road(save):
    costs = {"early": 0.3, "late": 0.3}
    return lambda content: load_scenario({"ramps_file": save(content), "schedule_cost": costs})
