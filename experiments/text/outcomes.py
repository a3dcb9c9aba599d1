"""What one policy would do, and to whom, in sentences."""

from analytics import Solution
from analytics.welfare import Changes, Extreme
from experiments.results.summary import Fields
from experiments.text import labels
from experiments.text.jams import longest_jam
from experiments.text.labels import capital, counted, percent
from experiments.text.tables import range_in_words
from sim import Scenario


def outcome(entry: Fields, changes: Changes) -> str:
    """What a policy would do, to follow its name."""
    scenario, before, saving = changes.after.given, changes.before, entry["saving_min"]
    size = f"{labels.total(scenario, abs(saving))} {labels.a_period(scenario)}"
    error = 2 * before.accuracy.social_cost_error
    # A logsum's zero is the empty road, so only what is above that is a whole to have shares of.
    whole = before.congestion_cost if before.logsums else before.social_cost
    share = percent(abs(saving) / whole) if whole > 10 * error else ""
    if not saving:
        beyond = f" by more than the numerical error of {labels.total(scenario, error)}"
        text = f"would not change social cost{beyond if before.logsums else ''}"
    elif before.logsums:
        text = f"would {'save' if saving > 0 else 'raise social cost by'} {size}"
        text += f" (about {share} of what congestion costs)" if share else ""
    elif saving > 0:
        text = f"would save about {share} of social cost ({size})"
    else:
        text = f"would raise social cost by about {share} ({size})"
    if revenue := round(entry["toll_revenue_min"]):
        verb = "collect" if revenue > 0 else "pay out"
        size = labels.total(scenario, abs(entry["toll_revenue_min"]))
        text += f" and {verb} {size}" if saving > 0 else f", and would {verb} {size}"
        text += " in tolls" if revenue > 0 else " in rewards"
    if (ends := entry.get("saving_range_min")) and ends[0] != ends[1]:
        text += f". Under other assumptions the saving is from {range_in_words(scenario, entry)}"
    if "yearly_saving_min" in entry and saving:
        yearly = labels.total(scenario, abs(entry["yearly_saving_min"]))
        text += f". In a year it would {'save' if saving > 0 else 'cost'} {yearly}"
    if changes.after.controls.responsive and saving <= 0 and "variant" not in entry:
        text += ". So once people have changed their times, it saves nothing"
    if "longest_jam_km" in entry and before.scenario.jam_density:
        lengths = longest_jam(before.waves), longest_jam(changes.after.waves)
        text += f". The longest jam would {_move(*lengths)}"
    return f"{text}. {_delays(before, entry)}{_trips(scenario, entry)}{who_loses(entry, changes)}"


def first_day(scenario: Scenario, entry: Fields, error: float) -> str:
    saving = entry["first_day_saving_min"]
    size = labels.total(scenario, abs(saving))
    effect = (
        "save nothing" if abs(saving) <= error else f"save {size}" if saving > 0 else f"cost {size}"
    )
    return (
        f"would {effect}, with a worst delay of "
        f"{counted(entry['first_day_worst_delay_min'], 'minute')}"
    )


def _trips(scenario: Scenario, entry: Fields) -> str:
    """How many are lost or drawn; and for a variant, what the new traffic takes back."""
    if not (change := round(entry.get("vehicles_change", 0))):
        return ""
    share = percent(abs(change) / scenario.demand.sum())
    text = f"{counted(abs(change), 'trip')} ({share}) would be {'drawn' if change > 0 else 'lost'}"
    fixed = entry["saving_at_fixed_demand_min"] or 0
    if "variant" in entry and change > 0 and fixed > max(entry["saving_min"], 0):
        taken = percent(1 - entry["saving_min"] / fixed)
        text += f", and would take back {taken} of what it would save with today's traffic"
    return f"{text}. "


def _delays(before: Solution, entry: Fields) -> str:
    worst = f"{before.worst_delay:,.1f}", f"{entry['worst_delay_min']:,.1f}"
    mean = f"{before.mean_delay:,.1f}", f"{entry['mean_delay_min']:,.1f}"
    if worst[0] == worst[1] and mean[0] == mean[1]:
        return ""
    return f"The worst delay would {_move(*worst)} minutes, and the mean would {_move(*mean)}. "


def _move(old: str, new: str) -> str:
    if old == new and old.startswith("at least"):
        return f"still be {old}"
    return f"stay at {old}" if old == new else f"go from {old} to {new}"


def who_loses(entry: Fields, changes: Changes) -> str:
    if not (text := _change(entry["losers"], changes, 1)):
        return "Nobody would be worse off."
    return text + _refunded(changes.after.given, entry)


def who_gains(entry: Fields, changes: Changes) -> str:
    return _change(entry["winners"], changes, -1)


def _change(classes: list[Fields], changes: Changes, sign: int) -> str:
    if not (most := changes.extreme(sign, in_money=True)):
        return ""
    scenario = changes.after.given
    size = labels.amount(scenario, most.minutes, most.group)
    text = f"would be {'worse' if sign > 0 else 'better'} off, by up to {size} a trip"
    if len(changes.shares) == 1:
        return f"{capital(labels.who(scenario, classes))} {text}."
    count = changes.count(sign)
    subject = "Everyone" if count > scenario.demand.sum() - 1e-3 else counted(count, "vehicle")
    return f"{subject} {text}: the most for {who_is(scenario, most)}."


def who_is(scenario: Scenario, extreme: Extreme) -> str:
    ramp, exit = scenario.routes[extreme.route]
    text = labels.group_in_words(scenario, extreme.group) if scenario.groups[1:] else "those"
    text += f" from {labels.name_of(scenario, 'ramp', ramp)}"
    if scenario.has_exits:
        text += f" to {labels.name_of(scenario, 'ramp', exit - 1) if exit else 'the end'}"
    verb = "set out" if scenario.evening else "arrive"
    return f"{text} who want to {verb} at about {labels.clock(scenario, extreme.preferred)}"


def _refunded(scenario: Scenario, entry: Fields) -> str:
    if round(entry["toll_revenue_min"]) <= 0:
        return ""
    left, each = entry["vehicles_worse_off_after_refund"], entry["refund_min"]
    still = f"{counted(left, 'vehicle')} would still" if left else "nobody would"
    share = labels.amount(scenario, each)
    return f" With the revenue handed back in equal shares ({share} each), {still} lose."
