"""Which theory a road comes under, and which policies exist on it."""

from analytics.policy import Control, Policy
from sim.errors import InputError, located, quoted, require
from sim.scenario import Scenario

ADD_LOGIT = (
    "add the line logit_scale_min = 10 at the top of the scenario, for commuters who choose their "
    "time only to within some 10 minutes of cost"
)


def is_papers_corridor(scenario: Scenario) -> bool:
    """One destination, and commuters who want one minute of arrival and never miss the best time.

    Only here are there the paper's closed form, its division of tolls and default meter rates.
    """
    return not (scenario.has_exits or scenario.evening or scenario.logit_scale or scenario.profile)


def is_way_home(scenario: Scenario) -> bool:
    """The paper's commuters in the evening: one entry, and one minute of departure."""
    exact = not (scenario.logit_scale or scenario.profile)
    return exact and scenario.evening and sum(map(bool, scenario.entering)) == 1


def require_solvable(scenario: Scenario, policy: Policy, method: str) -> None:
    """Refuse a road that needs a logit scale, and a policy that does not exist on it."""
    with located(scenario.origin):
        require(scenario.logit_scale or method != "logit", f"for the logit method, {ADD_LOGIT}")
        require(
            scenario.logit_scale or is_papers_corridor(scenario) or is_way_home(scenario),
            f"{_beyond_the_paper(scenario)} can be solved only with logit choice; {ADD_LOGIT}",
        )
    with located(f"policy {quoted(str(policy))}"):
        _require_policy(scenario, policy)


def _require_policy(scenario: Scenario, policy: Policy) -> None:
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


def require_rates(scenario: Scenario, policy: Policy) -> None:
    rated = [index for index, ramp in enumerate(scenario.ramps) if ramp.meter_rate]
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
    if scenario.profile:
        return "a spread of preferred times"
    return "an evening with several entries" if scenario.evening else "a morning with exits"
