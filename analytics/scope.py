"""Which theory a road comes under, and which policies exist on it."""

from sim.errors import located, require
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


def require_solvable(scenario: Scenario) -> None:
    with located(scenario.origin):
        require(
            is_papers_corridor(scenario),
            "exits, a preferred departure, a spread of preferred times and a logit scale cannot "
            "be solved yet; replay takes them",
        )
