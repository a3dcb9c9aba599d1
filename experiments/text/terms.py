"""The words that depend on the kind of road, and on the model of choice.

Sentences, tables and figures take such words from here, so that an evening's commute is never
described as if it were a morning's.
"""

from typing import NamedTuple

import numpy as np

from sim import Scenario

_TOLLS = "Tolls are no part of it, as the money stays in public hands."


class Terms(NamedTuple):
    """The words for one scenario's trips.

    Attributes
    ----------
    timed, verb : str
        The end of a trip for which commuters have a preferred time: "arrival" and "arrive" in the
        morning, or "departure" and "leave" in the evening.
    row : str
        What tells commuters apart: their "ramp", or their "exit" on a road that has exits and only
        one ramp in use.
    end : str
        The title of the road's end.
    """

    timed: str
    verb: str
    row: str
    end: str

    @property
    def by_exit(self) -> bool:
        return self.row == "exit"


class ChoiceTerms(NamedTuple):
    """The phrases for one model of how commuters choose their time.

    Attributes
    ----------
    settled : str
        A clause that says what holds at an equilibrium.
    knowing : str
        A clause that says what commuters know of the day.
    social_cost : str
        A definition, to follow the words "Social cost".
    prediction, check : str
        Sentences that say what is predicted, and what a replay measures of commuters' choices.
    cost_levels : str
        The title of a figure of costs.
    """

    settled: str
    knowing: str
    social_cost: str
    prediction: str
    check: str
    cost_levels: str


_REGRET = ChoiceTerms(
    settled="nobody has a better time to leave",
    knowing="everyone knows it",
    social_cost=f"is what everyone's driving, queueing and being early or late is worth. {_TOLLS}",
    prediction=(
        "The prediction is the day on which nobody could do better by leaving at another time."
    ),
    check="Regret is what could have been saved by leaving at another time.",
    cost_levels="Costs, a level for each class",
)
_LOGIT = ChoiceTerms(
    settled="commuters would choose as they did",
    knowing="everyone knows it, though not all pick the cheapest time",
    social_cost="is the time of driving on an empty road, plus what congestion costs. Congestion "
    "costs people the time that they queue, and also makes them travel at a time that suits them "
    f"less. {_TOLLS}",
    prediction="Cheaper times are likelier, but people also have reasons of their own. The "
    "prediction is the day whose queues lead them to choose just as they did.",
    check="The moved share is that of the vehicles who would choose another time.",
    cost_levels="Expected costs, a level for each ramp",
)


def terms(scenario: Scenario) -> Terms:
    timed, verb = ("departure", "leave") if scenario.evening else ("arrival", "arrive")
    if not scenario.has_exits:
        return Terms(timed, verb, row="ramp", end="Destination")
    has_one_entrance = np.count_nonzero(scenario.entering) == 1
    return Terms(timed, verb, row="exit" if has_one_entrance else "ramp", end="The end")


def choice_terms(scenario: Scenario) -> ChoiceTerms:
    return _LOGIT if scenario.logit_scale else _REGRET
