"""Names and phrases that the terminal, the figures and the report share."""

from collections.abc import Sequence
from itertools import groupby

from analytics import Solution
from analytics.policy import Control, Policy
from sim import Scenario
from sim.clock import format_clock
from sim.errors import printable


def ramp_label(scenario: Scenario, ramp: int) -> str:
    return _label("Ramp", ramp + 1, scenario.ramps[ramp].name)


def group_label(scenario: Scenario, group: int) -> str:
    return _label("Group", group + 1, scenario.groups[group].name)


def _label(kind: str, number: int, name: str) -> str:
    plain = f"{kind} {number}"
    return plain if name in ("", plain) else f"{plain} ({printable(name)})"


def clock(scenario: Scenario, time: float) -> str:
    return format_clock(scenario.preferred_arrival + time)


def listing(items: Sequence[object]) -> str:
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def numbered(kind: str, numbers: Sequence[int]) -> str:
    """Such as "ramp 2", or "ramps 1 to 4 and 7"."""
    parts: list[object] = []
    for _, run in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        span = [number for _, number in run]
        parts += [f"{span[0]} to {span[-1]}"] if len(span) > 2 else span
    return f"{kind}{'s' * (len(numbers) > 1)} {listing(parts)}"


def policy_in_words(scenario: Scenario, text: str) -> str:
    policy = Policy.parse(text, len(scenario.ramps))
    terms = []
    for control in dict.fromkeys(policy.controls):
        if control is not Control.NONE:
            kind, thing = control.split("-")
            ramps = [ramp + 1 for ramp in policy.ramps_with(control)]
            if len(ramps) == len(policy.controls) > 1:
                terms.append(f"{thing}s at every {kind}")
            else:
                terms.append(
                    f"{'a ' + thing if len(ramps) == 1 else thing + 's'} at {numbered(kind, ramps)}"
                )
    return listing(terms) or "no policy"


def method_in_words(solution: Solution) -> str:
    """Which method gave the answer, why, and how accurate it is."""
    closed_form, accuracy = solution.closed_form, solution.accuracy
    if solution.method == "closed-form":
        sufficient = "as does" if closed_form.sufficient_condition else "though not"
        return f"closed form; its four conditions hold, {sufficient} the paper's sufficient one."
    why = "as asked" if closed_form.applies else f"because {closed_form.reasons[0]}"
    if (others := len(closed_form.reasons) - 1) > 0:
        why += f" (and {others} more)"
    return (
        f"numerical, {why}. The flow's relative gap is {accuracy.gap:.0e}, and each cost is good "
        f"to {accuracy.cost_error:.1g} min."
    )


def who(scenario: Scenario, changes: Sequence[dict[str, float]]) -> str:
    """The classes in `changes`, by whole ramps where they can be."""
    groups: dict[int, list[int]] = {}
    for change in changes:
        groups.setdefault(int(change["ramp"]), []).append(int(change["group"]))
    ramps: dict[str, list[int]] = {}
    for ramp, own in groups.items():
        whole = len(own) == (scenario.demand[ramp - 1] > 0).sum()
        ramps.setdefault("" if whole else f"{numbered('group', own)} of ", []).append(ramp)
    parts = []
    for prefix, own in ramps.items():
        label = ramp_label(scenario, own[0] - 1) if len(own) == 1 else numbered("ramp", own)
        parts.append(prefix + label[0].lower() + label[1:])
    return "; ".join(parts)
