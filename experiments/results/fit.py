"""The result of `fit`: the verification of the fitted scenario, and how well it fits.

A *miss* is the difference between a fitted value and the observed one. An *active bottleneck* is
one at which an observed jam ends downstream, so that the speeds measure its capacity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from analytics.fit import density
from analytics.fit.speed_map import Disagreement, Extent, PairedJam, SpeedMap
from experiments.files.keys.road_keys import per_hour
from experiments.results.caution import Caution, in_full
from experiments.results.fit_cautions import fit_cautions
from experiments.results.fit_misses import Misses as Misses
from experiments.results.fit_misses import measured_misses
from experiments.results.fit_times import fitted_times, root_mean_square
from experiments.results.single import Verification
from experiments.results.summary import Fields
from sim import Scenario
from sim.model.clock import format_clock
from sim.model.observations import FitMisses

if TYPE_CHECKING:
    import pandas as pd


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
        With speeds, each active bottleneck: its `ramp`, `capacity_veh_h` and `given_veh_h`.
    place_rms, count_rms : float or None
        The root mean square of the misses in the delay from the upstream end to each section, in
        minutes; and of the misses in the counts, as a share.
    speed_rms : float or None
        Likewise of the misses in the detectors' speeds, in km/h.
    stopped : str or None
        What cut the search short, if anything did.
    """

    stopped: str | None

    @cached_property
    def scenario(self) -> Scenario:
        # The misses are known only once the fitted road has been solved, so they are added here.
        solved = super().scenario
        rounded = (miss and float(f"{miss:.4g}") for miss in self._measured)
        return replace(solved, fit_record=replace(solved.fit_record, misses=FitMisses(*rounded)))

    @property
    def rms(self) -> float:
        return root_mean_square(self.solution)

    @property
    def misses(self) -> Misses:
        return Misses(self._measured.place_rms_min, self._measured.count_rms)

    @property
    def place_rms(self) -> float | None:
        return self.misses.places

    @property
    def count_rms(self) -> float | None:
        return self.misses.counts

    @property
    def speed_rms(self) -> float | None:
        return self._measured.speed_rms_km_h

    @cached_property
    def bottlenecks(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(heads(self.scenario), columns=["ramp", "capacity_veh_h", "given_veh_h"])

    @cached_property
    def times(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._rows, columns=["time", "observed_min", "fitted_min"])

    @cached_property
    def doubts(self) -> list[Caution]:
        """Those of its cautions that are about the fit itself."""
        return fit_cautions(self.solution, self.stopped)

    def summary(self) -> Fields:
        profile = self.scenario.profile
        fit = {
            "rms_min": self.rms,
            "capacity_factor": self.scenario.capacity_factor,
            "preferred_spread_min": (profile.spread or None) if profile else 0.0,
            "times": self._rows,
            "cautions": in_full(self.doubts),
            "stopped": self.stopped,
        }
        if self.scenario.observed_speeds:
            fit |= self._fields_of_speeds()
        if self.scenario.observed_counts:
            fit["count_rms"] = self.count_rms
        return super().summary() | {"fit": fit}

    def _fields_of_speeds(self) -> Fields:
        scenario, speed_map = self.scenario, SpeedMap.of(self.solution)
        return {
            "bottlenecks": heads(scenario),
            "place_rms_min": self.place_rms,
            "speed_rms_km_h": self.speed_rms,
            "jam_density_veh_km": scenario.jam_density,
            "jam_density_source": density.source(scenario),
            "jams": [_jam_fields(scenario, jam) for jam in speed_map.jams],
            "disagreements": [
                _disagreement_fields(scenario, place) for place in speed_map.disagreements
            ],
        }

    @cached_property
    def _measured(self) -> FitMisses:
        return measured_misses(self.solution)

    @cached_property
    def _rows(self) -> list[Fields]:
        return fitted_times(self.solution)

    def _glance(self) -> tuple[str, pd.DataFrame]:
        line, _ = super()._glance()
        return f"{line} It misses the observed times by {self.rms:.2f} minutes.", self.times


def _jam_fields(scenario: Scenario, jam: PairedJam) -> Fields:
    def fields(extent: Extent | None) -> Fields | None:
        return {"longest_km": extent.longest_km, **_hours(scenario, extent)} if extent else None

    return {"ramp": jam.ramp + 1, "observed": fields(jam.observed), "fitted": fields(jam.modelled)}


def _disagreement_fields(scenario: Scenario, place: Disagreement) -> Fields:
    return {
        "upstream_ramp": place.upstream + 1,
        "downstream_ramp": 0 if place.downstream is None else place.downstream + 1,
        **_hours(scenario, place),
        "observed_km_h": place.observed,
        "fitted_km_h": place.modelled,
    }


def _hours(scenario: Scenario, span: Extent | Disagreement) -> Fields:
    origin = scenario.preferred_arrival
    return {"from": format_clock(origin + span.start), "to": format_clock(origin + span.end)}


def heads(scenario: Scenario) -> list[Fields]:
    """Return each active bottleneck's fitted and given capacity, from the upstream end down."""
    return [
        {
            "ramp": section + 1,
            "capacity_veh_h": 60 * float(scenario.capacity[section]),
            "given_veh_h": per_hour(scenario.ramps[section].capacity),
        }
        for section in sorted(scenario.active_bottlenecks, reverse=True)
    ]
