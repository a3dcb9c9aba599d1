"""Recognising the files that version 0.1 wrote, so that a new run may replace them.

That version kept no record of its files. They are known instead by their contents, and by the files
that are beside them, such as the summary of the same run.
"""

from pathlib import Path

from experiments.files.output.formats import read_json
from experiments.files.scenario.scenario_file import load_quietly, to_toml
from sim import InputError

# How each file began.
_STARTS = {
    "summary.json": b'{\n  "scenario": ',
    "agents.csv": b"agent,ramp,group,weight,departure_min,arrival_min,predicted_arrival_min,",
    "queues.csv": b"place,ramp,time_min,delay_min,predicted_delay_min,vehicles\n",
    "tolls.csv": b"place,ramp,time_min,toll_min",
    "policies.csv": b"policy,method,social_cost_min,toll_revenue_min,mainline_queue_min,",
    "costs.csv": b"ramp,group,vehicles,cost_min,first_arrival_min,",
    "groups.csv": b"policy,group,group_name,vehicles,vehicles_worse_off,gain_min,",
    "verification.png": b"\x89PNG",
    "policies.png": b"\x89PNG",
}
_START_BYTES = 200  # enough for any of those
_FOOTER_BYTES = 2000  # how near its end a report names qrpsim

# A folder with all of these pictures is a gallery of figures.
_GALLERY = ("queue-replacement", "corridor-qrp", "spatial-sorting", "departure-costs")


def looks_like_ours(path: Path) -> bool:
    """Return whether the file at `path` seems to have been written by version 0.1."""
    folder = path.parent
    name = path.name
    if name in ("sweep.csv", "sweep.png"):
        return {"format", "ranges"} <= read_json(folder / "sweep.json").keys()
    if name == "report.html":
        return b"Made with qrpsim. The model is that of" in path.read_bytes()[-_FOOTER_BYTES:]
    if all((folder / f"{figure}{path.suffix}").is_file() for figure in _GALLERY):
        return True
    summary = read_json(folder / "summary.json")
    is_of_one_policy = {"policy", "meters"} <= summary.keys()
    is_of_a_comparison = {"policies", "qrp_holds"} <= summary.keys()
    if not (is_of_one_policy or is_of_a_comparison):
        return False
    if name == "scenario.toml":
        return _is_as_written(path, summary.get("scenario"))
    if name == "tolls.csv" and not _could_be_tolls_of(summary, path):
        return False
    with path.open("rb") as file:
        return name in _STARTS and file.read(_START_BYTES).startswith(_STARTS[name])


def _is_as_written(path: Path, name: object) -> bool:
    """Return whether a scenario file has this name, and is exactly as qrpsim would write it."""
    try:
        scenario = load_quietly(path)
    except InputError:
        return False
    return scenario.name == name and to_toml(scenario).encode() == path.read_bytes()


def _could_be_tolls_of(summary: dict[str, object], path: Path) -> bool:
    """Return whether the run in `summary` could have written the tolls.csv at `path`.

    A user's own table of tolls has the same header. But a run with no tolls wrote only that header.
    """
    if "policy" not in summary:
        return False
    replay = summary.get("replay")
    has_own_tolls = isinstance(replay, dict) and bool(replay.get("own_tolls"))
    if has_own_tolls or "toll" in str(summary["policy"]):
        return True
    return path.read_bytes().count(b"\n") == 1
