"""A fitted scenario, as a verification of it, and what is doubtful about it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from analytics.fit import observed
from experiments.results.single import Verification
from experiments.results.summary import Fields
from sim.model.clock import format_clock

if TYPE_CHECKING:
    import pandas as pd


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
