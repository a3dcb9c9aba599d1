"""Nothing is lost."""

import csv
import json
import os
import signal
from pathlib import Path

import pytest

from experiments.examples import EXAMPLES
from experiments.files.output.folder import output_folder
from experiments.files.output.record import RECORD, Run
from qrpsim import InputError, compare, solve, write_report

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_painting")]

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
    monkeypatch.setattr("experiments.figures.picture.save_figure", stop)
    assert qrpsim("verify", "quadratic", *QUICK, "--out", "a")[0] == status
    assert contents("a") == before


def test_ctrl_c_waits_until_every_file_is_in_place(tmp_path, monkeypatch):
    move = Path.replace

    def interrupted(source, target):
        signal.raise_signal(signal.SIGINT)
        return move(source, target)

    def write():
        with output_folder(tmp_path, Run("test")) as stage:
            stage.write([("a", ""), ("b", "")])

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write()
    assert sorted(path.name for path in tmp_path.iterdir()) == [RECORD, "a", "b"]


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
    status, _, err = qrpsim(*command.split(), "--out", "a", "--force")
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


def test_a_carriage_return_in_a_name_stays_in_its_cell(qrpsim):
    Path("mine.toml").write_text(EXAMPLES["three-ramps"].read_text().replace("Inner", r"a\r=1+1"))
    qrpsim("compare", "mine.toml", "--policy", "none", *QUICK, "--out", "a")
    with Path("a/costs.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["ramp_name"] for row in rows[::3]] == ["a\r=1+1", "Middle", "Outer"]


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("verify", "scenario.toml"),
        ("solve", "tolls.csv"),
        ("compare --policy none", "none/agents.csv"),
        ("report --policy none", "report.html"),
        ("figures", "corridor.png"),
        ("sweep --vary demand_scale=1 --jobs 1", "sweep.csv"),
        ("sweep --vary demand_scale=1 --jobs 1", "rows.jsonl"),
    ],
)
def test_the_users_own_file_is_refused_before_the_work_and_goes_only_by_force(
    qrpsim, monkeypatch, command, name
):
    arguments = [*command.split(), "single-bottleneck", *QUICK, "--out", "."]
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("mine")
    before = contents(".")
    with monkeypatch.context() as patch:
        patch.setattr("analytics.solver.check_closed_form", lambda *_: pytest.fail("it began"))
        status, _, err = qrpsim(*arguments)
    assert (status, contents(".")) == (2, before)
    assert name in err
    assert "--force" in err
    if command != "figures":
        assert qrpsim(*arguments, "--force")[0] == 0
        assert Path(name).read_bytes() != b"mine"


def test_python_refuses_a_file_that_was_edited_since(tmp_path):
    result = solve("three-ramps", agents=9)
    result.save(tmp_path)
    result.save(tmp_path)
    with (tmp_path / "tolls.csv").open("a") as file:
        file.write("ramp,1,0,5\n")
    with pytest.raises(InputError, match=r"tolls\.csv: has been edited"):
        result.save(tmp_path)
    result.save(tmp_path, force=True)
    assert (tmp_path / "tolls.csv").read_text().count("\n") == 1


def test_a_new_run_removes_what_the_last_one_left_unless_it_was_edited(qrpsim):
    qrpsim("compare", "three-ramps", "--policy", "none", "--policy", "rm", *QUICK, "--out", "a")
    Path("a/none/tolls.csv").write_text("edited")
    Path("a/notes.txt").write_text("mine")
    assert qrpsim("verify", "quadratic", *QUICK, "--out", "a")[0] == 0
    assert {path.relative_to("a").as_posix() for path in contents("a")} == {
        *(RECORD, "summary.json", "scenario.toml", "agents.csv", "queues.csv", "tolls.csv"),
        *("verification.png", "notes.txt", "none", "none/tolls.csv"),
    }


def test_a_report_and_the_tables_of_one_scenario_share_a_folder(tmp_path):
    comparison = compare("single-bottleneck", ["none"], agents=50)
    comparison.save(tmp_path)
    assert write_report(comparison, tmp_path).exists()
    assert (tmp_path / "none/agents.csv").exists()


def test_a_record_cannot_have_a_file_outside_its_folder_removed(qrpsim):
    qrpsim("solve", "three-ramps", *QUICK, "--out", "a")
    Path("mine.csv").write_bytes(Path("a/tolls.csv").read_bytes())
    record = json.loads(Path("a", RECORD).read_text())
    record["files"]["../mine.csv"] = record["files"]["tolls.csv"]
    Path("a", RECORD).write_text(json.dumps(record))
    assert qrpsim("solve", "quadratic", *QUICK, "--out", "a")[0] == 0
    assert Path("mine.csv").exists()


@pytest.mark.parametrize("command", ["verify", "compare --policy rp", "report --policy rp"])
def test_a_folder_from_before_the_record_can_be_run_into_again(qrpsim, command):
    arguments = [*command.split(), "single-bottleneck", *QUICK, "--out", "a"]
    qrpsim(*arguments)
    Path("a", RECORD).unlink()
    assert qrpsim(*arguments)[0] == 0


def test_a_move_that_fails_half_way_puts_the_old_files_back(qrpsim, monkeypatch):
    def read_only(source, target):
        if Path("a/ramp-meter") in (source.parent, target.parent):
            raise PermissionError(13, "Permission denied")
        return move(source, target)

    flags, move = ["--policy", "none", "--policy", "rm", *QUICK, "--out", "a"], Path.replace
    qrpsim("compare", "three-ramps", *flags)
    before = contents("a")
    monkeypatch.setattr(Path, "replace", read_only)
    assert qrpsim("compare", "quadratic", *flags)[0] == 2
    assert contents("a") == before


def test_results_get_the_usual_permissions(qrpsim, monkeypatch):
    modes, mkdir = set(), os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.add(mode), mkdir(path, mode)))
    qrpsim("solve", "three-ramps", *QUICK, "--out", "a")
    Path("usual").touch()
    assert Path("a/agents.csv").stat().st_mode == Path("usual").stat().st_mode
    assert modes == {0o777}  # on Windows, a file inherits from the folder that it was made in


def test_an_error_during_the_solve_is_not_blamed_on_the_folder(qrpsim, monkeypatch):
    def fail(*_):
        raise OSError("the cache is on fire")

    monkeypatch.setattr("analytics.solver.check_closed_form", fail)
    status, _, notices = qrpsim("solve", "three-ramps", "--out", "a")
    assert (status, notices) == (2, "qrpsim: error: the cache is on fire\n")
