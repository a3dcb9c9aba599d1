"""The limits on size and scale that a corridor must meet before the numerical method starts."""

from collections.abc import Mapping

from sim import Controls, Scenario, limits
from sim.errors import located, require
from sim.model.controls import longest_service


def admit(scenario: Scenario, meters: Mapping[int, float]) -> None:
    """Raise InputError for too many classes, too short or long a peak, or too small a class."""
    with located(scenario.origin):
        classes = len(scenario.classes)
        require(
            classes <= limits.NUMERICAL_CLASSES,
            f"{classes:,} classes (ramps times groups, with demand) are more than the numerical "
            f"method's limit of {limits.NUMERICAL_CLASSES:,}; merge ramps or groups",
        )
        peak = longest_service(scenario, Controls(meters))
        require(
            limits.SHORTEST_PEAK <= peak <= limits.MINUTES,
            f"the peak would last {peak:.3g} minutes, and the numerical method takes from "
            f"{limits.SHORTEST_PEAK:g} to {limits.MINUTES:g}; check the units of demand, "
            "capacity_veh_h and meter_veh_h",
        )
        demand = scenario.demand
        ramp, group = min(scenario.classes, key=lambda index: demand[index])
        require(
            demand[ramp, group] >= limits.NUMERICAL_SHARE * demand.sum(),
            f"ramp.{ramp + 1}.demand.{group + 1} = {demand[ramp, group]:g} is under "
            f"{limits.NUMERICAL_SHARE:g} of all {demand.sum():g} vehicles, too little for the "
            "numerical method to see; make it 0",
        )
