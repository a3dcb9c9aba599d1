"""Sentences about what one case would do, and to whom.

Most functions take the case's `entry`, for its totals, and its `changes`, which hold how much more
each class would pay than with no policy. The sentences call the case "it", as they stand under its
name. `findings` says which of them go together.
"""

from collections.abc import Iterator

import numpy as np

from analytics import Solution
from analytics.welfare import GAIN, LOSS, Changes, Extreme, cost_margin
from experiments.results.summary import Fields
from experiments.text import labels
from experiments.text.cases import saving_error
from experiments.text.jams import longest_jam
from experiments.text.labels import about, capital, delay, move, percent
from sim import Scenario
from sim.model.values_of_time import LEVELS

NOBODY_LOSES = "Nobody would be worse off."
_WELL_ABOVE_ERROR = 10  # times a saving's error; no share is given of a smaller cost
_ROUND_OFF = 1e-3  # vehicles
_ALL = 0.995  # of the best saving; more than this would be shown as 100%


def totals(entry: Fields, changes: Changes) -> Iterator[str]:
    """Give the saving, the revenue, the worst delay, any trips lost or drawn, and any range."""
    scenario, before = changes.after.given, changes.before
    saving = _saving(scenario, before, entry["saving_min"])
    yield f"It {saving}{_revenue(scenario, entry, before.toll_revenue)}."
    worst = delay(before.worst_delay), delay(entry["worst_delay_min"])
    if worst != ("0", "0"):
        where = " on any road or lane" if "facilities" in entry else ""
        yield f"The worst delay{where} would {labels.move_of_delay(*worst)}."
    if change := round(entry.get("vehicles_change", 0)):
        share = percent(abs(change) / changes.after.usual_demand.sum())
        fate = "drawn to the road" if change > 0 else "lost"
        yield f"{about(abs(change), 'trip')} ({share}) would be {fate}."
    if ends := range_in_words(scenario, entry):
        yield f"Under other assumptions the saving is from {ends}."


def range_in_words(scenario: Scenario, entry: Fields) -> str:
    """Return a saving's range, as in "$90 to $400", or "" if it has none or its ends look alike."""
    ends = [labels.total(scenario, end, unit=False) for end in entry.get("saving_range_min") or ()]
    return " to ".join(ends) if len(set(ends)) > 1 else ""


def _saving(scenario: Scenario, before: Solution, saving: float) -> str:
    if saving:
        verb = "save" if saving > 0 else "raise social cost by"
        return f"would {verb} {labels.total(scenario, abs(saving))} {labels.a_period(scenario)}"
    if not before.logsums:
        return "would not change social cost"
    error = labels.total(scenario, saving_error(before))
    return f"would not change social cost by more than the numerical error of {error}"


def _revenue(scenario: Scenario, entry: Fields, usual: float) -> str:
    """Return the words on tolls or rewards that follow `_saving`, or "" if no money moves.

    `usual` is the revenue with no policy, which is that of any priced lanes.
    """
    revenue = entry["toll_revenue_min"]
    if round(usual):
        totals = labels.total(scenario, usual), labels.total(scenario, revenue)
        return f", and the revenue would {move(*totals)}"
    if not round(revenue):
        return ""
    size = labels.total(scenario, abs(revenue))
    action = f"collect {size} in tolls" if revenue > 0 else f"pay out {size} in rewards"
    return f" and {action}" if entry["saving_min"] > 0 else f", and would {action}"


def essentials(entry: Fields, changes: Changes) -> Iterator[str]:
    """Say what must be known to read the saving rightly, and give any yearly figures."""
    scenario = changes.after.given
    least, greatest = entry.get("saving_range_min") or (0, 0)
    if least < 0 < greatest:
        yield "The range crosses zero, so it could do harm as well as good."
    if round(asserted := entry.get("saving_from_access_min", 0)):
        yield (
            f"The saving includes a {'gain' if asserted > 0 else 'loss'} of "
            f"{labels.total(scenario, abs(asserted))} from the negative access time that was "
            "assumed."
        )
    if "yearly_saving_min" in entry:
        text = f"In a year it would {_saves_or_costs(scenario, entry['yearly_saving_min'])}"
        if round(revenue := entry["yearly_revenue_min"]):
            text += f", and the revenue would be {labels.total(scenario, revenue)}"
        yield f"{text}."


def _saves_or_costs(scenario: Scenario, saving: float) -> str:
    size = labels.total(scenario, abs(saving))
    if size == labels.total(scenario, 0):
        return "save nothing"
    return f"{'save' if saving > 0 else 'cost'} {size}"


def first_day(scenario: Scenario, entry: Fields) -> Iterator[str]:
    """Say what a case would do before anyone had changed their time, if that is known."""
    saving = entry.get("first_day_saving_min")
    if saving is not None:
        worst_delay = labels.minutes_of_delay(entry["first_day_worst_delay_min"])
        yield (
            f"On its first day it would {_saves_or_costs(scenario, saving)}, with a worst delay of "
            f"{worst_delay}."
        )


def effects(entry: Fields, changes: Changes) -> Iterator[str]:
    """Put the saving in proportion, and say how the jams and the mean delay would change."""
    before, after = changes.before, changes.after
    saving = entry["saving_min"]
    # Under logit, costs are measured from the empty road. So the share is of the cost above that.
    whole = before.congestion_cost if before.logsums else before.social_cost
    # With other demand, a saving includes the driving of the trips removed, and `whole` does not.
    has_same_demand = after.given.commuters.has_demand_of(before.given.commuters)
    if saving and has_same_demand and whole > _WELL_ABOVE_ERROR * saving_error(before):
        yield (
            f"The {'saving' if saving > 0 else 'extra cost'} is {percent(abs(saving) / whole)} of "
            f"{'what congestion costs' if before.logsums else 'social cost'}."
        )
    if after.controls.responsive and not saving and "variant" not in entry:
        yield "Once people have changed their times, it saves nothing."
    at_fixed_demand = entry.get("saving_at_fixed_demand_min") or 0
    draws_trips = round(entry.get("vehicles_change", 0)) > 0
    if "variant" in entry and draws_trips and at_fixed_demand > max(saving, 0):
        taken = percent(1 - saving / at_fixed_demand)
        yield f"The new trips would take back {taken} of what it would save if it drew none."
    if "longest_jam_km" in entry and before.scenario.road.has_spillback:
        if after.waves.jams:
            yield f"The longest jam would {move(*map(longest_jam, (before.waves, after.waves)))}."
        elif before.waves.jams:
            yield "There would be no jam."
    mean = delay(before.mean_delay), delay(entry["mean_delay_min"])
    if mean[0] != mean[1]:
        yield f"The mean delay would {labels.move_of_delay(*mean)}."


def share_of_the_best(entry: Fields, changes: Changes) -> Iterator[str]:
    """Say how near a policy comes to the optimum, if it saves anything and is not the optimum."""
    share = entry["share_of_best_gain"] or 0
    if share > 0 and not changes.after.policy.is_optimal:
        size = "all" if share > _ALL else percent(share)
        yield f"It gets {size} of the best saving, that of ideal tolls at every bottleneck."


def people(entry: Fields, changes: Changes) -> Iterator[str]:
    """Say who would lose, how many still would if revenue were handed back, and who would gain."""
    losers = _who_and_how_much(entry["losers"], changes, LOSS)
    winners = _who_and_how_much(entry["winners"], changes, GAIN)
    if losers:
        yield losers
        yield from _refunded(entry, changes)
    elif changes.harms_others:
        yield "No commuter would be worse off, but the other traffic of a parallel road would."
    elif winners:
        yield NOBODY_LOSES
    elif entry["saving_min"] > 0 and changes.after.toll_revenue > changes.before.toll_revenue:
        yield "Nobody would be worse off or better off, as the tolls would cost what they save."
    else:
        yield "Nobody would be worse off, and nobody better off."
    if winners:
        yield winners


def _who_and_how_much(classes: list[Fields], changes: Changes, sign: int) -> str:
    """Name the losers or the winners, with their greatest change in cost; "" if there are none."""
    most = changes.extreme(sign, in_money=True)
    if not most:
        return ""
    scenario = changes.after.given
    size = greatest_change(changes, most)
    text = f"would be {'worse' if sign == LOSS else 'better'} off, by up to {size} a trip"
    if len(changes.shares) == 1 and not scenario.has_spread:
        return f"{capital(labels.who(scenario, classes))} {text}."
    # With a spread of preferred times or of values, one class can have both winners and losers.
    vehicles = changes.count(sign)
    everyone = "Every commuter" if scenario.parallel_roads else "Everyone"
    subject = everyone if is_everyone(changes, sign) else about(vehicles, "vehicle")
    in_money = changes.minutes * scenario.worth[:, None]
    if np.nanmax(in_money) - np.nanmin(in_money) <= _margin(changes) * scenario.worth.max():
        return f"{subject} {text}."  # all alike, so the solver's error would pick the worst hit
    verb = "lost" if sign == LOSS else "gained"
    return f"{subject} {text}; the most is {verb} by {who_is(scenario, most)}."


def greatest_change(changes: Changes, most: Extreme) -> str:
    """Return the most that anyone gains or loses, in a form that can follow "up to"."""
    return labels.amount_at_most(changes.after.given, most.minutes, most.group, _margin(changes))


def _margin(changes: Changes) -> float:
    return cost_margin(changes.before, changes.after)


def is_everyone(changes: Changes, sign: int) -> bool:
    """Whether every commuter would lose, or with a `sign` of GAIN, would gain."""
    return bool(changes.count(sign) > changes.after.usual_demand.sum() - _ROUND_OFF)


def who_is(scenario: Scenario, extreme: Extreme) -> str:
    """Name those who gain or lose most, by their group, their route and their preferred time."""
    ramp, exit = scenario.routes[extreme.route]
    text = labels.group_in_words(scenario, extreme.group) if len(scenario.groups) > 1 else "those"
    text += f" from {labels.name_of(scenario, 'ramp', ramp)}"
    if scenario.has_exits:
        text += f" to {labels.exit_in_words(scenario, exit)}"
    verb = "set out" if scenario.evening else "arrive"
    text += f" who want to {verb} at about {labels.clock(scenario, extreme.preferred)}"
    if level := scenario.level_of[extreme.group]:
        if scenario.value_of_time:
            text += f" and value an hour at {labels.value_of_hour(scenario, extreme.group)}"
        else:
            text += f" and are at level {level} of {LEVELS} in value of time"
    return text


def _refunded(entry: Fields, changes: Changes) -> Iterator[str]:
    """Say how many would lose even with an equal share of the new revenue, if there is any."""
    scenario, usual_revenue = changes.after.given, round(changes.before.toll_revenue)
    if round(entry["toll_revenue_min"]) <= usual_revenue:
        return
    losers = entry["vehicles_worse_off_after_refund"]
    nobody = "no commuter" if scenario.parallel_roads else "nobody"
    still = f"{about(losers, 'vehicle')} would still" if losers else f"{nobody} would"
    refund = labels.estimate(scenario, entry["refund_min"])
    revenue = "extra revenue" if usual_revenue else "revenue"
    yield f"With the {revenue} handed back in equal shares ({refund} each), {still} lose."
