"""A fitted scenario, as a verification of it, and what is doubtful about it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analytics import Solution
from analytics.fit import observed
from analytics.fit.detectors import Counts, Speeds
from experiments.files.keys.road_keys import per_hour
from experiments.results.single import Verification
from experiments.results.summary import Fields
from sim import Scenario
from sim.errors import quoted
from sim.model.clock import format_clock

if TYPE_CHECKING:
    import pandas as pd


_AGREEMENT = 0.1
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
    bottlenecks : DataFrame
        With speeds, each head of a jam: its `ramp`, `capacity_veh_h` and `given_veh_h`.
    place_rms, count_rms : float or None
        The misses in delay from the top to each row, in minutes; and in counts, as a share.
    stopped : str or None
        What cut the search short, if anything did.
    """

    stopped: str | None

    @property
    def rms(self) -> float:
        misses = [row["fitted_min"] - row["observed_min"] for row in self._rows]
        return float(np.sqrt(np.mean(np.square(misses))))

    @cached_property
    def misses(self) -> Misses:
        return Misses.of(self.solution)

    @property
    def place_rms(self) -> float | None:
        return self.misses.places

    @property
    def count_rms(self) -> float | None:
        return self.misses.counts

    @cached_property
    def bottlenecks(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(heads(self.scenario), columns=["ramp", "capacity_veh_h", "given_veh_h"])

    @cached_property
    def times(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._rows)

    @cached_property
    def cautions(self) -> list[str]:
        own = () if self.scenario.observed_speeds else _cautions(self)
        return [*own, *_of_detectors(self), *filter(None, [without_counts(self.scenario)])]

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
        if self.scenario.observed_speeds:
            fit |= {"bottlenecks": heads(self.scenario), "place_rms_min": self.place_rms}
        if self.scenario.observed_counts:
            fit["count_rms"] = self.count_rms
        return super().summary() | {"fit": fit}

    @cached_property
    def _rows(self) -> list[Fields]:
        scenario = self.scenario
        if scenario.observed_speeds:
            speeds, free_flow = Speeds.observed(scenario), float(scenario.free_flow[-1])
            bands = np.transpose(
                [speeds.middles, speeds.delays[0], speeds.modelled(self.solution)[0]]
            )
            return [
                {
                    "time": format_clock(scenario.preferred_arrival + time),
                    "observed_min": free_flow + seen,
                    "fitted_min": free_flow + found,
                }
                for time, seen, found in bands[np.isfinite(speeds.delays[0])].tolist()
            ]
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


class Misses(NamedTuple):
    """Root mean squares: of the delay from the top to each row, and of the counts as a share."""

    places: float | None
    counts: float | None

    @classmethod
    def of(cls, solution: Solution) -> Misses:
        scenario = solution.given
        tables = (
            kind.observed(scenario).misses(solution) if readings else None
            for kind, readings in (
                (Speeds, scenario.observed_speeds),
                (Counts, scenario.observed_counts),
            )
        )
        return cls(
            *(None if table is None else float(np.sqrt(np.nanmean(table**2))) for table in tables)
        )


def heads(scenario: Scenario) -> list[Fields]:
    """From the top of the road down."""
    return [
        {
            "ramp": row + 1,
            "capacity_veh_h": 60 * float(scenario.capacity[row]),
            "given_veh_h": per_hour(ramp.capacity),
        }
        for row, ramp in reversed(list(enumerate(scenario.ramps)))
        if scenario.observed_speeds and ramp.capacity_factor != 1
    ]


def without_counts(scenario: Scenario) -> str | None:
    if scenario.observed_counts or not (scenario.observed or scenario.observed_speeds):
        return None
    place = (
        ""
        if scenario.observed_speeds
        else " With no speeds by place, the queue may also be in the wrong place."
    )
    return (
        "The road was fitted without counts by time, so the fit cannot tell a sharp peak from a "
        f"long one just over capacity, and savings from tolls may be far too high.{place}"
    )


def _of_detectors(result: Fit) -> Iterator[str]:
    scenario = result.scenario
    if scenario.observed_speeds:
        speeds = Speeds.observed(scenario)
        slow, peak = speeds.is_ever_slow, np.nanmax(speeds.delays[0])
        if slow[-1]:
            yield (
                "A jam reaches the first detector, so some of it is missed. Start the road "
                "further up."
            )
        if slow[0]:
            yield (
                "A jam stands at the last detector, so its head may be past the road's end, and a "
                "lane here would not clear it. Take the road further."
            )
        yield from _on_the_fit(result, peak)
    if scenario.observed_counts:
        counts = Counts.observed(scenario)
        counted, given = counts.means * np.ptp(counts.edges), scenario.through_demand[counts.rows]
        if (apart := abs(counted - given) / given.clip(1)).max() > _AGREEMENT:
            at = apart.argmax()
            yield (
                f"At {(apart > _AGREEMENT).sum()} of {len(apart)} detectors, the counts and the "
                f"scenario's totals disagree by over {_AGREEMENT:.0%}: {counted[at]:,.0f} against "
                f"{given[at]:,.0f} after {quoted(scenario.ramps[counts.rows[at]].name)}. Check "
                "that they are of the same hours and of all lanes."
            )


def _on_the_fit(result: Fit, peak: float) -> Iterator[str]:
    found = max(row["fitted_min"] for row in result._rows) - result.scenario.free_flow[-1]
    if found < peak / 2:
        yield (
            f"The fitted road has a delay of at most {found:.1f} minutes, under half the "
            f"{peak:.1f} observed, so it understates the queue and what any policy would save. "
            "Check that the counts and the capacities can cause these times."
        )
    if result.rms > max(0.15 * peak, 0.5):
        yield (
            f"The fit is poor: it misses by {result.rms:.1f} minutes, where the worst delay is "
            f"{peak:.1f}. Check that the times are of an ordinary day, that the counts can cause "
            "them, and that no queue backs up from beyond the road's end."
        )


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
    yield from _on_the_fit(result, delays.max())
