"""The cache of compiled code, tried on a march of two lines."""

import os
import subprocess
import sys

import pytest
from filelock import FileLock

pytestmark = pytest.mark.slow

MARCH = """
from typing import NamedTuple
from sim.kernel import kernel
from steps import step
class Work(NamedTuple):
    size: int
@kernel
def march(work):
    return step(work.size)
def run():
    from sim.compiled import compiled
    print(compiled(march, (Work(2),))(Work(2)))
"""
STEPS = "from sim.kernel import kernel\n@kernel\ndef step(size):\n    return 10 * size"


@pytest.fixture
def run(tmp_path):
    """Runs the march in a new process, after some code, and gives its answer and notices."""
    (tmp_path / "toy.py").write_text(MARCH)
    (tmp_path / "steps.py").write_text(STEPS)

    def run(first="", then="import toy; toy.run()"):
        done = subprocess.run(
            [sys.executable, "-B", "-c", f"{first}\n{then}"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            timeout=50,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr

    return run


def test_the_closed_form_does_without_numba(run):
    code = "import qrpsim, sys; qrpsim.verify('three-ramps'); print('numba' in sys.modules)"
    assert run(then=code)[0] == "False"


def test_compiling_says_so_and_happens_once_for_each_source(run, tmp_path):
    assert "compiling the solver" in run()[1]
    assert run() == ("20", "")
    (tmp_path / "steps.py").write_text(STEPS.replace("10", "11"))
    assert run()[0] == "22"
    (tmp_path / "toy.py").write_text(MARCH.replace("Work", "Renamed"))
    assert run()[0] == "22"


def test_a_damaged_cache_is_rebuilt(run, tmp_path):
    run()
    for suffix, content in ((".nbi", b""), (".nbc", b"\x80\x04damaged")):
        next(tmp_path.rglob(f"*{suffix}")).write_bytes(content)
        assert run()[0] == "20"
    assert run() == ("20", "")


def test_only_a_cold_cache_waits_for_the_lock_and_not_for_ever(run, tmp_path):
    watch = (
        "import sim.compiled as c; c._PATIENCE = 0.1; Lock = c.FileLock\n"
        "c.FileLock = lambda path, **more: print(path) or Lock(path, **more)"
    )
    lock, _ = run(watch)[0].splitlines()
    assert run(watch)[0] == "20"
    next(tmp_path.rglob("*.nbc")).unlink()
    with FileLock(lock):
        assert run(watch)[0].splitlines() == [lock, "20"]


def test_it_works_on_a_disk_with_no_locks(run):
    no_locks = (
        "import filelock\ndef no(*_, **__): raise NotImplementedError\nfilelock.FileLock = no"
    )
    assert run(no_locks)[0] == "20"


def test_it_works_with_nowhere_to_keep_the_compiled_code(run):
    # With no way to locate a cache, Numba does as it does where no folder can be written.
    answer, notices = run("from numba.core import caching; caching.CacheImpl._locator_classes = []")
    assert answer == "20"
    assert "NUMBA_CACHE_DIR" in notices


def test_a_kernel_in_another_folder_is_watched_too(run, tmp_path):
    (tmp_path / "far").mkdir()
    (tmp_path / "toy.py").write_text(MARCH.replace("from steps", "from far.steps"))
    for factor in (10, 11):
        (tmp_path / "far/steps.py").write_text(STEPS.replace("10", str(factor)))
        assert run()[0] == str(2 * factor)


def test_switching_numba_off_is_refused(run):
    attempt = "try: import toy; toy.run()\nexcept ValueError as error: print(error)"
    assert "unset it" in run("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", attempt)[0]
