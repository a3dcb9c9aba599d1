"""Version 0.1 kept no record of its files, so they are known by their company and their looks."""

from pathlib import Path

from experiments.files.output.formats import read_json
from experiments.files.scenario.scenario_file import load_scenario, to_toml
from sim import InputError

_STARTS = {
    "summary.json": b'{\n  "scenario": ',
    "agents.csv": b"agent,ramp,group,weight,departure_min,arrival_min,predicted_arrival_min,",
    "queues.csv": b"place,ramp,time_min,delay_min,predicted_delay_min,vehicles\n",
    "tolls.csv": b"place,ramp,time_min,toll_min",
    "policies.csv": b"policy,method,social_cost_min,toll_revenue_min,mainline_queue_min,",
    "costs.csv": b"ramp,group,vehicles,cost_min,first_arrival_min,",
    "verification.png": b"\x89PNG",
    "policies.png": b"\x89PNG",
}
_GALLERY = ("queue-replacement", "corridor-qrp", "spatial-sorting", "departure-costs")


def looks_like_ours(path: Path) -> bool:
    folder, name = path.parent, path.name
    if name in ("sweep.csv", "sweep.png"):
        return {"format", "ranges"} <= read_json(folder / "sweep.json").keys()
    if name == "report.html":
        return b"Made with qrpsim. The model is that of" in path.read_bytes()[-2000:]
    if all((folder / f"{figure}{path.suffix}").is_file() for figure in _GALLERY):
        return True
    summary = read_json(folder / "summary.json")
    if not ({"policy", "meters"} <= summary.keys() or {"policies", "qrp_holds"} <= summary.keys()):
        return False
    if name == "scenario.toml":
        return _is_as_written(path, summary.get("scenario"))
    if name == "tolls.csv" and not _could_be_tolls_of(summary, path):
        return False
    with path.open("rb") as file:
        return name in _STARTS and file.read(200).startswith(_STARTS[name])


def _is_as_written(path: Path, name: object) -> bool:
    try:
        scenario = load_scenario(path)
    except InputError:
        return False
    return scenario.name == name and to_toml(scenario).encode() == path.read_bytes()


def _could_be_tolls_of(summary: dict[str, object], path: Path) -> bool:
    """A user's own tolls have the same header, but an untolled run wrote no rows."""
    replay = summary.get("replay")
    tolled = "toll" in str(summary.get("policy"))
    tolled = tolled or (isinstance(replay, dict) and bool(replay.get("own_tolls")))
    return "policy" in summary and (tolled or path.read_bytes().count(b"\n") == 1)
