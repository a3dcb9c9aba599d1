"""A policy as a phrase: its meters and ideal tolls by their places, and its tariffs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.problem.policy import Control, Policy
from experiments.results.comparison import VARIANT
from experiments.text.labels import charge, counted, listing, plural, ramps_in_words
from sim import Place, Scenario
from sim.errors import printable
from sim.model.clock import DAY, day_begins, format_period
from sim.model.tariff import Band, Tariff

_MOST_PERIODS = 2  # of a toll, in its title
_A_SECOND = 1 / 60  # minutes


def policy_in_words(scenario: Scenario, label: str, *, in_full: bool = False) -> str:
    """Return a policy as a phrase, such as "a meter at Inner and the tariff “peak”".

    `in_full`, for a title, says what each tariff charges, and that the solver's tolls are ideal.
    """
    policy = Policy.of(label, scenario)
    parts = [
        _control_in_words(scenario, policy, control, in_full)
        for control in dict.fromkeys(policy.controls)
        if control is not Control.NONE
    ]
    parts += [_tariff_in_words(scenario, scenario.tariff(name), in_full) for name in policy.tariffs]
    return listing(parts) or "no policy"


def _tariff_in_words(scenario: Scenario, tariff: Tariff, in_full: bool) -> str:
    """Return "the tariff “peak”", or in full, "a toll of $3.00, 07:15 to 08:30 (“peak”)"."""
    # A file such as tariff.csv gives its tariff a name that says nothing.
    name = "" if tariff.name.casefold() == "tariff" else f"“{printable(tariff.name)}”"
    bands = [band for band in tariff.bands if band.amount]
    are_rewards = {tariff.scale * band.amount < 0 for band in bands}
    units = {(band.in_money, band.per) for band in bands}
    # Tolls mixed with rewards, or amounts in several units, cannot be summed up by the highest.
    if not (in_full and tariff.scale and len(are_rewards) == len(units) == 1):
        return f"the tariff {name}" if name else "the proposed tariff"
    dearest = max(bands, key=lambda band: abs(band.amount))
    size = charge(scenario, dearest._replace(amount=abs(dearest.amount)), abs(tariff.scale))
    up_to = "up to " if len({band.amount for band in bands}) > 1 else ""
    text = f"a {'reward' if any(are_rewards) else 'toll'} of {up_to}{size}"
    charging = replace(tariff, bands=tuple(bands)).bands_by_place(len(scenario.ramps))
    hours = {_hours_of(own) for own in charging.values()}
    text += _toll_points_in_words(scenario, list(charging), by_distance=bool(dearest.per))
    text += f", {hours.pop() if len(hours) == 1 else 'with hours that differ by place'}"
    return f"{text} ({name})" if name else text


def _toll_points_in_words(scenario: Scenario, places: list[Place], by_distance: bool) -> str:
    """Return words such as " at Airport", or "" for a toll that every trip pays once."""
    ramps = sorted({place.ramp for place in places})
    kinds = {place.kind for place in places}
    if kinds == {"ramp"}:
        is_everywhere = set(ramps) >= set(np.flatnonzero(scenario.entering))
        return "" if is_everywhere else f" at {ramps_in_words(scenario, ramps)}"
    if by_distance and len(ramps) == len(scenario.ramps):
        return ""
    if len(places) > 1 and not by_distance:  # one trip may pay at several
        return f" at each of {counted(len(places), 'place')}"
    return f" after {ramps_in_words(scenario, ramps)}"


def _hours_of(bands: Sequence[Band]) -> str:
    """Return the hours in which a timetable charges, such as "07:00 to 08:45"."""
    origin = day_begins(np.array([band.start for band in bands]))
    periods: list[list[float]] = []  # in minutes from the origin, with those that touch joined
    for start, length in sorted(((band.start - origin) % DAY, band.length) for band in bands):
        if periods and start <= periods[-1][1] + _A_SECOND:
            periods[-1][1] = max(periods[-1][1], start + length)
        else:
            periods.append([start, start + length])
    if periods[0][1] >= DAY:
        return "all day"
    if len(periods) > _MOST_PERIODS:
        return f"in {counted(len(periods), 'period')} of the day"
    return listing(
        format_period(origin + start, origin + end).replace("-", " to ") for start, end in periods
    )


def _control_in_words(scenario: Scenario, policy: Policy, control: Control, in_full: bool) -> str:
    """Say where a policy has one kind of control, as in "tolls at every bottleneck"."""
    ramps = policy.ramps_with(control)
    are_several = len(ramps) > 1
    kind, noun = control.split("-")
    where = ramps_in_words(scenario, ramps)
    if kind == "bottleneck":
        if are_several and len(ramps) == len(scenario.ramps):
            where = "every bottleneck"
        else:
            where = f"the {plural('bottleneck', len(ramps))} after {where}"
    elif control is Control.RESPONSIVE_METER:
        noun = "responsive meter"
        if are_several and tuple(ramps) == policy.on_ramps:
            where = "every on-ramp"
    elif control is Control.RAMP_TOLL and where != "every ramp":
        noun = "ramp toll"
    article = "a"
    if in_full and noun.endswith("toll"):
        article, noun = "an", f"ideal {noun}"
    return f"{noun}s at {where}" if are_several else f"{article} {noun} at {where}"


def is_users_own(label: str) -> bool:
    """Whether a case is of the user's own making: a variant, or a policy with a tariff."""
    return label.startswith(VARIANT) or "tariff:" in label
