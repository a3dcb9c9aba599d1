"""What one policy would do, and to whom, in sentences."""

from analytics import Solution
from experiments.runs.summary import Fields
from experiments.text import labels
from experiments.text.labels import capital, counted, percent
from experiments.text.tables import range_in_words
from sim import Scenario


def outcome(scenario: Scenario, entry: Fields, before: Solution) -> str:
    """What a policy would do, to follow its name."""
    saving, baseline = entry["saving_min"], before.social_cost
    each = labels.a_period(scenario)
    error = labels.total(scenario, 2 * before.accuracy.social_cost_error)
    beyond = f" by more than the numerical error of {error}" if scenario.logit_scale else ""
    share, size = percent(abs(saving) / baseline), labels.total(scenario, abs(saving))
    text = (
        f"would save about {share} of social cost ({size} {each})" if saving > 0
        else f"would raise social cost by about {share} ({size} {each})" if saving < 0
        else f"would not change social cost{beyond}"
    )  # fmt: skip
    if revenue := round(entry["toll_revenue_min"]):
        verb = "collect" if revenue > 0 else "pay out"
        size = labels.total(scenario, abs(entry["toll_revenue_min"]))
        text += f" and {verb} {size}" if saving > 0 else f", and would {verb} {size}"
        text += " in tolls" if revenue > 0 else " in rewards"
    if (ends := entry.get("saving_range_min")) and ends[0] != ends[1]:
        text += f". Under other assumptions the saving is from {range_in_words(scenario, entry)}"
    return f"{text}. {_delays(before, entry)}{_trips(scenario, entry)}{who_loses(scenario, entry)}"


def _trips(scenario: Scenario, entry: Fields) -> str:
    """How many are lost or drawn; and for a variant, what the new traffic takes back."""
    if not (change := round(entry.get("vehicles_change", 0))):
        return ""
    share = percent(abs(change) / scenario.demand.sum())
    text = f"{counted(abs(change), 'trip')} ({share}) would be {'drawn' if change > 0 else 'lost'}"
    fixed = entry["saving_at_fixed_demand_min"]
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
    return f"stay at {old}" if old == new else f"go from {old} to {new}"


def who_loses(scenario: Scenario, entry: Fields) -> str:
    if not entry["losers"]:
        return "Nobody would be worse off."
    return _change(scenario, entry["losers"], "worse") + _refunded(scenario, entry)


def who_gains(scenario: Scenario, entry: Fields) -> str:
    return _change(scenario, entry["winners"], "better") if entry["winners"] else ""


def _change(scenario: Scenario, rows: list[Fields], sense: str) -> str:
    most = max(rows, key=lambda row: abs(row["change_min"]) * scenario.worth[row["group"] - 1])
    size = labels.amount(scenario, abs(most["change_min"]), most["group"] - 1)
    return f"{capital(labels.who(scenario, rows))} would be {sense} off, by up to {size} a trip."


def _refunded(scenario: Scenario, entry: Fields) -> str:
    if round(entry["toll_revenue_min"]) <= 0:
        return ""
    left, each = entry["vehicles_worse_off_after_refund"], entry["refund_min"]
    still = f"{counted(left, 'vehicle')} would still" if left else "nobody would"
    share = labels.amount(scenario, each)
    return f" With the revenue handed back in equal shares ({share} each), {still} lose."
