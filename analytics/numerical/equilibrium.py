"""The equilibrium as a linear complementarity problem, solved by Frank-Wolfe on its gap.

In each cell, with D the change across it and h its length, one of each pair is zero:

    q[i,k] >= 0   and   W_i + v_i + toll_i + beta_k c - rho[i,k]   >= 0
    w_i    >= 0   and   s_i = mu_i (h - D W_{i-1}) - y_i           >= 0
    v_i    >= 0   and   r_i (h - D W_i) - sum over k of q[i,k]     >= 0

The unknowns are q, s, rho, W and v. With W and s in place of w and y, no row has a long sum.
Once demand is met, the sum of the pairs' products is linear but for the terms in D W.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from analytics.numerical.cells import Cells
from analytics.numerical.highs import Bounds, LinearProgram, LinearProgramError
from analytics.solution import Solution
from sim.arrays import Floats
from sim.place import Place

_CONVERGED = 1e-8  # of total cost
_PATIENCE = 16  # steps in which the gap must halve
_HEAVIEST = 1e4  # a pair's weight


class Equilibrium(NamedTuple):
    arrived: Floats
    costs: Floats
    queues: dict[Place, Floats]
    converged: bool


class Problem:
    """The LCP on one grid. `tolls` is all that a commuter from each ramp pays, at each time."""

    def __init__(self, cells: Cells, meters: Mapping[int, float], tolls: Floats) -> None:
        self.cells, self.metered = cells, list(meters)
        capacity, rates = cells.scenario.capacity, np.array([*meters.values()], float)
        ramps, classes = len(capacity), len(cells.ramp)
        self.fixed_cost = cells.schedule_cost + tolls[cells.ramp, 1:]

        at_meter = np.eye(ramps)[self.metered]
        own_queue = cells.less_downstream
        by_ramp = cells.each_cell(cells.of_ramp)
        by_meter = cells.each_cell(cells.of_ramp @ at_meter.T)
        # A growing queue downstream takes its time out of each cell's capacity.
        lost = own_queue.T @ cells.change(capacity[:, None] / cells.unit * np.eye(ramps, k=-1))
        lost_at_meter = cells.change(rates[:, None] / cells.unit * at_meter)
        room, room_at_meter = own_queue.T @ cells.room(capacity), cells.room(rates)

        fixed = self.fixed_cost.ravel()
        # Each line: its blocks for q, s, rho, W and v, and its least and greatest value.
        rows: list[tuple[list[csr_array | None], Floats | float, Floats | float]] = [
            ([None, None, -cells.total.T.tocsr(), by_ramp, by_meter], -fixed, np.inf),
            ([None, None, None, own_queue, None], 0, np.inf),
            ([by_ramp.T.tocsr(), own_queue.T.tocsr(), None, lost, None], room, room),
            ([by_meter.T.tocsr(), None, None, lost_at_meter, None], -np.inf, room_at_meter),
            ([cells.total, None, None, None, None], cells.demand, cells.demand),
        ]  # fmt: skip
        flows, queues, waits = classes * len(cells), ramps * len(cells), len(rates) * len(cells)
        heights = flows, queues, queues, waits, classes
        self.matrix = sparse.block_array([blocks for blocks, _, _ in rows], format="csc")
        self.bounds = Bounds(
            np.full(self.matrix.shape[1], np.inf),
            np.concatenate([np.full(n, row[1]) for n, row in zip(heights, rows, strict=True)]),
            np.concatenate([np.full(n, row[2]) for n, row in zip(heights, rows, strict=True)]),
        )
        ends = np.cumsum([0, flows, queues, classes, queues, waits])
        self.q, self.s, self.rho, self.W, self.v = map(slice, ends[:-1], ends[1:])
        self.lost = sparse.vstack([lost, lost_at_meter], format="csr")
        self.linear = np.r_[fixed, np.zeros(queues), -cells.demand, room, room_at_meter]

        # The two sides of every pair: z[self.paired], and self.partner @ z + self.offset.
        by_row = self.matrix.tocsr()
        self.paired = np.r_[self.q, self.s, self.v]
        self.partner = sparse.vstack(
            [by_row[: flows + queues], -by_row[flows + 2 * queues :][:waits]], format="csr"
        )
        self.offset = np.r_[fixed, np.zeros(queues), room_at_meter]

    def products(self, z: Floats) -> Floats:
        """Each pair's product. Their sum is the gap."""
        return np.asarray(z[self.paired] * (self.partner @ z + self.offset))

    def gradient(self, z: Floats, extra: Floats | float = 0) -> Floats:
        """That of the gap, with each pair weighted by 1 + `extra`."""
        gradient: Floats = self.linear + self.partner.T @ (extra * z[self.paired])
        gradient[self.paired] += extra * (self.partner @ z + self.offset)
        gradient[self.W.start :] -= self.lost @ z[self.W]
        gradient[self.W] -= self.lost.T @ z[self.W.start :]
        return gradient

    def curvature(self, direction: Floats, extra: Floats) -> float:
        return float(((1 + extra) * direction[self.paired] * (self.partner @ direction)).sum())

    def start_from(self, guide: Solution, margin: float) -> tuple[Floats, Bounds]:
        """The queues of a coarser solution, and bounds that rule out what was `margin` of its cells
        from its answer. Presolve then shrinks the first LP, which takes most of the time."""
        cells = self.cells

        def resampled(curves: Floats) -> Floats:
            rows = [np.interp(cells.times[1:], guide.times, curve) for curve in curves]
            return np.reshape(rows, (-1, len(cells)))

        ramps = range(len(cells.scenario.ramps))
        mainline = resampled(guide.mainline_wait)
        on_ramp = resampled(np.array([guide.queue(Place("ramp", ramp)) for ramp in ramps]))
        z = np.zeros(len(self.linear))
        z[self.W], z[self.v] = mainline.ravel(), on_ramp[self.metered].ravel()

        cost = (mainline + on_ramp)[cells.ramp] + self.fixed_cost
        typical = np.median(guide.cost_steps[:, np.any(guide.travelling, axis=(0, 1))], axis=1)
        dear = (cost > (cost.min(axis=1) + margin * typical[cells.group])[:, None]).ravel()
        queues = np.diff(guide.mainline_wait, axis=0, prepend=0)
        clear = resampled(maximum_filter1d(queues, size=3, axis=1)).ravel() < 1e-9

        upper, row_lower, row_upper = (bound.copy() for bound in self.bounds)
        upper[self.q][dear] = 0
        row_lower[: len(dear)][dear] = -np.inf
        row_upper[len(dear) :][: len(clear)][clear] = 0
        return z, Bounds(upper, row_lower, row_upper)


def solve_equilibrium(
    problem: Problem, guide: Solution | None, deadline: float, tick: Callable[[], object]
) -> Equilibrium:
    """Each step solves an LP for the gap's gradient, and moves to the best point on the way."""
    program = LinearProgram(problem.matrix, problem.bounds, deadline)
    best = z = _first_point(problem, program, guide)

    allowed = _CONVERGED * (z[problem.rho] * problem.cells.demand).sum()
    gaps, extra = [problem.products(z).sum()], np.zeros(len(problem.paired))
    while gaps[-1] > allowed and not _stalled(gaps):
        tick()
        if len(gaps) > 2 and gaps[-1] > 0.7 * gaps[-3]:
            # The gap has local minima. More weight on the pairs that are stuck lifts z out of one,
            # and leaves the solutions as they were.
            products = np.maximum(problem.products(z), 0)
            extra += (1 + extra) * 2 * np.sqrt(products / products.max())
            extra = np.minimum(extra, _HEAVIEST)
        gradient = problem.gradient(z, extra)
        direction = program.minimise(gradient) - z
        slope, curvature = (gradient * direction).sum(), problem.curvature(direction, extra)
        z = z + (np.clip(-slope / (2 * curvature), 0, 1) if curvature > 0 else 1) * direction
        gaps.append(problem.products(z).sum())
        best = z if gaps[-1] == min(gaps) else best

    cells = problem.cells
    mainline = cells.curves(cells.less_downstream @ best[problem.W])
    on_ramps = zip(problem.metered, cells.curves(best[problem.v]), strict=True)
    queues = {Place("bottleneck", ramp): queue for ramp, queue in enumerate(mainline)}
    queues |= {Place("ramp", ramp): queue for ramp, queue in on_ramps}
    converged = gaps[-1] <= allowed
    return Equilibrium(
        cells.arrived(best[problem.q]), cells.costs(best[problem.rho]), queues, converged
    )


def _first_point(problem: Problem, program: LinearProgram, guide: Solution | None) -> Floats:
    if guide is None:
        return program.minimise(problem.linear)
    # This only finds a good basis. If the guide misleads at both margins, the solve starts cold.
    for margin in (1, 5):
        z, bounds = problem.start_from(guide, margin)
        program.set_bounds(bounds)
        with suppress(LinearProgramError):
            program.minimise(problem.gradient(z))
            break
    program.set_bounds(problem.bounds)
    return program.minimise(problem.gradient(z))


def _stalled(gaps: list[float]) -> bool:
    return len(gaps) > _PATIENCE and min(gaps[-_PATIENCE:]) > 0.5 * min(gaps[:-_PATIENCE])
