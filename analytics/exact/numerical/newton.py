"""Newton's method, which finds the costs rho at which the forward pass serves each class's demand.

Two classes whose costs have the same slope tie for the same times. The slightest change in rho then
hands all of those times to one of them, and Newton's method cannot follow such a jump. So the costs
are *perturbed*: the schedule cost of the j-th of C classes, counted from 0 by falling beta, is
multiplied by 1 - perturbation * j / C.

A large perturbation makes the problem easy, and a small one makes the answer accurate. The method
therefore solves at a large one first and then shrinks it, starting each time from the answers so
far. The answer at one perturbation is a *stage*.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from analytics.exact.numerical.forward_pass import TOO_MANY_EVENTS, Workspace, forward_pass
from analytics.exact.numerical.tree import Tree
from analytics.numerics.timer import Timer
from sim import Controls
from sim.arrays import Floats
from sim.compiled import compiled
from sim.model.controls import longest_service
from sim.model.place import route

# The perturbations to start from, in turn. The last is the furthest off, but the smoothest.
FIRST_PERTURBATIONS = (0.3, 0.4, 0.15, 0.55, 0.85)

# Factors by which the perturbation is multiplied, from one stage to the next.
_FIRST_FACTOR = 0.99  # gentle, since one stage gives no line to guess along
_SECOND_FACTOR = 0.5
_BOLDEST_FACTOR = 0.03
_GENTLE_FACTOR = 0.9  # from here up, a stage is allowed more steps
_STALLED_FACTOR = 0.995
_LEAP_FACTORS = (0.9, 0.7, 0.4)

# The Newton steps that a stage may take.
_WARM_START_STEPS = 6
_BOLD_STEPS = 8
_GENTLE_STEPS = 40
_LEAP_STEPS = 150
_POLISH_STEPS = 3

_EASY_PASSES = 8  # after a stage that took fewer forward passes, the next is bolder
_WARM_START_MARGIN = 20  # a warm start's perturbation is at least this many times the final one
_KINK_STEP = 1e-4  # of the costs; a step this short is taken even if it gains nothing
_NEGLIGIBLE_SQUARED_STEP = 1e-26  # of the squared costs
_TARIFF_SAMPLES = 20
_NO_LOG = np.zeros((0, 0))


class Stage(NamedTuple):
    """Each class's cost, net of free flow, at one perturbation: an answer, or a guess at one."""

    perturbation: float
    rho: Floats


class History(NamedTuple):
    """The state of a forward pass at its start, and after each event."""

    times: Floats  # the root's clock
    waits: Floats  # a row for each node but the root
    vehicles: Floats  # cumulative, with a row for each class


class Newton:
    """The solver of one tree. `passes` and `events` count the work that it has done."""

    def __init__(self, tree: Tree, timer: Timer) -> None:
        self.tree = tree
        self.passes = 0
        self.events = 0
        self._timer = timer
        self._work = Workspace.of(tree)
        self._demand = tree.demand
        self._vehicles = tree.classes["vehicles"]  # a view, which each forward pass updates
        self._residual_weights = 1 / np.sqrt(self._demand)
        size = len(tree.nodes) + len(tree.classes)
        self._most_events = 50 * size + 20 * len(tree.curves.times) + 1000
        # Only the types of these arguments matter to the compiler.
        example = self._arguments(rho=self._demand, perturbation=0.0, log=_NO_LOG)
        self._forward_pass = compiled(forward_pass, example)

    def stages(self, final: float, warm_starts: Sequence[Stage] = ()) -> Iterator[Stage]:
        """Yield answers at ever smaller perturbations, down to `final` unless the method fails.

        If one run of answers stalls, another begins from a larger perturbation. `warm_starts` are
        the stages of a similar problem, which are tried first.
        """
        for first in self._first_stages(final, warm_starts):
            while first:
                for stage in self._shrink(first, final):
                    yield stage
                    if stage.perturbation <= final:
                        return
                first = self._leap(stage, final)

    def first_guess(self, perturbation: float) -> Stage:
        """Return costs at which every class is likely to send some traffic.

        They are the closed form's costs if everyone shared one bottleneck, so narrow that its peak
        is as long as the longest that any real queue needs. The mean tariffs are added to them.
        """
        problem = self.tree.problem
        classes = self.tree.classes
        scenario = problem.scenario
        order = np.argsort(classes["perturbation_share"])
        peak = longest_service(scenario, Controls(problem.meters))
        cost = scenario.costs[scenario.demand.sum(axis=0).argmax()]
        starts = cost.window_start(peak * self._demand[order].cumsum() / self._demand.sum())
        betas = classes["beta"] * (1 - perturbation * classes["perturbation_share"])
        beta_steps = -np.diff(betas[order], append=0)
        rho = np.empty(len(order))
        rho[order] = (beta_steps * cost(starts))[::-1].cumsum()[::-1]
        self._add_mean_tariffs(rho, starts[-1] + np.linspace(0, peak, _TARIFF_SAMPLES))
        return Stage(perturbation, rho)

    def solve(self, guess: Stage, most_steps: int) -> Stage | None:
        """Take damped Newton steps from `guess`, and return the answer at its perturbation.

        Returns None if `most_steps` are not enough, or if a forward pass fails.
        """
        perturbation, rho = guess
        # The smaller the perturbation, the more that round-off in rho moves the traffic.
        allowed = max(1e-6, 1e-10 / perturbation) * self._demand
        residual = self._residual(rho, perturbation)
        error = self._squared_error(residual)
        share = 1.0  # of the full Newton step
        for _ in range(most_steps + 1):
            if not error < np.inf:
                return None
            if (abs(residual) <= allowed).all():
                return Stage(perturbation, rho)
            step = self._step(residual, perturbation)
            is_negligible = step @ step <= _NEGLIGIBLE_SQUARED_STEP * (rho @ rho)
            if is_negligible and np.all(residual > -self._demand / 2):
                return Stage(perturbation, rho)  # round-off allows no better

            share = min(4 * share, 1.0)
            last_error = error
            # Near a singular Jacobian, even a small share of the step can be a long way.
            relative_step = abs(step).max() / max(abs(rho).max(), 1.0)
            least_share = _KINK_STEP / max(relative_step, 1.0)
            while True:
                trial = rho + share * step
                residual = self._residual(trial, perturbation)
                error = self._squared_error(residual)
                # A very short step that gains nothing is at a kink, and has to cross it.
                if error < last_error or share < least_share:
                    break
                share /= 4
            rho = trial
        return None

    def polish(self, stage: Stage) -> Stage:
        """Return `stage` after a few more full Newton steps, for as long as they lower the error.

        At a kink, even a tiny step may raise it.
        """
        perturbation, rho = stage
        least_error = np.inf
        for _ in range(_POLISH_STEPS):
            residual = self._residual(rho, perturbation)
            error = self._squared_error(residual)
            if not error < least_error:
                break
            stage = Stage(perturbation, rho)
            least_error = error
            rho = rho + self._step(residual, perturbation)
        return stage

    def history(self, stage: Stage) -> History:
        """Return the queues and the traffic through the peak, at the costs of `stage`."""
        # The first pass only counts the events, to size the log for the second.
        events = self._forward_pass(*self._arguments(stage.rho, stage.perturbation, _NO_LOG))
        rows = self._most_events if events == TOO_MANY_EVENTS else events + 1
        node_count = len(self.tree.nodes)
        log = np.zeros((rows, node_count + len(self._demand)))
        self._forward_pass(*self._arguments(stage.rho, stage.perturbation, log))
        return History(
            times=log[:, 0],
            waits=np.maximum(log[:, 1:node_count].T, 0),
            vehicles=log[:, node_count:].T,
        )

    def _first_stages(self, final: float, warm_starts: Sequence[Stage]) -> Iterator[Stage | None]:
        """Try each start in turn, and yield its answer, or None where it fails."""
        class_count = len(self._demand)
        usable = [
            stage
            for stage in warm_starts
            if stage.perturbation >= _WARM_START_MARGIN * final and len(stage.rho) == class_count
        ]
        for guess in usable[::-2]:  # every other one, from the last
            yield self.solve(guess, _WARM_START_STEPS)
        for perturbation in FIRST_PERTURBATIONS:
            yield self.solve(self.first_guess(perturbation), most_steps=200 + 4 * class_count)

    def _add_mean_tariffs(self, rho: Floats, window: Floats) -> None:
        """Add to `rho` each class's mean tariffs over a `window` around its preferred time."""
        problem = self.tree.problem
        classes = self.tree.classes
        scenario = problem.scenario
        if problem.tariffs:
            for index, commuters in enumerate(classes):
                arrivals = window + scenario.preferred[commuters["group"]]
                for place in route(commuters["ramp"]):
                    if place in problem.tariffs:
                        tolls = problem.tariffs[place](arrivals - scenario.free_flow[place.ramp])
                        rho[index] += commuters["toll_weight"] * tolls.mean()
        if problem.entry_tariff:
            departures = window + scenario.preferred[classes["group"], None]
            rho += classes["toll_weight"] * problem.entry_tariff(departures).mean(axis=1)

    def _shrink(self, first: Stage, final: float) -> Iterator[Stage]:
        """Yield `first` and then answers at smaller perturbations, until no step is small enough.

        Each guess lies on the line through the last two answers. The perturbation shrinks faster
        after an easy stage, and more slowly after a failure. The caller stops this at `final`.
        """
        yield first
        before = last = first
        factor = _FIRST_FACTOR
        while factor <= _STALLED_FACTOR:
            perturbation = max(last.perturbation * factor, final)
            guess = Stage(perturbation, _extrapolate(before, last, perturbation))
            passes_before = self.passes
            found = self.solve(guess, _GENTLE_STEPS if factor >= _GENTLE_FACTOR else _BOLD_STEPS)
            if not found:
                factor = (perturbation / last.perturbation) ** 0.5
                continue
            if last is first:
                factor = _SECOND_FACTOR
            elif self.passes - passes_before < _EASY_PASSES:
                factor = max(factor**2, _BOLDEST_FACTOR)
            before, last = last, found
            yield last

    def _leap(self, stalled: Stage, final: float) -> Stage | None:
        """Return an answer well below the perturbation of `stalled`, if one can be found.

        The answers may jump at some perturbation, where no small step can follow them.
        """
        for factor in _LEAP_FACTORS:
            guess = Stage(max(factor * stalled.perturbation, final), stalled.rho)
            if found := self.solve(guess, _LEAP_STEPS):
                return found
        return None

    def _residual(self, rho: Floats, perturbation: float) -> Floats:
        """Run a forward pass, and return each class's vehicles less its demand.

        A class with no vehicles would give Newton's method no direction. So it counts as having a
        negative number of them, in proportion to how far its slack stayed from 0.
        """
        self._timer.tick()
        events = self._forward_pass(*self._arguments(rho, perturbation, _NO_LOG))
        self.passes += 1
        if events == TOO_MANY_EVENTS:
            self.events += self._most_events
            return np.full(len(rho), np.inf)
        self.events += events
        vehicles = self._vehicles
        if np.count_nonzero(vehicles) < len(vehicles):
            stand_in = self._vehicles_per_slack(perturbation) * self.tree.classes["least_slack"]
            vehicles = np.where(vehicles > 0, vehicles, stand_in)
        return np.asarray(vehicles - self._demand)

    def _step(self, residual: Floats, perturbation: float) -> Floats:
        """Return the full Newton step in rho, by the Jacobian of the last forward pass."""
        jacobian = self._work.vehicle_gradients
        idle = self._vehicles == 0
        if np.count_nonzero(idle):
            slack_gradients = self._work.least_slack_gradients[idle]
            jacobian[idle] = self._vehicles_per_slack(perturbation) * slack_gradients
        *_, step, singular = dgesv(jacobian, -residual)  # a quarter of NumPy's overhead
        if singular:
            step = np.linalg.lstsq(np.nan_to_num(jacobian), -residual)[0]
        return np.asarray(step, float)

    def _vehicles_per_slack(self, perturbation: float) -> float:
        """Return the vehicles, a negative number, that a minute of an idle class's slack counts as.

        Real traffic answers rho more sharply as the perturbation shrinks, and so does this.
        """
        return -5 * float(self.tree.problem.scenario.capacity[0]) / max(perturbation, 1e-3)

    def _squared_error(self, residual: Floats) -> float:
        """Return the sum over the classes of the squared residual divided by the demand."""
        weighted = residual * self._residual_weights
        return float(weighted @ weighted)

    def _arguments(self, rho: Floats, perturbation: float, log: Floats) -> tuple[object, ...]:
        """Return the arguments of `forward_pass`, as the one tuple that its compiled form takes."""
        tree = self.tree
        return (
            tree.nodes,
            tree.classes,
            tree.curves,
            self._work,
            rho,
            float(perturbation),
            tree.problem.is_optimum,
            tree.problem.scenario.evening,
            self._most_events,
            log,
        )


def unperturbed(stages: Sequence[Stage], last: Stage) -> Floats:
    """Return rho at a perturbation of 0, on the line through `last` and an earlier stage.

    The earlier stage must be well apart from `last`, or round-off would set the slope of the line.
    """
    before = next(
        stage for stage in reversed(stages) if stage.perturbation >= 1.5 * last.perturbation
    )
    return _extrapolate(before, last, 0)


def _extrapolate(before: Stage, last: Stage, perturbation: float) -> Floats:
    """Return rho at `perturbation`, on the line through two stages."""
    if before.perturbation == last.perturbation:
        return last.rho
    return last.rho + (last.rho - before.rho) * (perturbation - last.perturbation) / (
        last.perturbation - before.perturbation
    )
