"""What people run: scenario files, verification, comparisons, sweeps, figures and reports.

The figures are in `experiments.figures`. Names load on first use, so that `qrpsim --help` need
not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analytics import NoEquilibriumError
    from experiments.files.changes import vary
    from experiments.files.scenario_file import load_scenario
    from experiments.files.way_home import way_home
    from experiments.report import write_report
    from experiments.runs.compare import compare
    from experiments.runs.comparison import Comparison
    from experiments.runs.design import Design, design
    from experiments.runs.fit import Fit, fit
    from experiments.runs.pipeline import replay, solve, verify
    from experiments.runs.results import Prediction, Replay, Verification
    from experiments.sweeps import sweep
    from sim import InputError

__version__ = "0.3.0"
__all__ = [
    "Comparison",
    "Design",
    "Fit",
    "InputError",
    "NoEquilibriumError",
    "Prediction",
    "Replay",
    "Verification",
    "compare",
    "design",
    "fit",
    "load_scenario",
    "replay",
    "solve",
    "sweep",
    "vary",
    "verify",
    "way_home",
    "write_report",
]

_HOMES = {
    "analytics": ["NoEquilibriumError"],
    "experiments.files.changes": ["vary"],
    "experiments.runs.compare": ["compare"],
    "experiments.runs.comparison": ["Comparison"],
    "experiments.runs.design": ["Design", "design"],
    "experiments.runs.fit": ["Fit", "fit"],
    "experiments.files.scenario_file": ["load_scenario"],
    "experiments.files.way_home": ["way_home"],
    "experiments.report": ["write_report"],
    "experiments.runs.results": ["Prediction", "Replay", "Verification"],
    "experiments.runs.pipeline": ["replay", "solve", "verify"],
    "experiments.sweeps": ["sweep"],
    "sim": ["InputError"],
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
