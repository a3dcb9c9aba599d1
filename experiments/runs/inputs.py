"""What a run is about: the scenario with any tables of tolls, the policies, and the variants."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from analytics.policy import Control, Policy
from analytics.scope import exists, is_papers_corridor
from experiments.files.changes import parse_changes, vary
from experiments.files.scenario_file import ScenarioSource, load_scenario
from experiments.runs.saving import VARIANT
from sim import Scenario
from sim.errors import located, notice, quoted, require
from sim.tariff import Tariff

if TYPE_CHECKING:
    from experiments.files.table_reader import TableSource


def scenario_and_policy(
    source: ScenarioSource, policy: str, tolls: TableSource | None, transition: float | None = None
) -> tuple[Scenario, Policy]:
    """A table of `tolls` joins the policy."""
    require(not isinstance(tolls, list | tuple), "give one table of tolls here; compare takes more")
    scenario, names = _with_tables(load_scenario(source), tolls, transition)
    parsed = Policy.of(policy, scenario)
    terms = [f"tariff:{name}" for name in names if name not in parsed.tariffs]
    if terms:
        parsed = Policy.of("+".join([str(parsed), *terms]).removeprefix("none+"), scenario)
    return scenario, parsed


def scenario_and_policies(
    source: ScenarioSource,
    policies: str | Iterable[str] | None,
    tolls: TableSource | Iterable[TableSource] | None,
    transition: float | None = None,
) -> tuple[Scenario, tuple[str, ...]]:
    """Each table of `tolls` is one more policy."""
    scenario, names = _with_tables(load_scenario(source), tolls, transition)
    given = _usual_policies(scenario) if policies is None else _several(policies)
    return scenario, policy_names(scenario, [*given, *(f"tariff:{name}" for name in names)])


def policy_names(scenario: Scenario, policies: Iterable[str]) -> tuple[str, ...]:
    """The long names, each once."""
    return tuple(dict.fromkeys(str(Policy.of(policy, scenario)) for policy in policies))


def with_tariff(scenario: Scenario, tariff: Tariff) -> tuple[Scenario, str]:
    """The scenario with `tariff`, and its name there: numbered, if another tariff has its own."""
    others = {other.name.casefold(): other for other in scenario.tariffs}
    for name in _numbered(tariff.name):
        named = replace(tariff, name=name)
        if others.get(named.name.casefold(), named) == named:
            break
    if named not in scenario.tariffs:
        scenario = replace(scenario, tariffs=(*scenario.tariffs, named))
    return scenario, named.name


def _numbered(name: str) -> Iterator[str]:
    """The name, and then name-2, name-3 and so on."""
    yield name
    for number in count(2):
        yield f"{name}-{number}"


def load_variants(
    scenario: Scenario, sources: ScenarioSource | Iterable[ScenarioSource] | None
) -> dict[str, Scenario]:
    """Each under "variant:NAME". A file gives its own name, changes their text, and anything else
    its scenario's name."""
    variants: dict[str, Scenario] = {}
    for source in _several(sources):
        if (changes := _changes(source)) is None:
            variant = load_scenario(source)
            if not variant.elasticity:  # its commuters are the scenario's
                variant = replace(
                    variant, elasticity=scenario.elasticity, rest_of_trip=scenario.rest_of_trip
                )
            name = Path(source).stem if isinstance(source, str | PathLike) else variant.name
        else:
            name = "; ".join(f"{key}={_short(value)}" for key, value in changes.items())
            name = str(changes.get("name", name))
            with located(f"the variant {quoted(name)}"):
                variant = vary(scenario, changes)
        with located(f"the variant {variant.origin if changes is None else quoted(name)}"):
            variant = _comparable(variant, scenario)
        labels = _numbered(VARIANT + name)
        taken = [label.casefold() for label in variants]
        variants[next(label for label in labels if label.casefold() not in taken)] = variant
    return variants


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


def sources_of(variants: Mapping[str, Scenario]) -> tuple[Path, ...]:
    return tuple(path for variant in variants.values() for path in variant.sources)


def _comparable(variant: Scenario, scenario: Scenario) -> Scenario:
    for kind in ("ramp", "group"):
        ours, theirs = (
            [thing.name for thing in getattr(road, f"{kind}s")] for road in (scenario, variant)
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
        variant.value_of_time in (None, scenario.value_of_time)
        and np.allclose(variant.worth, scenario.worth),
        "its values of time differ from the scenario's, so their totals cannot be compared; give "
        "both the same value_of_time, in each group too",
    )
    same_routes = variant.routes.index == scenario.routes.index
    if not (same_routes and np.allclose(variant.demand, scenario.demand)):
        notice("its demand differs, so its saving includes the cost of the trips added or removed")
    return replace(variant, value_of_time=scenario.value_of_time, currency=scenario.currency)


def _usual_policies(scenario: Scenario) -> list[str]:
    """None, the full ones, each at the bottleneck with the longest rush, and the tariffs.

    The optimum prices that bottleneck; at many others the paper's rule would charge nothing. On
    other roads they are those of these that exist, and the meters that have a rate.
    """
    through, ramps = scenario.through_demand, np.arange(len(scenario.ramps))
    tightest = int(np.lexsort((ramps, through, np.round(through / scenario.capacity, 9)))[-1])
    controls = [control for control in Control if control is not Control.NONE]
    in_use = scenario.entering[tightest] > 0
    rated = [str(number) for number, ramp in enumerate(scenario.ramps, 1) if ramp.meter_rate]
    if not is_papers_corridor(scenario):
        controls = [Control.BOTTLENECK_TOLL]
    policies = [
        "none",
        *controls,
        *(f"{control}:{tightest + 1}" for control in controls if in_use or not control.on_ramp),
        *([f"ramp-meter:{','.join(rated)}"] if rated and not is_papers_corridor(scenario) else []),
        *(f"tariff:{tariff.name}" for tariff in scenario.tariffs),
    ]
    return [policy for policy in policies if exists(scenario, Policy.of(policy, scenario))]


def _with_tables(
    scenario: Scenario, tolls: TableSource | Iterable[TableSource] | None, transition: float | None
) -> tuple[Scenario, list[str]]:
    require(
        transition is None or (isinstance(transition, Real) and _several(tolls)),
        f"transition = {quoted(transition)} is minutes, for tables given by --tolls; a [[tariff]] "
        "has its own transition_min",
    )
    names = []
    for source in _several(tolls):
        # pandas is slow to load, and most runs do without it.
        from experiments.files.tolls_file import read_tariff

        require(
            isinstance(source, str | PathLike) or hasattr(source, "columns"),
            f"a {type(source).__name__} is no table of tolls; give a path or a DataFrame",
        )
        tariff = read_tariff(source, scenario)
        if transition is not None:
            tariff = replace(tariff, transition=float(transition))
        scenario, name = with_tariff(scenario, tariff)
        if name != tariff.name:
            notice(f"another tariff is named {quoted(tariff.name)}, so this is {quoted(name)}")
        if isinstance(source, str | PathLike):
            scenario = replace(scenario, sources=(*scenario.sources, Path(source).absolute()))
        names.append(name)
    return scenario, names


def _several(given: Any) -> list[Any]:
    """One thing, or a list of them, as a list. Text, a dict and a DataFrame are each one thing."""
    one = isinstance(given, str | Mapping) or hasattr(given, "columns")
    return [] if given is None else [given] if one or not isinstance(given, Iterable) else [*given]
