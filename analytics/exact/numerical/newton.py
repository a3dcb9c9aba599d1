"""Newton's method: the costs rho at which each class's traffic in the forward pass equals its
demand.

Classes with equal slopes tie, and their traffic then jumps with rho. So each schedule cost is
*perturbed*, by a little more than the last, and the perturbation is shrunk stage by stage.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from analytics.exact.numerical.forward_pass import Work, forward_pass
from analytics.exact.numerical.tree import Tree
from analytics.numerics.timer import Timer
from sim import Controls
from sim.arrays import Floats
from sim.compiled import compiled
from sim.model.controls import longest_service
from sim.model.place import route

_FIRST_PERTURBATIONS = (
    0.3,
    0.4,
    0.15,
    0.55,
    0.85,
)  # the last is the furthest off, but the smoothest
_LEAPS = (0.9, 0.7, 0.4)
_NO_LOG = np.zeros((0, 0))


class Stage(NamedTuple):
    """The costs, net of free flow, that solve the problem at one perturbation."""

    perturbation: float
    rho: Floats


class Path(NamedTuple):
    """A pass's arrival times; and at those, a row for each node's wait and each class's count."""

    times: Floats
    waits: Floats
    mass: Floats


class Newton:
    def __init__(self, tree: Tree, timer: Timer) -> None:
        self.tree, self._timer, self._work = tree, timer, Work.of(tree)
        self._demand, self._mass = tree.demand, tree.classes["mass"]
        self._weight = 1 / np.sqrt(self._demand)
        size = len(tree.nodes) + len(tree.classes)
        self._most = 50 * size + 20 * len(tree.curves.times) + 1000
        self._code = compiled(forward_pass, self._arguments(self._demand, 0.0, _NO_LOG))
        self.passes = self.events = 0

    def stages(self, end: float, near: Sequence[Stage] = ()) -> Iterator[Stage]:
        """Answers at ever smaller perturbations. They reach `end` unless the method fails to
        converge.

        Those of a `near` problem are tried first, from the smallest perturbation that leaves room
        to shrink.
        """
        usable = [
            stage
            for stage in near
            if stage.perturbation >= 20 * end and len(stage.rho) == len(self._demand)
        ]
        warm = (self.solve(guess, 6) for guess in usable[::-2])
        cold = (
            self.solve(self.start(perturbation), 200 + 4 * len(self._demand))
            for perturbation in _FIRST_PERTURBATIONS
        )
        for first in chain(warm, cold):
            while first:
                for stage in self._shrink(first, end):
                    yield stage
                    if stage.perturbation <= end:
                        return
                # The answers may jump at some perturbation, where no small step can follow them.
                leaps = (
                    Stage(max(factor * stage.perturbation, end), stage.rho) for factor in _LEAPS
                )
                first = next(filter(None, (self.solve(leap, 150) for leap in leaps)), None)

    def start(self, perturbation: float) -> Stage:
        """The closed form's costs, were all on one bottleneck that needs the longest peak."""
        problem, classes = self.tree.problem, self.tree.classes
        scenario, order = problem.scenario, np.argsort(classes["rank"])
        peak = longest_service(scenario, Controls(problem.meters))
        cost = scenario.costs[scenario.demand.sum(axis=0).argmax()]
        starts = cost.window_start(peak * self._demand[order].cumsum() / self._demand.sum())
        steps = -np.diff((classes["beta"] * (1 - perturbation * classes["rank"]))[order], append=0)
        rho = np.empty(len(order))
        rho[order] = (steps * cost(starts))[::-1].cumsum()[::-1]
        window = starts[-1] + np.linspace(0, peak, 20)
        for index, commuters in enumerate(classes if problem.tariffs else ()):
            arrivals = window + scenario.preferred[commuters["group"]]
            for place in filter(problem.tariffs.__contains__, route(commuters["ramp"])):
                times = arrivals - scenario.free_flow[place.ramp]
                rho[index] += commuters["exchange"] * problem.tariffs[place](times).mean()
        if problem.at_entry:
            times = window + scenario.preferred[classes["group"], None]
            rho += classes["exchange"] * problem.at_entry(times).mean(axis=1)
        return Stage(perturbation, rho)

    def solve(self, guess: Stage, steps: int) -> Stage | None:
        """Damped steps from `guess`, at its perturbation. None if `steps` are not enough."""
        perturbation, rho = guess
        allowed = max(1e-6, 1e-10 / perturbation) * self._demand
        residual, share = self._residual(rho, perturbation), 1.0
        norm = self._norm(residual)
        for _ in range(steps + 1):
            if not norm < np.inf:
                return None
            if (abs(residual) <= allowed).all():
                return Stage(perturbation, rho)
            step = self._step(residual, perturbation)
            if step @ step <= 1e-26 * (rho @ rho) and np.all(residual > -self._demand / 2):
                return Stage(perturbation, rho)  # round-off allows no better
            share, before = min(4 * share, 1.0), norm
            # Near a singular Jacobian, even a small share of the step can be a long way.
            short = 1e-4 / max(abs(step).max() / max(abs(rho).max(), 1.0), 1.0)
            while True:
                residual = self._residual(trial := rho + share * step, perturbation)
                # A step this short that gains nothing is at a kink, and has to cross it.
                if (norm := self._norm(residual)) < before or share < short:
                    break
                share /= 4
            rho = trial
        return None

    def polish(self, stage: Stage) -> Stage:
        """A few more whole steps, for as long as they gain. At a kink, even a tiny one may not."""
        (perturbation, rho), least = stage, np.inf
        for _ in range(3):
            residual = self._residual(rho, perturbation)
            if not (norm := self._norm(residual)) < least:
                break
            stage = Stage(perturbation, rho)
            least = norm
            rho = rho + self._step(residual, perturbation)
        return stage

    def path(self, stage: Stage) -> Path:
        nodes = len(self.tree.nodes)
        events = self._code(self._arguments(stage.rho, stage.perturbation, _NO_LOG))
        log = np.zeros((self._most if events < 0 else events + 1, nodes + len(self._demand)))
        self._code(self._arguments(stage.rho, stage.perturbation, log))
        return Path(log[:, 0], np.maximum(log[:, 1:nodes].T, 0), log[:, nodes:].T)

    def _shrink(self, last: Stage, end: float) -> Iterator[Stage]:
        """Each guess is on the line through the last two answers."""
        yield last
        before, factor = last, 0.99
        while factor <= 0.995:
            perturbation, passes = max(last.perturbation * factor, end), self.passes
            guess = Stage(perturbation, _extend(before, last, perturbation))
            if not (found := self.solve(guess, 40 if factor >= 0.9 else 8)):
                factor = (perturbation / last.perturbation) ** 0.5
                continue
            if before is last:
                factor = 0.5
            elif self.passes - passes < 8:
                factor = max(factor**2, 0.03)
            before, last = last, found
            yield last

    def _residual(self, rho: Floats, perturbation: float) -> Floats:
        """Traffic less demand. A class with none is steered by how near it came to having some."""
        self._timer.tick()
        events = self._code(self._arguments(rho, perturbation, _NO_LOG))
        self.passes += 1
        self.events += events if events >= 0 else self._most
        if events < 0:
            return np.full(len(rho), np.inf)
        mass = self._mass
        if np.count_nonzero(mass) < len(mass):
            mass = np.where(
                mass > 0, mass, self._pull(perturbation) * self.tree.classes["least_slack"]
            )
        return np.asarray(mass - self._demand)

    def _step(self, residual: Floats, perturbation: float) -> Floats:
        """Newton's step, by the Jacobian of the last forward pass."""
        jacobian = self._work.mass_rows
        if np.count_nonzero(idle := self._mass == 0):
            jacobian[idle] = self._pull(perturbation) * self._work.least_slack_rows[idle]
        *_, step, singular = dgesv(jacobian, -residual)  # a quarter of NumPy's overhead
        if singular:
            step = np.linalg.lstsq(np.nan_to_num(jacobian), -residual)[0]
        return np.asarray(step, float)

    def _pull(self, perturbation: float) -> float:
        return -5 * float(self.tree.problem.scenario.capacity[0]) / max(perturbation, 1e-3)

    def _norm(self, residual: Floats) -> float:
        weighted = residual * self._weight
        return float(weighted @ weighted)

    def _arguments(self, rho: Floats, perturbation: float, log: Floats) -> tuple[object, ...]:
        tree, problem = self.tree, self.tree.problem
        state = tree.nodes, tree.classes, tree.curves, self._work
        return (
            *state,
            rho,
            float(perturbation),
            problem.priced,
            problem.scenario.evening,
            self._most,
            log,
        )


def unperturbed(stages: Sequence[Stage], last: Stage) -> Floats:
    """`rho` with no perturbation. Two stages may be a hair apart, and a line through those is
    round-off."""
    before = next(
        stage for stage in reversed(stages) if stage.perturbation >= 1.5 * last.perturbation
    )
    return _extend(before, last, 0)


def _extend(before: Stage, last: Stage, perturbation: float) -> Floats:
    if before.perturbation == last.perturbation:
        return last.rho
    return last.rho + (last.rho - before.rho) * (perturbation - last.perturbation) / (
        last.perturbation - before.perturbation
    )
