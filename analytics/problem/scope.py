"""Which theory a road comes under, and which policies exist on it."""

from dataclasses import fields

import numpy as np

from analytics.problem.policy import Control, Policy
from sim import Group, InputError, LinearCost, Ramp, Scenario
from sim.errors import located, quoted, require
from sim.model.extensions import extensions_in_use

ADD_LOGIT = (
    "add the line logit_scale_min = 10 at the top of the scenario, for commuters who choose their "
    "time only to within some 10 minutes of cost"
)


_AS_GROUPS = (
    "; or, as for Vickrey's example, put some fifty groups in place of the spread, each with its "
    "own preferred time"
)

_KNOWN = {"exits", *(field.name for part in (Scenario, Ramp, Group) for field in fields(part))}


def _extensions(scenario: Scenario) -> list[str]:
    """In words, all that takes its road or its commuters beyond the paper's model."""
    return [*extensions_in_use(scenario.road), *extensions_in_use(scenario.commuters)]


def is_papers_corridor(scenario: Scenario) -> bool:
    """One destination, and commuters who want one minute of arrival and never miss the best time.

    Only here are there the paper's closed form, its division of tolls and default meter rates.
    """
    return not (scenario.evening or scenario.has_exits or _extensions(scenario))


def is_way_home(scenario: Scenario) -> bool:
    """The paper's commuters in the evening: one entry, and one minute of departure."""
    has_one_entry = np.count_nonzero(scenario.entering) == 1
    return bool(scenario.evening and has_one_entry and not _extensions(scenario))


def require_gentle_cost(scenario: Scenario) -> None:
    """In the paper's morning, a minute earlier must cost less than a minute in a queue."""
    if is_papers_corridor(scenario) and isinstance(cost := scenario.cost, LinearCost):
        for number, group in enumerate(scenario.groups, 1):
            if group.early:
                require(
                    group.early < 1,
                    f"{scenario.origin}: group.{number}.early = {group.early:g}, so queueing would "
                    "be no worse than arriving early and no equilibrium exists; lower it below 1",
                )
                continue
            require(
                group.beta * cost.early < 1,
                f"{scenario.origin}: schedule_cost.early = {cost.early:g} times group {number}'s "
                f"beta = {group.beta:g} is {group.beta * cost.early:g}, so queueing would be no "
                "worse than arriving early and no equilibrium exists; lower early or beta until "
                "their product is below 1",
            )


def require_solvable(scenario: Scenario, policy: Policy, method: str) -> None:
    """Refuse a road that needs a logit scale, and a policy that does not exist on it."""
    require_gentle_cost(scenario)
    with located(scenario.origin):
        unknown = sorted(scenario.features - _KNOWN)  # a field that a user's subclass has added
        require(not unknown, f"no method can solve a scenario with {' or '.join(unknown)}")
        require(scenario.logit_scale or method != "logit", f"for the logit method, {ADD_LOGIT}")
        require(
            scenario.logit_scale or is_papers_corridor(scenario) or is_way_home(scenario),
            f"{_beyond_the_paper(scenario)} can be solved only with logit choice; {ADD_LOGIT}"
            + (_AS_GROUPS if scenario.profile else ""),
        )
    with located(f"policy {quoted(str(policy))}"):
        _require_policy(scenario, policy)


def _require_policy(scenario: Scenario, policy: Policy) -> None:
    require(
        scenario.logit_scale or Control.RESPONSIVE_METER not in policy.controls,
        f"a responsive meter can be solved only with logit choice; {ADD_LOGIT}",
    )
    if is_papers_corridor(scenario):
        return
    require(
        Control.RAMP_TOLL not in policy.controls,
        "the paper's ramp tolls exist only on its own corridor; use bottleneck-toll for the "
        "optimum, or a tariff for a toll at the ramps, which qrpsim design can find",
    )
    require_rates(scenario, policy)
    if not is_way_home(scenario):
        return
    require(
        not (policy.has_tolls and Control.RAMP_METER in policy.controls),
        "in the evening, the exact method takes tolls or a meter, and not both; for both, "
        f"{ADD_LOGIT}",
    )
    for tariff in map(scenario.tariff, policy.tariffs):
        places = *tariff.bands_by_place(len(scenario.ramps)), *tariff.points_by_place()
        require(
            all(place.kind == "ramp" for place in places),
            "in the evening, the exact method takes a tariff only at the entry, as one further on "
            f"goes by clocks that it has yet to find; for one on the mainline, {ADD_LOGIT}",
        )


def rated_ramps(scenario: Scenario) -> list[int]:
    """Those whose meter has a rate: all the time, or in the hours of its bands."""
    bands = [band for band in scenario.capacity_bands if band.place == "meter"]
    in_hours = {band.ramp for band in bands} - {
        band.ramp for band in bands if band.capacity is None
    }
    return [
        index for index, ramp in enumerate(scenario.ramps) if ramp.meter_rate or index in in_hours
    ]


def require_rates(scenario: Scenario, policy: Policy) -> None:
    rated = rated_ramps(scenario)
    other = f", or use ramp-meter:{','.join(str(ramp + 1) for ramp in rated)}" if rated else ""
    for ramp in policy.ramps_with(Control.RAMP_METER):
        require(
            ramp in rated or not scenario.entering[ramp] or is_papers_corridor(scenario),
            f"ramp {ramp + 1} has no meter_veh_h, and only the paper's corridor has default rates; "
            f"give it one{other}",
        )


def exists(scenario: Scenario, policy: Policy) -> bool:
    try:
        _require_policy(scenario, policy)
    except InputError:
        return False
    return True


def _beyond_the_paper(scenario: Scenario) -> str:
    """The first reason why a scenario needs logit choice, in words."""
    if extensions := _extensions(scenario):
        return extensions[0]
    return "an evening with several entries" if scenario.evening else "a morning with exits"
