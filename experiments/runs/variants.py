"""Other roads to set against the scenario. One that cannot be, or that does nothing, is refused."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from analytics.fit.evidence import minutes_with_traffic
from analytics.problem.policy import Control, Policy
from experiments.files.scenario.changes import changed, parse_changes
from experiments.files.scenario.scenario_file import ScenarioSource, load_scenario, states
from experiments.results.comparison import VARIANT, Variant
from experiments.runs.inputs import numbered, several
from experiments.text.cautions import meets_no_traffic
from sim import InputError, Scenario
from sim.errors import located, notice, quoted, require
from sim.model.commuters import Commuters
from sim.model.road import Road, Section


def load_variants(
    scenario: Scenario, sources: ScenarioSource | Iterable[ScenarioSource] | None
) -> dict[str, Variant]:
    """Each under "variant:NAME". A file gives its own name, changes their text, and anything else
    its scenario's name."""
    variants: dict[str, Variant] = {}
    for source in several(sources):
        if (changes := _changes(source)) is None:
            name, variant = _whole(source, scenario)
        else:
            name, variant = _from_changes(changes, scenario)
        taken = [label.casefold() for label in variants]
        label = next(label for label in numbered(VARIANT + name) if label.casefold() not in taken)
        variants[label] = variant
    return variants


def has_same_demand(one: Scenario, other: Scenario) -> bool:
    same_classes = one.routes.index == other.routes.index and len(one.groups) == len(other.groups)
    return same_classes and np.allclose(one.demand, other.demand)


def _whole(source: ScenarioSource, scenario: Scenario) -> tuple[str, Variant]:
    road = load_scenario(source)
    with located(f"the variant {road.origin}"):
        if scenario.elasticity and not states(source, "elasticity"):
            notice(f"it has no elasticity, so it takes the scenario's {scenario.elasticity:g}")
            road = replace(road, elasticity=scenario.elasticity, rest_of_trip=scenario.rest_of_trip)
        variant = _comparable(Variant(road), scenario)
    return Path(source).stem if isinstance(source, str | PathLike) else road.name, variant


def _from_changes(changes: Mapping[str, Any], scenario: Scenario) -> tuple[str, Variant]:
    own_name = str(changes.get("name", "")).strip()
    name = own_name or "; ".join(
        f"{str(key).removesuffix('=')}={_short(value)}" for key, value in changes.items()
    )
    with located(f"the variant {quoted(name)}"):
        road = changed(scenario, {key: value for key, value in changes.items() if key != "policy"})
        policy = Policy.of(changes.get("policy", "none"), road)
        _require_switched_on(road, policy, scenario)
        return name, _comparable(Variant(road, str(policy), own_name), scenario)


def _changes(source: object) -> Mapping[str, Any] | None:
    """None for a whole scenario. An existing file comes before changes of the same spelling."""
    if isinstance(source, Mapping):
        return None if {"ramp", "ramps_file"} & source.keys() else source
    if isinstance(source, str) and "=" in source and not os.path.exists(source):  # noqa: PTH110
        with located("the variant"):
            return parse_changes(source)
    return None


def _short(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, Real) else str(value)


def switched_off(road: Scenario, policies: Iterable[Policy], scenario: Scenario) -> list[str]:
    """The terms, missing from `policies`, for the meters and tariffs that `road` changes."""
    metered, charged, responds = set[int](), set[str](), False
    for policy in policies:
        responds |= Control.RESPONSIVE_METER in policy.controls
        metered |= {*policy.ramps_with(Control.RAMP_METER)}
        charged |= {*policy.tariffs}
    banded = {
        band.ramp
        for band in {*road.capacity_bands} - {*scenario.capacity_bands}
        if band.place == "meter"
    }
    meters = [
        str(index + 1)
        for index, (new, old) in enumerate(zip(road.ramps, scenario.ramps, strict=True))
        if (new.meter_rate not in (old.meter_rate, None) or index in banded)
        and index not in metered
    ]
    tariffs = [
        f"tariff:{tariff.name}"
        for tariff in road.tariffs
        if tariff not in scenario.tariffs and tariff.name not in charged
    ]
    terms = [f"ramp-meter:{','.join(meters)}"] if meters else []
    if road.responsive_meter != scenario.responsive_meter and not responds:
        terms.append(Control.RESPONSIVE_METER.value)
    return [*terms, *tariffs]


def _require_switched_on(road: Scenario, policy: Policy, scenario: Scenario) -> None:
    if terms := switched_off(road, [policy], scenario):
        whole = "+".join([str(policy), *terms]).removeprefix("none+")
        raise InputError(
            "it changes a meter or a tariff that is never switched on, as a variant has no policy "
            f'but its own; give it one, by adding "; policy={whole}" to its changes'
        )


def _comparable(variant: Variant, scenario: Scenario) -> Variant:
    road = variant.road
    for kind in ("ramp", "group"):
        ours, theirs = (
            [thing.name for thing in getattr(it, f"{kind}s")] for it in (scenario, road)
        )
        require(
            len(ours) == len(theirs),
            f"has {len(theirs)} {kind}(s) and the scenario has {len(ours)}; give it the same ones, "
            "with a demand of 0 for one that is not in use",
        )
        for number, (our, their) in enumerate(zip(ours, theirs, strict=True), 1):
            require(
                their == our or their not in ours,
                f"its {kind} {number} is {quoted(their)}, and the scenario's is {quoted(our)}; "
                "keep them in the same order",
            )
    require(
        road.value_of_time in (None, scenario.value_of_time)
        and np.allclose(road.worth, scenario.worth),
        "its values of time differ from the scenario's, so their totals cannot be compared; give "
        "both the same value_of_time, in each group too",
    )
    for what, is_same in (
        ("logit_scale_min", road.logit_scale == scenario.logit_scale),
        ("schedule_cost", road.cost == scenario.cost),
        ("groups' early and late", road.costs == scenario.costs),
        ("groups' beta", np.array_equal(road.beta, scenario.beta)),
        ("choice of preferred arrival or departure", road.evening == scenario.evening),
    ):
        require(
            is_same,
            f"it changes the {what}, so its costs are on another measure and cannot be compared. A "
            "variant may change the road and the demand, not the way people choose; sweep that",
        )
    road = replace(road, value_of_time=scenario.value_of_time, currency=scenario.currency)
    _require_an_effect(variant._replace(road=road), scenario)
    if not has_same_demand(road, scenario):
        notice("its demand differs, so its saving includes the cost of the trips added or removed")
    return variant._replace(road=road)


def _require_an_effect(variant: Variant, scenario: Scenario) -> None:
    """Refuse a variant that no traffic would meet, as its result would make it look harmless."""
    road = variant.road
    if variant.policy != "none":  # which is a change of its own
        return
    new_bands = [band for band in road.capacity_bands if band not in scenario.capacity_bands]
    idle = [band for band in new_bands if road.logit_scale and not minutes_with_traffic(road, band)]
    bands = tuple(band for band in road.capacity_bands if band not in idle)
    if _in_effect(replace(road, capacity_bands=bands)) != _in_effect(scenario):
        return
    if idle:
        raise InputError(
            f"{meets_no_traffic(road, idle[0])}. What it would cost is not known; give a scenario "
            "that has the traffic of that time and place"
        )
    _require_switched_on(road, Policy.of("none", road), scenario)
    require("=" not in variant.name, "all of that is its name; put a ; between its changes")
    require(
        road.preferred_arrival == scenario.preferred_arrival,
        "it moves the whole peak, and nothing on this road goes by the clock, so every trip would "
        "cost what it does today",
    )
    raise InputError(
        "it changes nothing that traffic would meet, so there is nothing to compare; check that "
        "its values differ from the scenario's, and that some traffic passes where they apply"
    )


def used_sections(scenario: Scenario) -> tuple[Section, ...]:
    """The road's sections, without the limits of the ramps and bottlenecks that nobody passes."""
    sections = list(scenario.road.sections)
    for index in np.flatnonzero(scenario.entering == 0):
        sections[index] = sections[index]._replace(ramp_capacity=None, meter_rate=None)
    for index in np.flatnonzero(scenario.through_demand == 0):
        sections[index] = sections[index]._replace(capacity=np.inf, capacity_factor=1, lanes=None)
    return tuple(sections)


def _in_effect(scenario: Scenario) -> tuple[Road, Commuters]:
    """All that plays a part with no policy. Two scenarios that have the same give one result."""
    road = replace(scenario.road, sections=used_sections(scenario))
    return road.without_controls(), scenario.commuters.without_response()
