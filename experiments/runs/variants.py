"""Reading the variants of a comparison, and refusing those that would mislead.

A *variant* is another scenario to set against the one being compared: the same corridor with one
more lane, say. A user gives it as a whole scenario, or as changes to this one. It is refused if its
costs cannot be compared with the scenario's, or if no traffic would meet what it changes.
"""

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
from experiments.files.scenario.jam_keys import point_to_work_zones
from experiments.files.scenario.scenario_file import ScenarioSource, load_scenario, states
from experiments.results.comparison import VARIANT, Variant
from experiments.runs.inputs import numbered, several
from experiments.text.cautions import meets_no_traffic
from sim import Group, InputError, ManagedLanes, ParallelRoad, Ramp, Scenario
from sim.errors import located, notice, quoted, require
from sim.model.commuters import Commuters
from sim.model.road import Road, Section


def load_variants(
    scenario: Scenario, sources: ScenarioSource | Iterable[ScenarioSource] | None
) -> dict[str, Variant]:
    """Return each variant under the label "variant:NAME".

    A file is named by its stem, and any other whole scenario by its own name. Changes are named by
    their text, unless they include a "name". A name that is already taken gets a number.
    """
    variants: dict[str, Variant] = {}
    made_by_changes = []
    for source in several(sources):
        changes = _as_changes(source)
        if changes is None:
            name, variant = _from_whole_scenario(source, scenario)
        else:
            name, variant = _from_changes(changes, scenario)
            made_by_changes.append(variant.road)
        taken = [label.casefold() for label in variants]
        label = next(label for label in numbered(VARIANT + name) if label.casefold() not in taken)
        variants[label] = variant
    point_to_work_zones(made_by_changes, scenario)
    return variants


def _from_whole_scenario(source: ScenarioSource, scenario: Scenario) -> tuple[str, Variant]:
    """Return the name and the variant for a source that is a scenario of its own."""
    varied = load_scenario(source)
    with located(f"the variant {varied.origin}"):
        if scenario.elasticity and not states(source, "elasticity"):
            notice(f"it has no elasticity, so it takes the scenario's {scenario.elasticity:g}")
            varied = replace(
                varied, elasticity=scenario.elasticity, rest_of_trip=scenario.rest_of_trip
            )
        if scenario.growth != 1 and not states(source, "growth"):
            notice(f"it has no growth, so it takes the scenario's {scenario.growth:g}")
            varied = replace(varied, growth=scenario.growth)
        variant = _comparable(Variant(varied), scenario)
    name = Path(source).stem if isinstance(source, str | PathLike) else varied.name
    return name, variant


def _from_changes(changes: Mapping[str, Any], scenario: Scenario) -> tuple[str, Variant]:
    """Return the name and the variant that some changes make of the scenario."""
    own_name = str(changes.get("name", "")).strip()
    name = own_name or "; ".join(
        f"{str(key).removesuffix('=')}={_short(value)}" for key, value in changes.items()
    )
    with located(f"the variant {quoted(name)}"):
        varied = changed(
            scenario, {key: value for key, value in changes.items() if key != "policy"}
        )
        policy = Policy.of(changes.get("policy", "none"), varied)
        _require_switched_on(varied, policy, scenario)
        return name, _comparable(Variant(varied, str(policy), own_name), scenario)


def _as_changes(source: object) -> Mapping[str, Any] | None:
    """Return the changes that a source holds, or None if it is a whole scenario.

    Text with an equals sign is read as changes, unless a file of that very name exists.
    """
    if isinstance(source, Mapping):
        return None if {"ramp", "ramps_file"} & source.keys() else source
    if isinstance(source, str) and "=" in source and not os.path.exists(source):  # noqa: PTH110
        with located("the variant"):
            return parse_changes(source)
    return None


def _short(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, Real) else str(value)


def switched_off(varied: Scenario, policies: Iterable[Policy], scenario: Scenario) -> list[str]:
    """Return the policy terms that the changes in `varied` need, and that no policy has.

    A meter or a tariff acts only under a policy that names it. If `varied` changes the meter rate
    of ramp 2, and none of `policies` meters that ramp, the answer is ["ramp-meter:2"].
    """
    metered: set[int] = set()
    charged: set[str] = set()
    has_responsive_meters = False
    for policy in policies:
        metered.update(policy.ramps_with(Control.RAMP_METER))
        charged.update(policy.tariffs)
        if Control.RESPONSIVE_METER in policy.controls:
            has_responsive_meters = True

    terms = []
    unmetered = sorted(_ramps_with_changed_meters(varied.road, scenario.road) - metered)
    if unmetered:
        terms.append("ramp-meter:" + ",".join(str(ramp + 1) for ramp in unmetered))
    if varied.responsive_meter != scenario.responsive_meter and not has_responsive_meters:
        terms.append(Control.RESPONSIVE_METER.value)
    for tariff in varied.tariffs:
        if tariff not in scenario.tariffs and tariff.name not in charged:
            terms.append(f"tariff:{tariff.name}")
    return terms


def _ramps_with_changed_meters(road: Road, original: Road) -> set[int]:
    """Return the ramps whose meter has a new rate on `road`, all day or for a period."""
    new_bands = set(road.capacity_bands) - set(original.capacity_bands)
    ramps = {band.ramp for band in new_bands if band.place == "meter"}
    for ramp, (new, old) in enumerate(zip(road.sections, original.sections, strict=True)):
        if new.meter_rate not in (old.meter_rate, None):
            ramps.add(ramp)
    return ramps


def _require_switched_on(varied: Scenario, policy: Policy, scenario: Scenario) -> None:
    if terms := switched_off(varied, [policy], scenario):
        whole = "+".join([str(policy), *terms]).removeprefix("none+")
        raise InputError(
            "it changes a meter or a tariff that is never switched on, as a variant has no policy "
            f'but its own; give it one, by adding "; policy={whole}" to its changes'
        )


def _comparable(variant: Variant, scenario: Scenario) -> Variant:
    """Check a variant, and return it with the scenario's value of time and currency."""
    varied = variant.road
    _require_same_order("ramp", scenario.ramps, varied.ramps)
    _require_same_order("group", scenario.groups, varied.groups)
    _require_same_measure_of_cost(scenario.commuters, varied.commuters)
    _require_same_growth(scenario.commuters, varied.commuters)
    varied = replace(varied, value_of_time=scenario.value_of_time, currency=scenario.currency)
    variant = variant._replace(road=varied)
    _require_an_effect(variant, scenario)
    return variant


def _require_same_order(
    kind: str, of_scenario: Iterable[Ramp | Group], of_variant: Iterable[Ramp | Group]
) -> None:
    """Ramps and groups are matched by position. A variant may rename one, but may not move it."""
    ours = [member.name for member in of_scenario]
    theirs = [member.name for member in of_variant]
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


def _require_same_measure_of_cost(ours: Commuters, theirs: Commuters) -> None:
    """Refuse a variant whose commuters, `theirs`, value a trip otherwise than the scenario's."""
    require(
        theirs.spreads == ours.spreads,
        "its value_of_time_spread differs from the scenario's, but a variant is measured against "
        "the same commuters; give both the same one, as with --set, or sweep it",
    )
    require(
        theirs.value_of_time in (None, ours.value_of_time)
        and np.allclose(theirs.worth, ours.worth),
        "its values of time differ from the scenario's, so their totals cannot be compared; give "
        "both the same value_of_time, in each group too",
    )
    for what, is_same in (
        ("logit_scale_min", theirs.logit_scale == ours.logit_scale),
        ("schedule_cost", theirs.cost == ours.cost),
        ("groups' early and late", theirs.costs == ours.costs),
        ("groups' beta", np.array_equal(theirs.beta, ours.beta)),
        ("choice of preferred arrival or departure", theirs.evening == ours.evening),
    ):
        require(
            is_same,
            f"it changes the {what}, so its costs are on another measure and cannot be compared. A "
            "variant may change the road and the demand, not the way people choose; sweep that",
        )


def _require_same_growth(ours: Commuters, theirs: Commuters) -> None:
    """Refuse a variant whose traffic would grow otherwise than that of its baseline."""
    require(
        theirs.growth == ours.growth,
        f"its growth is {theirs.growth:g} and the scenario's is {ours.growth:g}, but a variant is "
        "measured against the same commuters; give the growth to the scenario, as with --set "
        "growth=1.15, or sweep it",
    )
    has_same_curve = (theirs.elasticity, theirs.rest_of_trip) == (
        ours.elasticity,
        ours.rest_of_trip,
    )
    require(
        ours.growth == 1 or has_same_curve or not (ours.elasticity or theirs.elasticity),
        "it changes the elasticity or rest_of_trip_min, which also decide how much of the growth "
        "is held back with no policy; give them to the scenario, as with --set, or sweep them",
    )


def _require_an_effect(variant: Variant, scenario: Scenario) -> None:
    """Refuse a variant that no traffic would meet, as its result would make it look harmless."""
    varied = variant.road
    if variant.policy != "none":  # a policy is a change in itself
        return
    # A new capacity band is idle if the model has no traffic at its place during its hours.
    idle = []
    if varied.logit_scale:
        new_bands = [band for band in varied.capacity_bands if band not in scenario.capacity_bands]
        idle = [band for band in new_bands if not minutes_with_traffic(varied, band)]
    bands = tuple(band for band in varied.capacity_bands if band not in idle)
    if _in_effect(replace(varied, capacity_bands=bands)) != _in_effect(scenario):
        return

    # The variant has no effect. What remains is to choose the most helpful message.
    if idle:
        raise InputError(
            f"{meets_no_traffic(varied, idle[0])}. What it would cost is not known; give a "
            "scenario that has the traffic of that time and place"
        )
    _require_switched_on(varied, Policy.of("none", varied), scenario)
    require(
        "=" not in variant.name,
        "it has a name and no change, as a name runs on to the next semicolon; put a ; "
        "between the name and the changes",
    )
    require(
        varied.preferred_arrival == scenario.preferred_arrival,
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
        unused = sections[index]
        sections[index] = unused._replace(ramp_capacity=None, meter_rate=None, merge_share=None)
    for index in np.flatnonzero(scenario.through_demand == 0):
        sections[index] = sections[index]._replace(capacity=np.inf, capacity_factor=1, lanes=None)
    return tuple(sections)


def _in_effect(scenario: Scenario) -> tuple[Road, Commuters, set[ParallelRoad | ManagedLanes]]:
    """Return all of a scenario that plays a part when there is no policy.

    Two scenarios for which this is equal have the same costs.
    """
    road = replace(scenario.road, sections=used_sections(scenario))
    return road.without_controls(), scenario.commuters.without_response(), scenario.built_beside
