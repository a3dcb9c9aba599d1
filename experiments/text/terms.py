"""The words that depend on the kind of road, and on the model of choice."""

from typing import NamedTuple

from sim import Scenario

_TOLLS = "Tolls are no part of it, as the money stays in public hands."


class Terms(NamedTuple):
    """Which end of a trip is `timed`, and its verb; and what rows and the road's `end` are called.

    With one entry, commuters differ by their exit as they otherwise do by their ramp.
    """

    timed: str
    verb: str
    row: str
    end: str

    @property
    def by_exit(self) -> bool:
        return self.row == "exit"


class ChoiceTerms(NamedTuple):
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
    social_cost="is the time of driving at free flow, plus what congestion costs: how much worse "
    "off people expect to be than on an empty road, by queueing or by travelling at a time that "
    f"suits them less. That part is a logsum, whose zero is the empty road. {_TOLLS}",
    prediction="Cheaper times are likelier, but people also have reasons of their own. The "
    "prediction is the day whose queues lead them to choose just as they did.",
    check="The moved share is that of the vehicles who would choose another time.",
    cost_levels="Expected costs, a level for each ramp",
)


def terms(scenario: Scenario) -> Terms:
    timed, verb = ("departure", "leave") if scenario.evening else ("arrival", "arrive")
    if not scenario.has_exits:
        return Terms(timed, verb, "ramp", "Destination")
    return Terms(
        timed, verb, "exit" if sum(map(bool, scenario.entering)) == 1 else "ramp", "The end"
    )


def choice_terms(scenario: Scenario) -> ChoiceTerms:
    return _LOGIT if scenario.logit_scale else _REGRET
