"""qrpsim's theory: equilibria by three methods, and the schedules that they imply."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analytics.agents import make_schedule
    from analytics.solution import NoEquilibriumError, Solution
    from analytics.solver import find_equilibrium

__all__ = ["NoEquilibriumError", "Solution", "find_equilibrium", "make_schedule"]


def __getattr__(name: str) -> object:
    """They load on first use, so that `qrpsim --help` can read the defaults without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = {"make_schedule": "agents", "find_equilibrium": "solver"}.get(name, "solution")
    return getattr(import_module(f"analytics.{home}"), name)
