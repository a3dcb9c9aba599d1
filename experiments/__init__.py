"""What people run: scenario files, verification, comparisons, sweeps, figures and reports.

The figures are in `experiments.figures`. Names load on first use, so that `qrpsim --help` need
not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analytics import NoEquilibriumError
    from experiments.files.scenario.changes import vary
    from experiments.files.scenario.scenario_file import load_scenario
    from experiments.files.scenario.way_home import way_home
    from experiments.report import write_report
    from experiments.runs.compare import compare
    from experiments.runs.design import design
    from experiments.runs.fit import fit
    from experiments.runs.pipeline import replay, solve, verify
    from experiments.runs.public import Comparison, Design, Fit, Prediction, Replay, Verification
    from experiments.sweeps import sweep
    from sim import InputError

__version__ = "0.5.0"
__all__ = [
    "Comparison", "Design", "Fit", "InputError", "NoEquilibriumError", "Prediction", "Replay",
    "Verification", "compare", "design", "fit", "load_scenario", "replay", "solve", "sweep", "vary",
    "verify", "way_home", "write_report",
]  # fmt: skip

_HOMES = {
    "InputError": "sim",
    "NoEquilibriumError": "analytics",
    "load_scenario": ".files.scenario.scenario_file",
    "sweep": ".sweeps",
    "vary": ".files.scenario.changes",
    "way_home": ".files.scenario.way_home",
    "write_report": ".report",
    **{name: f".runs.{name}" for name in ("compare", "design", "fit")},
    **dict.fromkeys(("replay", "solve", "verify"), ".runs.pipeline"),
}


def __getattr__(name: str) -> object:
    if name in __all__:
        return getattr(import_module(_HOMES.get(name, ".runs.public"), __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
