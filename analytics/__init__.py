"""qrpsim's theory: equilibria by three methods, and the schedules that they imply."""

from analytics.agents import make_schedule
from analytics.solution import NoEquilibriumError, Solution
from analytics.solver import find_equilibrium

__all__ = ["NoEquilibriumError", "Solution", "find_equilibrium", "make_schedule"]
