import gc

import openpyxl
import pytest
from hypothesis import HealthCheck, settings

from experiments import solve
from experiments.cli import main
from tests.pictures import unpainted

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _compiled():
    """So that the notice of the first compilation lands in no test's output."""
    solve("false-bottleneck")
    gc.freeze()  # All that is loaded by now stays, so the collector need not look through it again.


@pytest.fixture
def no_painting():
    with unpainted():
        yield


@pytest.fixture
def qrpsim(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its exit status, output and notices."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def save(tmp_path):
    """Writes text, bytes or, for a workbook, rows."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path := path.with_suffix(".xlsx"))
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
