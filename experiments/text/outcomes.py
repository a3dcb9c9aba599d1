"""Sentences about what one case would do, and to whom.

Most functions take the case's `entry`, for its totals, and its `changes`, which hold how much more
each class would pay than with no policy. `findings` puts the case's name in front.
"""

from analytics import Solution
from analytics.welfare import GAIN, LOSS, Changes, Extreme
from experiments.results.summary import Fields
from experiments.text import facilities, labels
from experiments.text.cases import saving_error
from experiments.text.jams import longest_jam
from experiments.text.labels import capital, counted, move, percent
from experiments.text.tables import range_in_words
from sim import Scenario
from sim.model.values_of_time import LEVELS

_WELL_ABOVE_ERROR = 10  # times a saving's error; no share is given of a smaller cost
_ROUND_OFF = 1e-3  # vehicles


def outcome(entry: Fields, changes: Changes, usual_rows: list[Fields]) -> str:
    """Say what a case would do, in words that follow its name: "would save about 25% of ...".

    `usual_rows` are the "facilities" of the road with no policy, if `entry` has any.
    """
    scenario, before = changes.after.given, changes.before
    saving = entry["saving_min"]
    text = _saving(scenario, before, saving) + _revenue(scenario, entry, before.toll_revenue)
    saving_range = entry.get("saving_range_min")
    if saving_range and saving_range[0] != saving_range[1]:
        text += f". Under other assumptions the saving is from {range_in_words(scenario, entry)}"
    if round(asserted := entry.get("saving_from_access_min", 0)):
        text += (
            f". That includes a {'gain' if asserted > 0 else 'loss'} of "
            f"{labels.total(scenario, abs(asserted))} from the negative access time that you gave"
        )
    if "yearly_saving_min" in entry and saving:
        yearly = labels.total(scenario, abs(entry["yearly_saving_min"]))
        text += f". In a year it would {'save' if saving > 0 else 'cost'} {yearly}"
    if changes.after.controls.responsive and saving <= 0 and "variant" not in entry:
        text += ". So once people have changed their times, it saves nothing"
    if "longest_jam_km" in entry and before.scenario.road.has_spillback:
        length = move(longest_jam(before.waves), longest_jam(changes.after.waves))
        text += f". The longest jam would {length}"
    text += f". {_delays(before, entry)}{_trips(changes.after, entry)}"
    rows = entry.get("facilities", [])
    in_use = list(facilities.changes_in_use(scenario, usual_rows, rows))
    in_use += facilities.on_lanes(scenario, rows)
    return text + " ".join([*in_use, who_loses(entry, changes)])


def _saving(scenario: Scenario, before: Solution, saving: float) -> str:
    """Return the clause that gives a saving, and its share of the cost with no policy."""
    error = saving_error(before)
    if not saving:
        text = "would not change social cost"
        if before.logsums:
            text += f" by more than the numerical error of {labels.total(scenario, error)}"
        return text
    size = f"{labels.total(scenario, abs(saving))} {labels.a_period(scenario)}"
    # Under logit, costs are measured from the empty road. So the share is of the cost above that.
    whole = before.congestion_cost if before.logsums else before.social_cost
    share = percent(abs(saving) / whole) if whole > _WELL_ABOVE_ERROR * error else ""
    if before.logsums:
        text = f"would {'save' if saving > 0 else 'raise social cost by'} {size}"
        return f"{text} (about {share} of what congestion costs)" if share else text
    if not share:
        return f"would {'save' if saving > 0 else 'raise social cost by'} {size}"
    if saving > 0:
        return f"would save about {share} of social cost ({size})"
    return f"would raise social cost by about {share} ({size})"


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


def first_day(scenario: Scenario, entry: Fields, error: float) -> str:
    """Say what a case would do on its first day. A saving within `error` counts as none."""
    saving = entry["first_day_saving_min"]
    if abs(saving) <= error:
        effect = "save nothing"
    else:
        effect = f"{'save' if saving > 0 else 'cost'} {labels.total(scenario, abs(saving))}"
    worst_delay = counted(entry["first_day_worst_delay_min"], "minute")
    return f"would {effect}, with a worst delay of {worst_delay}"


def _trips(after: Solution, entry: Fields) -> str:
    """Say how many trips elastic demand would lose or draw, or return "" if none.

    If the trips that a variant draws use up some of its saving, the sentence says how much.
    """
    change = round(entry.get("vehicles_change", 0))
    if not change:
        return ""
    share = percent(abs(change) / after.usual_demand.sum())
    text = f"{counted(abs(change), 'trip')} ({share}) would be {'drawn' if change > 0 else 'lost'}"
    at_fixed_demand = entry["saving_at_fixed_demand_min"] or 0
    if "variant" in entry and change > 0 and at_fixed_demand > max(entry["saving_min"], 0):
        taken = percent(1 - entry["saving_min"] / at_fixed_demand)
        text += f", and would take back {taken} of what it would save if it drew none"
    return f"{text}. "


def _delays(before: Solution, entry: Fields) -> str:
    """Say how the worst and the mean delay would move, or return "" if neither visibly would."""
    worst = f"{before.worst_delay:,.1f}", f"{entry['worst_delay_min']:,.1f}"
    mean = f"{before.mean_delay:,.1f}", f"{entry['mean_delay_min']:,.1f}"
    if worst[0] == worst[1] and mean[0] == mean[1]:
        return ""
    where = " on any facility" if "facilities" in entry else ""
    return (
        f"The worst delay{where} would {move(*worst)} minutes, and the mean would {move(*mean)}. "
    )


def who_loses(entry: Fields, changes: Changes) -> str:
    """Say who would be worse off, and how many still would be after a refund of any revenue."""
    text = _who_and_how_much(entry["losers"], changes, LOSS)
    if not text:
        if changes.harms_others:
            return "No commuter would be worse off, but the other traffic of a parallel road would."
        return "Nobody would be worse off."
    return text + _refunded(entry, changes)


def who_gains(entry: Fields, changes: Changes) -> str:
    """Say who would be better off, or return "" if nobody would."""
    return _who_and_how_much(entry["winners"], changes, GAIN)


def affects_anyone(changes: Changes) -> bool:
    return bool(changes.count(LOSS) or changes.count(GAIN))


def _who_and_how_much(classes: list[Fields], changes: Changes, sign: int) -> str:
    """Name the losers or the winners, with their greatest change in cost; "" if there are none."""
    most = changes.extreme(sign, in_money=True)
    if not most:
        return ""
    scenario = changes.after.given
    size = labels.amount(scenario, most.minutes, most.group)
    text = f"would be {'worse' if sign == LOSS else 'better'} off, by up to {size} a trip"
    if len(changes.shares) == 1 and not scenario.has_spread:
        return f"{capital(labels.who(scenario, classes))} {text}."
    # With a spread of preferred times or of values, one class can have both winners and losers.
    vehicles = changes.count(sign)
    is_everyone = vehicles > changes.after.usual_demand.sum() - _ROUND_OFF
    everyone = "Every commuter" if scenario.parallel_roads else "Everyone"
    subject = everyone if is_everyone else counted(vehicles, "vehicle")
    return f"{subject} {text}: the most for {who_is(scenario, most)}."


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
            text += f" and value an hour at {labels.amount(scenario, 60, extreme.group)}"
        else:
            text += f" and are at level {level} of {LEVELS} in value of time"
    return text


def _refunded(entry: Fields, changes: Changes) -> str:
    """Say how many would lose even with an equal share of any new revenue; "" if there is none."""
    scenario, usual_revenue = changes.after.given, round(changes.before.toll_revenue)
    if round(entry["toll_revenue_min"]) <= usual_revenue:
        return ""
    losers = entry["vehicles_worse_off_after_refund"]
    nobody = "no commuter" if scenario.parallel_roads else "nobody"
    still = f"{counted(losers, 'vehicle')} would still" if losers else f"{nobody} would"
    refund = labels.amount(scenario, entry["refund_min"])
    revenue = "extra revenue" if usual_revenue else "revenue"
    return f" With the {revenue} handed back in equal shares ({refund} each), {still} lose."
