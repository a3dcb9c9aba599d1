"""A sparse linear program on HiGHS, which can be changed and solved again from its last basis."""

import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array

from sim.arrays import Floats

_PRIMAL_SIMPLEX = 4


class LinearProgramError(Exception):
    """HiGHS stopped short of an optimum."""


class Bounds(NamedTuple):
    """0 <= z <= `upper`, and `row_lower` <= A z <= `row_upper`."""

    upper: Floats
    row_lower: Floats
    row_upper: Floats


class LinearProgram:
    def __init__(self, matrix: csc_array, bounds: Bounds, deadline: float) -> None:
        """`deadline` is on the clock of `time.monotonic`."""
        self._deadline = deadline
        self._rows, self._columns = (np.arange(size, dtype=np.int32) for size in matrix.shape)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = model.col_lower_ = np.zeros(len(self._columns))
        model.col_upper_, model.row_lower_, model.row_upper_ = bounds
        model.a_matrix_.start_ = matrix.indptr.tolist()
        model.a_matrix_.index_ = matrix.indices.tolist()
        model.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # A count of pivots, unlike a time limit, ends a cycling solve the same way on every run.
        self._highs.setOptionValue("simplex_iteration_limit", 10 * sum(matrix.shape))
        self._highs.setOptionValue("ipm_iteration_limit", 300)
        # With no basis the interior-point method is fastest, and its crossover leaves one. New
        # costs keep a basis feasible, which suits the primal simplex.
        self._highs.setOptionValue("solver", "ipm")
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        self._highs.passModel(model)

    def set_bounds(self, bounds: Bounds) -> None:
        columns, rows = self._columns, self._rows
        self._highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), bounds.upper)
        self._highs.changeRowsBounds(  # type: ignore[attr-defined]  # missing from the stubs
            len(rows), rows, bounds.row_lower, bounds.row_upper
        )

    def minimise(self, cost: Floats) -> Floats:
        highs = self._highs
        highs.changeColsCost(len(self._columns), self._columns, cost)
        # HiGHS counts its time limit over all the runs of one instance.
        time_left = max(self._deadline - time.monotonic(), 0)
        highs.setOptionValue("time_limit", highs.getRunTime() + time_left)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.setOptionValue("solver", "ipm")
            raise LinearProgramError(highs.modelStatusToString(status).lower())
        highs.setOptionValue("solver", "simplex")
        return np.array(highs.getSolution().col_value)

    def centre(self) -> Floats:
        """A feasible point far from every bound: where the interior-point method comes to rest."""
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("run_crossover", "off")
        return self.minimise(np.zeros(len(self._columns)))

    def duals(self) -> tuple[Floats, Floats]:
        """The duals of the last solve: for the columns, and for the rows."""
        solution = self._highs.getSolution()
        return np.array(solution.col_dual), np.array(solution.row_dual)
