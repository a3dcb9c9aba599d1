"""A morning corridor's evening."""

from dataclasses import replace

from experiments.files.scenario.scenario_file import ScenarioSource, load_scenario
from sim import InputError, Ramp, Scenario
from sim.errors import located, notice, quoted, require
from sim.model.clock import DAY, parse_clock
from sim.model.parts import FitRecord


def way_home(scenario: ScenarioSource, departure: str = "17:00") -> Scenario:
    """The same bottlenecks and commuters in the other direction, with early and late swapped.

    The entry is named Town, each exit has its ramp's name, and the farthest ramp becomes the road's
    end. Tariffs, meters' rates and ramps' capacities stay with the morning.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        A morning with no exits.
    departure : str, default "17:00"
        The clock time at which people would like to leave.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> [ramp.name for ramp in way_home("three-ramps").ramps]
    ['Middle', 'Inner', 'Town']
    """
    morning = load_scenario(scenario)
    if (seconds := parse_clock(departure)) is None:
        raise InputError(f'departure = {quoted(departure)}; give a clock time, such as "17:00"')
    with located(morning.origin):
        require(
            not (morning.evening or morning.has_exits), "way_home needs a morning with no exits"
        )
        has_limits = any(ramp.meter_rate or ramp.ramp_capacity for ramp in morning.ramps)
        if morning.tariffs or morning.capacity_bands or has_limits:
            notice(
                "its tariffs, bands, meters' rates and ramps' capacities are no part of the way "
                "home"
            )
    length, nobody = morning.ramps[-1].free_flow, (0.0,) * len(morning.groups)
    rows = [
        Ramp("Town", morning.ramps[0].capacity, length, tuple(morning.demand.sum(axis=0).tolist()))
    ]
    for ramp, further in zip(morning.ramps, morning.ramps[1:], strict=False):
        rows.append(
            Ramp(ramp.name, further.capacity, length - ramp.free_flow, nobody, leaving=ramp.demand)
        )
    for index, (row, ramp) in enumerate(zip(rows, morning.ramps, strict=True)):
        rows[index] = replace(row, capacity_factor=ramp.capacity_factor)
        if morning.jam_density:
            km = morning.km[-1] - (morning.km[index - 1] if index else 0)
            rows[index] = replace(rows[index], lanes=ramp.lanes, km=float(km))
    return replace(
        morning,
        name=f"{morning.name}, the way home",
        ramps=tuple(rows[::-1]),
        cost=morning.cost.reversed(),
        groups=tuple(replace(each, early=each.late, late=each.early) for each in morning.groups),
        preferred_arrival=round(seconds) / 60 % DAY,
        evening=True,
        tariffs=(),
        trips=(),
        observed=(),
        observed_speeds=(),
        observed_counts=(),
        fit_record=FitRecord(),
        capacity_bands=(),
        written={},
    )
