"""Fitting a scenario to observed travel times, and verifying what was found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from analytics import observed
from analytics.options import Options
from analytics.policy import Policy
from analytics.timer import Timer
from experiments.files.scenario_file import ScenarioSource, load_scenario, to_document
from experiments.runs.defaults import GAP, TIME_LIMIT
from experiments.runs.pipeline import pipeline
from experiments.runs.results import Verification
from experiments.runs.saving import FIT_FILES, contents
from experiments.runs.settings import Settings
from experiments.runs.summary import Fields
from sim import InputError, Scenario
from sim.clock import format_clock, minutes_from, parse_clock
from sim.errors import located, notice, quoted, require
from sim.parts import Observation
from sim.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from experiments.files.formats import Content
    from experiments.files.table_reader import TableSource

USUAL_SCALE = 10.0  # minutes
_LEAST_DELAY = 0.5  # minutes; under this, there is no queue to fit
_PLAUSIBLE = (0.8, 1.2)  # factors on the capacities


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Verification):
    """What `fit` gives: the fitted scenario, verified with no policy.

    Attributes
    ----------
    scenario : Scenario
        With the fitted values and the observations in it. Every other function takes it.
    rms : float
        The root mean square of the misses, in minutes.
    times : DataFrame
        Each observation's `time`, `observed_min` and `fitted_min`.
    cautions : list of str
        What is doubtful about the fit, and what to check.
    stopped : str or None
        What cut the search short, if anything did.
    """

    stopped: str | None

    @property
    def rms(self) -> float:
        misses = [row["fitted_min"] - row["observed_min"] for row in self._rows]
        return float(np.sqrt(np.mean(np.square(misses))))

    @cached_property
    def times(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._rows)

    @cached_property
    def cautions(self) -> list[str]:
        return list(_cautions(self))

    def summary(self) -> Fields:
        profile = self.scenario.profile
        fit = {
            "rms_min": self.rms,
            "capacity_factor": self.scenario.capacity_factor,
            "preferred_spread_min": (profile.spread or None) if profile else 0.0,
            "times": self._rows,
            "cautions": self.cautions,
            "stopped": self.stopped,
        }
        return super().summary() | {"fit": fit}

    def files(self) -> Iterator[tuple[str, Content]]:
        yield from contents(self, (name for name in FIT_FILES if name != "fit.csv"))
        yield "fit.csv", self.times

    @cached_property
    def _rows(self) -> list[Fields]:
        scenario = self.scenario
        fitted = observed.modelled(self.solution, scenario.observed).tolist()
        return [
            {
                "time": format_clock(scenario.preferred_arrival + (row.start + row.end) / 2),
                "observed_min": observed.travel_minutes(row, float(scenario.free_flow[-1])),
                "fitted_min": minutes,
            }
            for row, minutes in zip(scenario.observed, fitted, strict=True)
        ]

    def _glance(self) -> tuple[str, pd.DataFrame]:
        line, _ = super()._glance()
        return f"{line} It misses the observed times by {self.rms:.2f} minutes.", self.times


def fit(
    scenario: ScenarioSource,
    times: TableSource | None = None,
    *,
    delay: float | None = None,
    at: str | None = None,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "vector",
    progress: bool = False,
) -> Fit:
    """Fit a scenario to the road as it is, and verify it.

    From `times`, it finds the profile of preferred times and one factor on the capacities. From
    `delay` and `at`, it finds the spread and the preferred time. With neither, it fits the
    scenario's own `observed` again.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        Whatever `load_scenario` takes. One with no logit scale gets the usual 10 minutes.
    times : path or DataFrame, optional
        `time`, or `from` and `to`, and the `minutes` from end to end for one who enters then.
    delay : float, optional
        The worst such delay over free flow, in minutes.
    at : str, optional
        The clock time at which those who meet it enter, such as "08:15".
    time_limit : float, default 120
        Seconds of search. Then, or at Ctrl-C, the best so far is taken.
    agents : int, optional
        About how many to verify it with; by default one a vehicle.
    engine : str, default "vector"
        Or "simpy", for the same trips.
    progress : bool, default False
        Whether to show bars at a terminal.

    Returns
    -------
    Fit
    """
    from analytics.fitting import fitted  # Numba and SciPy's optimisers are slow to load

    settings = Settings(Options("auto", GAP, time_limit), agents, engine, progress)
    given = _with_observations(load_scenario(scenario), times, delay, at)
    if not given.logit_scale:
        notice(f"the scenario has no logit_scale_min, so it gets the usual {USUAL_SCALE:g} minutes")
        given = replace(given, logit_scale=USUAL_SCALE)
    with located(given.origin), progress_bar(progress, "fitting", "marches") as bar:
        best, stopped = fitted(given, Timer(time_limit, bar.update))
    if stopped:
        notice(f"the search stopped early, as {stopped}; taking the best fit so far")
    best = replace(load_scenario(to_document(best)), sources=given.sources)  # just as it is saved
    # However short the search, what it found must still be solved.
    settings = replace(settings, options=Options(time_limit=max(time_limit, TIME_LIMIT)))
    found = pipeline(best, Policy.of("none", best), settings)
    return Fit(
        found.solution, agents, found.replay, found.predicted_arrival, found.verdict, stopped
    )


def _with_observations(
    scenario: Scenario, times: TableSource | None, delay: float | None, at: str | None
) -> Scenario:
    require(
        (delay is None) == (at is None) and (times is None or delay is None),
        "give a table of travel times, or else both --delay and --at",
    )
    if times is not None:
        from experiments.files.times_file import read_times

        files = [Path(times).absolute()] if isinstance(times, str | PathLike) else []
        rows = read_times(times, scenario)
        scenario = replace(scenario, observed=rows, sources=(*scenario.sources, *files))
    elif delay is not None:
        if (seconds := parse_clock(at)) is None:
            raise InputError(f'at = {quoted(at)}; give a clock time, such as "08:15"')
        require(isinstance(delay, Real) and delay < 1e6, f"delay = {quoted(delay)}; give minutes")
        moment = minutes_from(scenario.preferred_arrival, round(seconds))
        scenario = replace(scenario, observed=(Observation(moment, moment, float(delay), True),))
    require(
        scenario.observed,
        "there is nothing to fit to; give a table of travel times, or --delay and --at",
    )
    free_flow = float(scenario.free_flow[-1])
    longest = max(observed.travel_minutes(row, free_flow) for row in scenario.observed)
    require(
        longest - free_flow >= _LEAST_DELAY,
        f"the longest time observed, {longest:.3g} minutes, is not {_LEAST_DELAY:g} above the "
        f"{free_flow:.3g} of free flow, so there is no queue to fit; check the distances and "
        "speeds, and that the times are of the whole road",
    )
    return scenario


def _cautions(result: Fit) -> Iterator[str]:
    scenario, rows = result.scenario, sorted(result.scenario.observed)
    if rows[0].is_worst:
        return
    factor, free_flow = scenario.capacity_factor, scenario.free_flow[-1]
    delays = np.array([row.minutes for row in rows]) - free_flow
    if not _PLAUSIBLE[0] <= factor <= _PLAUSIBLE[1]:
        yield (
            f"The capacities had to be multiplied by {factor:.2f}, which is far from 1. Check the "
            "lanes and their capacity, and that the counts are of the same hours as the times."
        )
    peak = max(row["fitted_min"] for row in result._rows) - free_flow
    if peak < delays.max() / 2:
        yield (
            f"The fitted road has a delay of at most {peak:.1f} minutes, under half the "
            f"{delays.max():.1f} observed, so it understates the queue and what any policy would "
            "save. Check that the counts and the capacities can cause these times."
        )
    if (below := delays < -0.03 * free_flow).any():
        yield (
            f"{below.sum()} of the observed times are below the {free_flow:.1f} minutes of free "
            f"flow, by up to {-delays.min():.1f}, and no fit can give those. Check the distances "
            "and speeds, and that the times are of the whole road."
        )
    for verb, delay in (("starts", delays[0]), ("ends", delays[-1])):
        if delay > max(0.25 * delays.max(), 1):
            yield (
                f"The period {verb} in a queue, of {delay:.1f} minutes, and the model knows nobody "
                "outside it. Give counts and times from before the queue forms to after it clears."
            )
    if result.rms > max(0.15 * delays.max(), 0.5):
        yield (
            f"The fit is poor: it misses by {result.rms:.1f} minutes, where the worst delay is "
            f"{delays.max():.1f}. Check that the times are of an ordinary day, that the counts can "
            "cause them, and that no queue backs up from beyond the road's end."
        )
