import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from experiments import load_scenario
from experiments.examples import EXAMPLES

pytestmark = pytest.mark.slow

MIXED = "ramp-meter:1+ramp-toll:2+bottleneck-toll:3"


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def table(path):
    """As text, so that every digit counts."""
    return pd.read_csv(path, dtype=str)


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_does_not_load_the_numerical_stack(flag):
    command = [sys.executable, "-X", "importtime", "-m", "qrpsim", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "qrpsim" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "matplotlib", "simpy", "pydantic"}


def test_verify_prints_a_table_to_read_and_writes_nothing(qrpsim):
    status, out, err = qrpsim("verify", "three-ramps")
    assert (status, err) == (0, "")
    assert "1 Inner 1 fixed hours 600 08:21-08:36 12.08 12.08" in " ".join(out.split())
    assert "PASSED" in out
    assert not list(Path().iterdir())


def test_a_pass_with_very_few_agents_says_how_little_it_shows(qrpsim):
    assert "use --agents" in qrpsim("verify", "three-ramps", "--agents", 20)[1]
    assert "use --agents" in qrpsim("compare", "three-ramps", "--agents", 20, "--verbose")[1]
    assert "use --agents" not in qrpsim("verify", "three-ramps")[1]


def test_the_summary_and_the_files(qrpsim):
    status, out, _ = qrpsim("verify", "three-ramps", "--policy", "PRM:2", "--json", "--out", "a")
    summary = strict_json(out)
    assert status == 0
    assert summary == strict_json(Path("a/summary.json").read_text())
    assert {
        "scenario": "Three ramps",
        "policy": "ramp-meter:2",
        "method": "closed-form",
        "closed_form": {"applies": True, "reasons": [], "sufficient_condition": True},
        "meters": [{"ramp": 2, "rate_veh_h": 1800}],
        "social_cost_min": approx(145_400),
        "toll_revenue_min": 0,
    }.items() <= summary.items()
    first = ("ramp", "group", "cost_min", "first_arrival_min", "last_arrival_min")
    assert [summary["costs"][0][key] for key in first] == approx([1, 1, 12.08, -9, 6])
    assert set(summary["replay"]) >= {
        *("engine", "agents", "passed", "max_arrival_error_s", "max_queue_error_s"),
        *("time_tolerance_s", "max_cost_error_s", "max_regret_s", "cost_tolerance_s"),
        *("relative_gap", "social_cost_min", "toll_revenue_min"),
    }
    assert ",".join(table("a/agents.csv")) == (
        "agent,ramp,group,weight,departure_min,arrival_min,predicted_arrival_min,queue_min,"
        "toll_min,schedule_cost_min,cost_min"
    )
    assert ",".join(table("a/queues.csv")) == (
        "place,ramp,time_min,delay_min,predicted_delay_min,vehicles"
    )
    assert Path("a/tolls.csv").read_text() == "place,ramp,time_min,toll_min\n"
    assert Path("a/verification.png").read_bytes().startswith(b"\x89PNG")
    assert load_scenario("a/scenario.toml") == load_scenario("three-ramps")


@pytest.mark.parametrize("example", ["three-ramps", "quadratic", "late-penalty"])
@pytest.mark.usefixtures("no_painting")
def test_what_a_verification_wrote_replays_to_the_last_digit(qrpsim, example):
    qrpsim("verify", example, "--policy", MIXED, "--agents", 999, "--out", "a")
    ways = [["--policy", MIXED], ["--policy", "ramp-meter:1", "--tolls", "a/tolls.csv"]]
    for flags in ways:
        assert qrpsim("replay", "a/scenario.toml", "a/agents.csv", *flags, "--out", "b")[0] == 0
        same = ["arrival_min", "toll_min", "cost_min"]
        assert table("b/agents.csv")[same].equals(table("a/agents.csv")[same])


def test_a_schedule_far_from_equilibrium_is_a_result_and_solves_nothing(qrpsim, monkeypatch):
    monkeypatch.delattr("experiments.runs.pipeline.equilibrium")
    Path("mine.csv").write_text("ramp,departure\nInner,6:00\nOuter,6:00\n")
    status, out, _ = qrpsim("replay", "late-penalty", "mine.csv", "--json")
    assert status == 0
    assert set(strict_json(out)) == {"scenario", "policy", "meters", "replay", "cautions"}
    assert strict_json(out)["replay"]["relative_gap"] == approx(1)


def test_solve_has_no_replay_and_says_which_method_and_why(qrpsim):
    assert "replay" not in strict_json(qrpsim("solve", "three-ramps", "--json", "--out", "a")[1])
    assert table("a/agents.csv")["arrival_min"].isna().all()
    assert re.search(r"numerical[^.]*condition\s3\b", qrpsim("solve", "late-penalty")[1])


@pytest.mark.usefixtures("no_painting")
def test_compare_writes_a_folder_a_policy(qrpsim):
    flags = ["--policy", "none", "--policy", "rp:2,3", "--agents", 500]
    status, out, _ = qrpsim("compare", "three-ramps", *flags, "--json", "--out", "a")
    assert status == 0
    assert [each["pareto_improvement"] for each in strict_json(out)["policies"]] == [False, True]
    assert table("a/policies.csv")["policy"].tolist() == ["none", "ramp-toll:2,3"]
    assert Path("a/policies.png").exists()
    assert Path("a/ramp-toll_2_3/agents.csv").exists()


def test_examples(qrpsim):
    assert [line.split()[0] for line in qrpsim("examples")[1].splitlines()] == list(EXAMPLES)
    Path("mine.toml").write_text(qrpsim("examples", "quadratic")[1])
    assert load_scenario("mine.toml") == load_scenario("quadratic")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("verify late-penalty --method closed-form", "condition 3"),
        ("compare late-penalty --method closed-form --policy none", "NO EQUILIBRIUM"),
        ("report partly-slack --method closed-form", "condition 2"),
        ("solve six-ramps --gap 1e-6 --time-limit 1e-6", "NOT AN EQUILIBRIUM"),
        ("verify six-ramps --gap 1e-6 --time-limit 1e-6", "FAILED"),
        ("sweep three-ramps --vary demand_scale=1,-1 --jobs 1", "1 of 2 rows failed"),
    ],
)
@pytest.mark.usefixtures("no_painting")
def test_a_failed_run_exits_with_1(qrpsim, command, message):
    status, out, err = qrpsim(*command.split())
    assert status == 1
    assert message in out + err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("verify nothing.toml", "nothing.toml: no such file"),
        ("verify three-ramps --policy rp:4", "no ramp '4'"),
        ("verify three-ramps --engine vectr", "did you mean 'vector'"),
        ("verify three-ramps --method exact", "method 'exact' is unknown"),
        ("verify three-ramps --agents 0", "agents = 0"),
        ("verify three-ramps --agents 10000000", "use --engine vector"),
        ("verify huge.toml", "ask for fewer with --agents"),
        ("verify huge.toml --agents 1e3", "huge.toml: the trips could run past"),
        ("solve three-ramps --gap nan", "gap = nan"),
        ("replay three-ramps nothing.csv", "nothing.csv: cannot be read"),
        ("figures --format gif", "format 'gif'"),
        ("examples tree-ramps", "did you mean 'three-ramps'"),
        (
            "sweep three-ramps --vary ramp.4.capacity_veh_h=1,2",
            "no key 'ramp.4.capacity_veh_h': there is no ramp 4",
        ),
        ("sweep three-ramps --vary demand_scale=1:2:1e9", "the limit is 1,000,000 rows"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(qrpsim, command, message):
    Path("huge.toml").write_text(EXAMPLES["three-ramps"].read_text().replace("900]", "1e12]"))
    status, out, err = qrpsim(*command.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert list(Path().iterdir()) == [Path("huge.toml")]


def test_a_name_cannot_act_on_the_terminal(qrpsim):
    text = EXAMPLES["three-ramps"].read_text().replace("Inner", r"\u001b[2J[bold]In\nner")
    Path("mine.toml").write_text(text)
    assert r"\x1b[2J[bold]In\nner" in qrpsim("solve", "mine.toml")[1]
