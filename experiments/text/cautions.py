"""Cautions: sentences that limit how far a result's figures can be trusted.

A result keeps its cautions as a list. The terminal, the summary, the CSV files and the report all
read that one list, so none of them can show a figure without what limits it.

Many are about fitted roads. *Today's road* is the scenario as it was fitted, before any changes.
A fit measures a capacity only at an active bottleneck, one behind which a jam was seen. Of any
other section it knows just a *lowest capacity*, which is enough for the busiest flow there.
`analytics.fit.evidence` supplies those figures.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytics import Solution, welfare
from analytics.fit import evidence
from analytics.problem.policy import Control
from experiments.results.caution import DELAY, REVENUE, SAVING, Caution, Cautions
from experiments.results.comparison import MORE_TRAFFIC, OPTIMUM, UNTOLLED, Closure, Comparison
from experiments.results.fit_cautions import fit_cautions
from experiments.results.ranges import USUAL_ELASTICITY
from experiments.results.single import failures_of
from experiments.text import jams, labels
from experiments.text.cases import has_policies, saving_error
from experiments.text.differences import differences_in_words
from experiments.text.fits import assuming, on_grown_misses
from experiments.text.labels import about, clock, rounded
from sim import CapacityBand, InputError, Place, Scenario, Trips
from sim.errors import printable
from sim.loading.jams import Waves
from sim.model.capacity import work_zone_discharge
from sim.model.clock import DAY
from sim.model.values_of_time import USUAL_SPREAD

_ABOUT_THE_SAME = 0.05  # of a saving
_MUCH_WORSE = 3  # times today's worst delay
_SHORT_DELAY = 1  # minute; growth that leads to no more needs no caution
_BRITTLE_SHARE, _BRITTLE_MINUTES = 0.25, 2  # a road is brittle if its worst delay rises by both
_MOST_DIVERTED = 0.02  # of the traffic of a fitted road, without a caution

OTHER_FITS = Caution(
    "The data would allow very different figures",
    "Other fits to the same detectors are about as good, and can give very different savings.",
    "Run compare with --range, and quote that range.",
)
REAL_DRIVERS = Caution(
    "Only indicative, as the model undervalues express lanes",
    "Real drivers pay more for express lanes than the time that they save explains. So the lanes' "
    "toll and revenue are only indicative, until the values of time and the access time have been "
    "set from local data.",
    limits=(REVENUE,),
)
_NO_RANGE_FOR_A_FIRST_DAY = Caution(
    "A first day's figure has no range",
    "The ranges are of lasting savings. A first day's figure has none, and is no surer.",
)


def of_solution(solution: Solution) -> list[Caution]:
    """Return all the cautions on one prediction."""
    return [*_of_scenario(solution.given, solution), *of_run(solution)]


def of_replay(trips: Trips) -> list[Caution]:
    """Return all the cautions on the replay of a schedule."""
    scenario = trips.scenario
    found = _of_scenario(scenario, solution=None)
    if scenario.has_priced_lanes:
        found.append(REAL_DRIVERS)
    if scenario.road.has_spillback:
        waits = trips.wait_at(Place("bottleneck", len(scenario.ramps) - 1))
        if caution := jams.on_the_upstream_end(Waves.of(trips), waits.max()):
            found.append(caution)
    return found


def of_comparison(comparison: Comparison) -> Cautions:
    """Return the cautions that every case shares, and those that each case has besides."""
    untolled = comparison.known(UNTOLLED)
    # The report's first screen has space for only the first few, so the gravest come first.
    shared = [*_on_ranges(comparison), *_of_scenario(comparison.scenario, untolled)]
    if untolled:
        shared += of_run(untolled)
    shared += _on_the_optimum(comparison)
    if untolled and comparison.delay_with_more_traffic is not None:
        shared += _on_brittleness(untolled, comparison.delay_with_more_traffic)
    if untolled and comparison.before_growth:
        shared += _on_growth(untolled, comparison.before_growth)
    if comparison.ranges and comparison.first_days:
        shared.append(_NO_RANGE_FOR_A_FIRST_DAY)
    own = {
        label: [caution for caution in _of_case(comparison, label) if caution not in shared]
        for label in comparison.cases
    }
    return Cautions(list(dict.fromkeys(shared)), own)


def _of_scenario(scenario: Scenario, solution: Solution | None) -> list[Caution]:
    """Return the cautions that come from a scenario's fit, and from changes made after it."""
    return [*_of_changes(scenario), *_of_fit(scenario), *_on_assumed_capacities(scenario, solution)]


def _of_case(comparison: Comparison, label: str) -> Iterator[Caution]:
    """Yield the cautions on one case, some of which all the cases may share."""
    case = comparison.cases[label]
    untolled = comparison.known(UNTOLLED)
    if road := comparison.roads.get(label):
        yield from _on_replaced_capacities(road, comparison.scenario)
        yield from _on_other_demand(road, comparison.scenario)
    yield from _on_lowest_capacity(comparison, label)
    if comparison.has_first_day_alone(label):
        assert isinstance(case, Closure)
        yield Caution(
            "A full closure has no lasting figure",
            f"{labels.capital(case.what)}. A closure has a first day, and no lasting figures.",
            limits=(SAVING, DELAY),
        )
        yield from _of_bands(comparison.roads.get(label, comparison.scenario))
    if isinstance(case, str) or not case.converged:
        return
    if label not in comparison.roads:  # a variant has been solved at the lowest capacities
        yield from _on_assumed_capacities(case.scenario, case.solution)
    yield from of_run(case.solution)
    if untolled and case.scenario.demand.sum() > comparison.scenario.demand.sum():
        yield from _on_growth(case.solution, comparison.before_growth or untolled)
    has_meters = {Control.RAMP_METER, Control.RESPONSIVE_METER} & {*case.solution.policy.controls}
    if has_meters and (caution := jams.meters_understated(case.scenario)):
        yield caution


def _of_fit(scenario: Scenario) -> list[Caution]:
    """Return the cautions on the fit itself, which is judged on today's road."""
    today = scenario.as_fitted
    if not (today.is_fitted and today.logit_scale):
        return []
    try:
        doubts = fit_cautions(evidence.rough_solution(today), scenario.fit_record.stopped)
        return [*doubts, *on_grown_misses(today), *on_diversion_in_fit(scenario)]
    except InputError as error:
        doubt = "The fit cannot be checked"
        return [Caution(doubt, f"{doubt}.", _why(str(error)))]


def on_diversion_in_fit(scenario: Scenario) -> Iterator[Caution]:
    """Warn if a fitted road's own traffic would take the parallel roads that the scenario gives."""
    if not scenario.parallel_roads:
        return
    today = replace(scenario.as_fitted, parallel_roads=scenario.parallel_roads)
    if not (solution := evidence.fine_solution(today)):
        return
    vehicles = solution.vehicles_by_facility.sum(axis=(1, 2)) * today.is_parallel
    share = vehicles.sum() / today.demand.sum()
    if share > _MOST_DIVERTED:
        taken = zip(today.facility_names, vehicles.round(), strict=True)
        names = labels.listing((printable(name) for name, count in taken if count), last="or")
        yield Caution(
            "The parallel road is probably slower than assumed",
            f"With today's traffic and no policy, {labels.percent(share)} of the vehicles take "
            f"{names}. But they were all counted on the freeway, so the way round is probably "
            "slower than stated.",
            "Lower its speed, or raise its access_min.",
        )


def _of_changes(scenario: Scenario) -> Iterator[Caution]:
    """Warn if a fitted scenario was changed, as a reader would take its figures for today's."""
    today = scenario.as_fitted
    is_todays_road = scenario.road.without_controls() == today.road.without_controls()
    has_todays_facilities = scenario.built_beside == today.built_beside
    if not (is_todays_road and has_todays_facilities and scenario.has_traffic_of(today)):
        changes = differences_in_words(today, scenario) or "changes"
        yield Caution(
            "The baseline is not today's road",
            f"This is not the road as it was fitted. It has {changes}.",
        )


def _on_assumed_capacities(scenario: Scenario, solution: Solution | None) -> Iterator[Caution]:
    """Warn if the figures depend on a capacity that the fit did not measure.

    They do if that section has been changed, or if `solution` sends more traffic through it than
    its lowest capacity could carry.
    """
    today = scenario.as_fitted
    lowest = evidence.lowest_capacities(scenario)
    sections = evidence.rows_with_other_capacity(scenario, today) & lowest.keys()
    if solution and lowest:
        sections |= evidence.rows_busier_than(solution, today, lowest)
    if sections:
        yield Caution(
            "It rests on a capacity that was not measured",
            f"{_not_measured(scenario, sorted(sections))}, and these figures depend on what was "
            "assumed there.",
            "If you know it, give it with --set.",
        )


def _on_replaced_capacities(road: Scenario, baseline: Scenario) -> Iterator[Caution]:
    """Warn if a variant gives several sections' capacities outright, in place of fitted ones.

    A capacity that is meant as a cut can then widen the road, where the fit had found a lower one.
    """
    given = set(road.fit_record.given_rows) - set(baseline.fit_record.given_rows)
    if len(given) < 2:
        return
    was_fitted = baseline.capacity != [section.capacity for section in baseline.road.sections]
    replaced = [section for section in sorted(given) if was_fitted[section]]
    if replaced:
        yield Caution(
            "It also overrides some measured capacities",
            "The capacity that it gives replaces what the fit found after "
            f"{labels.ramps_in_words(baseline, replaced)}, so part of its effect is that of "
            "undoing the fit.",
            "To start from the fitted capacities, use +=, -= or capacity_scale.",
        )


def _on_other_demand(road: Scenario, baseline: Scenario) -> Iterator[Caution]:
    """Warn if a variant has other traffic, since fewer trips cost less even on an empty road."""
    if road.commuters.has_demand_of(baseline.commuters):
        return
    statement = (
        "Its demand differs, so its saving includes the whole cost of the trips that it adds or "
        "removes, and not what those trips are worth."
    )
    if road.elasticity:
        statement += " The trips lost or drawn are counted from its own demand."
    yield Caution("Includes the whole cost of the trips added or removed", statement)


def _not_measured(scenario: Scenario, sections: list[int]) -> str:
    return f"The capacity after {labels.ramps_in_words(scenario, sections)} was not measured"


def _on_lowest_capacity(comparison: Comparison, label: str) -> Iterator[Caution]:
    """Say what a variant would do at the lowest capacities, unless that is much the same."""
    lowest = comparison.at_lowest_capacity.get(label)
    if not lowest or _is_about_the_same(comparison, label):
        return
    scenario = comparison.scenario
    sections = sorted(lowest.capacities)
    if len(sections) == 1:
        hourly = rounded(60 * lowest.capacities[sections[0]])
        condition = f"If it is only {hourly} an hour, just enough for the busiest flow there"
    else:
        condition = "If each is only just enough for the busiest flow there"
    effects = []
    if lowest.saving is not None:
        effects.append(f"{_effect(comparison, lowest.saving)} each {labels.period(scenario)}")
    if lowest.first_day_saving is not None:
        effects.append(f"{_effect(comparison, lowest.first_day_saving)} on its first day")
    outcome = f"this would {', and '.join(effects)}" if effects else "no equilibrium was found"
    gist = "It rests on a capacity that was not measured"
    if lowest.saving is not None:
        gist = f"If an unmeasured capacity is low, it would {_effect(comparison, lowest.saving)}"
    yield Caution(gist, f"{_not_measured(scenario, sections)}. {condition}, {outcome}.")


def _is_about_the_same(comparison: Comparison, label: str) -> bool:
    """Whether a variant's savings, lasting and on its first day, hold at the lowest capacities."""

    def is_close(usual: float, at_lowest: float | None) -> bool:
        if at_lowest is None:
            return False
        error = saving_error(comparison.untolled.solution)
        return abs(at_lowest - usual) <= max(_ABOUT_THE_SAME * abs(usual), error)

    lowest = comparison.at_lowest_capacity[label]
    case = comparison.solved.get(label)
    if case and case.converged:
        saving = welfare.saving(comparison.untolled.solution, case.solution)
        if not is_close(saving, lowest.saving):
            return False
    first_day = (comparison.first_days or {}).get(label)
    return not first_day or is_close(first_day.saving, lowest.first_day_saving)


def _effect(comparison: Comparison, saving: float) -> str:
    """Return a saving in words that follow "would"."""
    if abs(saving) <= saving_error(comparison.untolled.solution):
        return "make no difference"
    return f"{'save' if saving > 0 else 'cost'} {labels.total(comparison.scenario, abs(saving))}"


def of_run(solution: Solution) -> Iterator[Caution]:
    """Yield the cautions that come from the road and the policy as solved, and not from a fit."""
    if solution.accuracy.shortfall:
        return
    metered = solution.policy.ramps_with(Control.RAMP_METER)
    yield from _of_bands(solution.given, metered)
    yield from _on_work_zones_with_a_drop(solution.given)
    if solution.given.has_priced_lanes:
        yield REAL_DRIVERS
    yield from _on_one_value_of_time(solution.given)
    yield from filter(None, [jams.on_jam_beyond_the_road(solution), jams.on_equilibria(solution)])


def _on_one_value_of_time(scenario: Scenario) -> Iterator[Caution]:
    """Warn of priced lanes if all who might pay for them value their time alike."""
    groups = np.flatnonzero(scenario.demand.any(axis=0))
    for lanes in scenario.lanes:
        payers = groups[lanes.admits(groups) & ~np.isin(scenario.group_of[groups], lanes.free_for)]
        if lanes.is_priced and len({*scenario.worth[payers]}) == 1:
            yield Caution(
                "All who pay for the lanes are assumed alike",
                f"All who pay for {printable(lanes.name)} have one value of time, but it is the "
                "differences in that value that sort people between the lanes. So its toll, its "
                "revenue and its gain are unreliable.",
                f"Add the line value_of_time_spread = {USUAL_SPREAD:g} at the top of the scenario.",
                limits=(SAVING, REVENUE),
            )


def _of_bands(scenario: Scenario, metered: list[int] | None = None) -> Iterator[Caution]:
    """Warn of each capacity change that falls, wholly or partly, in hours with no modelled traffic.

    A *band* is a change of capacity for a period of the day, such as a work zone. One that sets a
    meter's rate counts only if its ramp is among the `metered` ones.
    """
    for band in scenario.capacity_bands:
        is_switched_off = band.place == "meter" and band.ramp not in (metered or ())
        if is_switched_off or not scenario.road.is_changed_by(band):
            continue
        minutes = evidence.minutes_with_traffic(scenario, band)
        if not minutes:
            yield Caution(
                "A change of capacity misses the modelled hours",
                f"{labels.capital(meets_no_traffic(scenario, band))}. So these figures do not show "
                "that it is harmless.",
            )
        elif minutes < band.length < DAY:
            yield Caution(
                "Traffic outside the modelled hours is not counted",
                f"The change of capacity {_where_and_when(scenario, band)} is partly outside the "
                f"hours for which the model has traffic there, {_hours(scenario, band)}. If the "
                "real road has traffic at other hours, what the change does to that is not "
                "counted.",
            )


def _on_work_zones_with_a_drop(scenario: Scenario) -> Iterator[Caution]:
    """Warn where a capacity drop lowers a work zone's rate, which already allows for a queue."""
    if not scenario.capacity_drop:
        return
    for band in scenario.capacity_bands:
        lanes = scenario.ramps[band.ramp].lanes
        if not (lanes and band.closed_lanes) or band.is_closure(lanes):
            continue
        usual_lane = scenario.capacity[band.ramp] / lanes
        if work_zone_discharge(lanes, lanes - band.closed_lanes) < usual_lane:
            yield Caution(
                "The work zone's cost may be overstated",
                f"The work zone {_where_and_when(scenario, band)} has the rate at which a queue "
                "discharges there, and the capacity drop lowers that again. So if it jams, its "
                "cost is overstated.",
            )


def meets_no_traffic(scenario: Scenario, band: CapacityBand) -> str:
    """Return a clause on why a band has no effect, with the hours in which it could have one."""
    change = f"the change of capacity {_where_and_when(scenario, band)}"
    if hours := _hours(scenario, band):
        return f"{change} meets no traffic to speak of, as the model has traffic there only {hours}"
    return f"{change} meets no traffic, as nobody passes there"


def _where_and_when(scenario: Scenario, band: CapacityBand) -> str:
    preposition = "after" if band.place == "bottleneck" else "at"
    return f"{preposition} {labels.name_of(scenario, 'ramp', band.ramp)} {band.hours}"


def _hours(scenario: Scenario, band: CapacityBand) -> str:
    """Return the hours in which the model has traffic at a band's place, or "" if it never has."""
    hours = evidence.hours_of_traffic(scenario, band)
    return f"from {clock(scenario, hours[0])} to {clock(scenario, hours[1])}" if hours else ""


def _on_growth(solution: Solution, today: Solution) -> Iterator[Caution]:
    """Warn if fixed demand has grown until delays are far worse than today's."""
    scenario, delay, todays_delay = solution.given, solution.worst_delay, today.worst_delay
    if scenario.elasticity or delay <= max(_MUCH_WORSE * todays_delay, _SHORT_DELAY):
        return
    usual, grown = today.scenario.demand, scenario.demand
    growth = grown.sum() / usual.sum()
    elasticity = f"--set elasticity={USUAL_ELASTICITY:g}"
    if np.isclose(growth, scenario.growth):
        advice = f"add {elasticity}"
    elif grown.shape == usual.shape and np.allclose(grown, growth * usual):
        advice = f"write --set growth={growth:.4g} {elasticity} in place of your changes to demand"
    else:  # growth is the same on every route, so it cannot stand for these changes
        advice = f"give the extra traffic as a variant, and add {elasticity}"
    yield Caution(
        "Nobody stays at home, so delays are overstated",
        f"With more traffic the worst delay goes from {labels.delay(todays_delay)} to "
        f"{about(delay, 'minute')}. Many real drivers would then stay at home, but in this "
        "model nobody does.",
        f"To allow for that, {advice}.",
        limits=(SAVING, DELAY),
    )


def _on_brittleness(untolled: Solution, delay_with_more_traffic: float) -> Iterator[Caution]:
    """Warn if a little more traffic would make the worst delay much worse."""
    delay, scenario = untolled.worst_delay, untolled.given
    if delay_with_more_traffic - delay <= max(_BRITTLE_SHARE * delay, _BRITTLE_MINUTES):
        return
    if np.isnan(scenario.km).any():
        speed = f"minutes = {2 * scenario.free_flow[-1]:.3g}"
    else:
        speed = "speed_mph = 30" if labels.is_in_miles(scenario) else "speed_km_h = 45"
    if scenario.parallel_roads:
        other_way = "check that its parallel roads are not too slow or too narrow to be of use"
    else:
        other_way = (
            "add the other way at the end of the file, in lines such as [[parallel_road]], "
            f'name = "Side road", {speed} and spare_capacity_veh_h = 1200'
        )
    yield Caution(
        "Large changes in delay are overstated",
        f"As it stands, the road is brittle: {labels.percent(MORE_TRAFFIC - 1)} "
        f"more traffic would take its worst delay from {rounded(delay)} to "
        f"{about(delay_with_more_traffic, 'minute')}. Real drivers would stay at home or go "
        "another way, so large changes in delay are overstated here.",
        f"Add the line elasticity = {USUAL_ELASTICITY:g} at the top of the scenario, or "
        f"{other_way}.",
        limits=(SAVING, DELAY),
    )


def _on_ranges(comparison: Comparison) -> Iterator[Caution]:
    """Warn if a fit to detectors has no ranges for its savings, or say what the ranges lack."""
    if not comparison.ranges:
        if comparison.scenario.observed_speeds:
            yield OTHER_FITS
        return
    if troubles := comparison.ranges.troubles:
        assumptions = "; or with ".join(dict.fromkeys(map(assuming, troubles)))
        yield Caution(
            "The ranges are not complete",
            f"The ranges are not complete: some savings could not be found with {assumptions}.",
            _why("; ".join(dict.fromkeys(troubles.values()))),
        )


def _on_the_optimum(comparison: Comparison) -> Iterator[Caution]:
    """Say why the shares of the best gain are missing, if the ideal tolls were not found.

    They are solved for as a yardstick even if nobody asked for them. If they are one of the cases,
    that case reports its own failure.
    """
    if comparison.known(OPTIMUM) or OPTIMUM in comparison.cases or not has_policies(comparison):
        return
    case = comparison.yardsticks[OPTIMUM]
    reason = case if isinstance(case, str) else failures_of(case)[0]
    yield Caution(
        "It cannot be compared with that of ideal tolls",
        "Each policy's share of the best gain is missing. It needs the ideal tolls, which were not "
        "found.",
        _why(reason),
    )


def _why(trouble: str) -> str:
    """Return a solver's own account of a trouble as advice, since it may name flags."""
    return f"The reason: {trouble}."
