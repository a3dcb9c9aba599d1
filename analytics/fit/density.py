"""The jam density as an unknown of the fit to speeds: when it is one, and between which bounds.

The density decides how far back a given queue reaches. It is in vehicles on a km of one lane.
"""

import math
from dataclasses import replace
from typing import Literal

from sim import Scenario
from sim.model.road import JAM_DENSITY

Source = Literal["given", "fitted", "lower bound", "upper bound"]

_LOWEST = 50.0
_HIGHEST = 200.0
# A road refuses a density at which its backward wave would be infinitely fast. The fit stays above
# that density by this factor.
_MARGIN = 1.1


def is_fitted(scenario: Scenario) -> bool:
    """Whether the density is still the one that a fit found. Any other is the user's own."""
    found = scenario.fit_record.fitted_density
    return bool(found and math.isclose(found, scenario.jam_density or 0))


def with_fitted(scenario: Scenario, density: float) -> Scenario:
    """Return the scenario with this density, and with the record that a fit chose it."""
    record = replace(scenario.fit_record, fitted_density=density)
    return replace(scenario, jam_density=density, fit_record=record)


def bounds(scenario: Scenario) -> tuple[float, float]:
    """Return the lowest and the highest density that a fit may give a road, as whole numbers.

    On a slow road the lowest is raised, so that each stretch can still carry its given capacity.
    """
    sections = tuple(section._replace(capacity_factor=1.0) for section in scenario.road.sections)
    road = replace(scenario.road, sections=sections, capacity_factor=1.0, jam_density=JAM_DENSITY)
    # drive + wave_time is in proportion to the density, and the drive is fixed. So wave_time would
    # reach 0 at these shares of the usual density.
    shares = (
        road.drive[row] / (road.drive[row] + road.wave_time(row)) for row in range(1, len(sections))
    )
    needed = math.ceil(_MARGIN * JAM_DENSITY * max(shares, default=0))
    return min(max(float(needed), _LOWEST), _HIGHEST), _HIGHEST


def first_guess(scenario: Scenario) -> float:
    """Return the density from which a fit starts: the usual one, if the road allows it."""
    return max(JAM_DENSITY, bounds(scenario)[0])


def source(scenario: Scenario) -> Source:
    """Say where a fitted scenario's density came from, or at which bound its fit stopped."""
    if not is_fitted(scenario):
        return "given"
    lowest, highest = bounds(scenario)
    if scenario.jam_density == lowest:
        return "lower bound"
    return "upper bound" if scenario.jam_density == highest else "fitted"
