"""Which scenarios and policies can be solved, and what to tell a user about those that cannot.

The *exact* methods, which are the closed form and the numerical method, are for commuters who never
miss the best time. They take two kinds of scenario:

- *The paper's corridor* is a morning in which everyone drives to the road's end.
- *The way home* is an evening in which everyone enters at one ramp.

Neither may use an *extension*, such as spillback or a spread of preferred times, which
`sim.model.extensions` explains. Any other scenario needs logit choice. `analytics.solver` calls
`require_solvable` before it chooses a method.
"""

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

_KNOWN_FEATURES = {
    "exits",
    *(field.name for part in (Scenario, Ramp, Group) for field in fields(part)),
}


def _extensions(scenario: Scenario) -> list[str]:
    """Return the words for each extension that the scenario uses."""
    parts = scenario.road, scenario.commuters, scenario
    found = [words for part in parts for words in extensions_in_use(part)]
    if scenario.lanes:
        found.append("a road with managed_lanes")
    if scenario.has_spread:  # which a group may have by itself
        found.append("a value_of_time_spread")
    return found


def is_papers_corridor(scenario: Scenario) -> bool:
    """Whether the scenario is a morning with one destination, and uses no extension.

    The paper's closed form, its ramp tolls and its default meter rates exist only for these.
    """
    return not (scenario.evening or scenario.has_exits or _extensions(scenario))


def is_way_home(scenario: Scenario) -> bool:
    """Whether the scenario is an evening with one entry, and uses no extension."""
    has_one_entry = np.count_nonzero(scenario.entering) == 1
    return bool(scenario.evening and has_one_entry and not _extensions(scenario))


def require_gentle_cost(scenario: Scenario) -> None:
    """Refuse a linear cost under which a minute early is as bad as a minute in a queue, or worse.

    The paper's corridor has no equilibrium then. Other scenarios and shapes are not checked here.
    """
    cost = scenario.cost
    if not (is_papers_corridor(scenario) and isinstance(cost, LinearCost)):
        return
    for number, group in enumerate(scenario.groups, 1):
        if group.early:
            require(
                group.early < 1,
                f"{scenario.origin}: group.{number}.early = {group.early:g}, so queueing would "
                "be no worse than arriving early and no equilibrium exists; lower it below 1",
            )
        else:
            require(
                group.beta * cost.early < 1,
                f"{scenario.origin}: schedule_cost.early = {cost.early:g} times group {number}'s "
                f"beta = {group.beta:g} is {group.beta * cost.early:g}, so queueing would be no "
                "worse than arriving early and no equilibrium exists; lower early or beta until "
                "their product is below 1",
            )


def require_solvable(scenario: Scenario, policy: Policy, method: str) -> None:
    """Raise InputError unless some method can take this scenario under this policy."""
    require_gentle_cost(scenario)
    with located(scenario.origin):
        unknown = sorted(scenario.features - _KNOWN_FEATURES)  # fields added by a user's subclass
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
    """Raise InputError if the policy has a control that cannot be solved for on this scenario."""
    require(
        scenario.logit_scale or Control.RESPONSIVE_METER not in policy.controls,
        f"a responsive meter can be solved only with logit choice; {ADD_LOGIT}",
    )
    require(
        scenario.logit_scale or not any(scenario.tariff(name).groups for name in policy.tariffs),
        f"a tariff that differs by group can be solved only with logit choice; {ADD_LOGIT}",
    )
    if is_papers_corridor(scenario):
        return
    require(
        Control.RAMP_TOLL not in policy.controls,
        "the paper's ramp tolls exist only on its own corridor; use bottleneck-toll for the "
        "optimum, or a tariff for a toll at the ramps, which qrpsim design can find",
    )
    require_rates(scenario, policy)
    if is_way_home(scenario):
        _require_evening_policy(scenario, policy)


def _require_evening_policy(scenario: Scenario, policy: Policy) -> None:
    """Raise InputError for the policies that the exact method cannot take on the way home."""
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
    """Return the indices of the ramps for whose meter the scenario gives a rate.

    A ramp may have a `meter_rate`. Or it may have meter bands that all state a rate outright,
    since a band that gives only a share needs a usual rate to take that share of.
    """
    bands = [band for band in scenario.capacity_bands if band.place == "meter"]
    with_bands = {band.ramp for band in bands}
    needing_usual_rate = {band.ramp for band in bands if band.capacity is None}
    rated_by_bands = with_bands - needing_usual_rate
    return [
        index
        for index, ramp in enumerate(scenario.ramps)
        if ramp.meter_rate or index in rated_by_bands
    ]


def require_rates(scenario: Scenario, policy: Policy) -> None:
    """Raise InputError if the policy meters a ramp in use that has no rate, given or default."""
    rated = rated_ramps(scenario)
    rated_numbers = ",".join(str(ramp + 1) for ramp in rated)
    alternative = f", or use ramp-meter:{rated_numbers}" if rated else ""
    for ramp in policy.ramps_with(Control.RAMP_METER):
        require(
            ramp in rated or not scenario.entering[ramp] or is_papers_corridor(scenario),
            f"ramp {ramp + 1} has no meter_veh_h, and only the paper's corridor has default rates; "
            f"give it one{alternative}",
        )


def exists(scenario: Scenario, policy: Policy) -> bool:
    """Whether the policy's controls can be solved for on this scenario."""
    try:
        _require_policy(scenario, policy)
    except InputError:
        return False
    return True


def _beyond_the_paper(scenario: Scenario) -> str:
    """Return the first reason why a scenario needs logit choice, in words."""
    if extensions := _extensions(scenario):
        return extensions[0]
    return "an evening with several entries" if scenario.evening else "a morning with exits"
