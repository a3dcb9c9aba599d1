"""Nothing is lost."""

import csv
import signal
from pathlib import Path

import pytest

from experiments.examples import EXAMPLES
from experiments.files.output import output_folder

QUICK = ["--agents", 50]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.mark.parametrize(("trouble", "status"), [(KeyboardInterrupt, 130), (OSError, 2)])
def test_a_run_that_stops_while_writing_leaves_earlier_results(
    qrpsim, monkeypatch, trouble, status
):
    def stop(*_):
        raise trouble

    qrpsim("solve", "three-ramps", *QUICK, "--out", "a")
    before = contents("a")
    monkeypatch.setattr("experiments.figures.save_figure", stop)
    assert qrpsim("verify", "quadratic", *QUICK, "--out", "a")[0] == status
    assert contents("a") == before


def test_ctrl_c_waits_until_every_file_is_in_place(tmp_path, monkeypatch):
    move = Path.replace

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        return move(source, target)

    def write():
        with output_folder(tmp_path) as stage:
            (stage / "a").touch()
            (stage / "b").touch()

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


@pytest.mark.parametrize(
    "command",
    [
        "verify a/scenario.toml",
        "compare a/scenario.toml",
        "replay three-ramps a/agents.csv",
        "replay three-ramps link.csv",
        "replay three-ramps copy.csv --tolls a/tolls.csv",
    ],
)
def test_no_command_overwrites_its_input(qrpsim, command):
    qrpsim("solve", "three-ramps", *QUICK, "--out", "a")
    Path("link.csv").symlink_to("a/agents.csv")
    Path("copy.csv").write_bytes(Path("a/agents.csv").read_bytes())
    before = contents("a")
    status, _, err = qrpsim(*command.split(), "--out", "a")
    assert status == 2
    assert "is an input of this run" in err
    assert contents("a") == before


@pytest.mark.parametrize(
    "command", ["verify", "solve", "compare", "report", "figures", "sweep --vary demand_scale=1"]
)
def test_a_folder_that_cannot_be_written_is_found_before_the_work(qrpsim, monkeypatch, command):
    monkeypatch.setattr("analytics.solver.check_closed_form", lambda *_: pytest.fail("it began"))
    Path("file").touch()
    status, _, err = qrpsim(*command.split(), "three-ramps", "--out", "file/a")
    assert status == 2
    assert "cannot be written" in err


def test_a_name_stays_text_in_a_spreadsheet(qrpsim):
    text = EXAMPLES["three-ramps"].read_text()
    for old, new in {"Inner": "=1+1", "Middle": "+A1", "Outer": "-2", "flexible": "@x"}.items():
        text = text.replace(old, new)
    Path("mine.toml").write_text(text)
    qrpsim("compare", "mine.toml", "--policy", "none", *QUICK, "--out", "a")
    rows = list(csv.DictReader(Path("a/costs.csv").read_text().splitlines()))
    assert {row["ramp_name"] for row in rows} == {"'=1+1", "'+A1", "'-2"}
    assert rows[2]["group_name"] == "'@x"
    assert float(rows[0]["first_arrival_min"]) == -9
