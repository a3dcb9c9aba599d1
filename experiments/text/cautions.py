"""Cautions: sentences that limit how far a result's figures can be trusted.

A result keeps its cautions as a list. The terminal, the summary, the CSV files and the report all
read that one list, so none of them can show a figure without what limits it.
"""

from collections.abc import Iterator

from analytics import Solution, welfare
from analytics.fit import evidence
from analytics.problem.policy import Control
from experiments.results.comparison import OPTIMUM, UNTOLLED, Cautions, Closure, Comparison
from experiments.results.fit_cautions import fit_cautions
from experiments.results.single import failures_of
from experiments.text import jams, labels
from experiments.text.cases import differences_in_words, has_policies
from experiments.text.fits import assuming
from experiments.text.labels import clock, counted, number
from sim import CapacityBand, InputError, Place, Scenario, Trips
from sim.loading.jams import Waves
from sim.model.clock import DAY

_ABOUT_THE_SAME = 0.05  # of a saving
_MUCH_WORSE = 3  # times today's worst delay

OTHER_FITS = (
    "Other fits to the same detectors are about as good, and can give very different savings. Run "
    "compare with --range, and quote that range."
)


def of_solution(solution: Solution) -> list[str]:
    """All that limits one prediction."""
    scenario = solution.given
    found = [*_of_changes(scenario), *_of_fit(scenario)]
    return [*found, *_on_assumed_capacities(scenario, solution), *of_run(solution)]


def of_replay(trips: Trips) -> list[str]:
    """All that limits the replay of a schedule."""
    scenario = trips.scenario
    found = [*_of_changes(scenario), *_of_fit(scenario), *_on_assumed_capacities(scenario, None)]
    if scenario.jam_density:
        at_the_top = trips.wait_at(Place("bottleneck", len(scenario.ramps) - 1))
        found += filter(None, [jams.on_the_top(Waves.of(trips), at_the_top.max())])
    return found


def of_comparison(comparison: Comparison) -> Cautions:
    """Those that limit every case, and those of each case alone."""
    scenario, untolled = comparison.scenario, comparison.known(UNTOLLED)
    shared = [*_of_changes(scenario), *_of_fit(scenario)]
    shared += _on_assumed_capacities(scenario, untolled)
    shared += of_run(untolled) if untolled else ()
    shared += [*_on_ranges(comparison), *_on_the_optimum(comparison)]
    if untolled and comparison.todays_delay is not None:
        shared += _on_growth(untolled, comparison.todays_delay)
    own = {
        label: [caution for caution in _of_case(comparison, label) if caution not in shared]
        for label in comparison.cases
    }
    return Cautions(shared, own)


def _of_case(comparison: Comparison, label: str) -> Iterator[str]:
    case, untolled = comparison.cases[label], comparison.known(UNTOLLED)
    if road := comparison.roads.get(label):
        yield from _on_replaced_capacities(road, comparison.scenario)
    yield from _on_lowest_capacity(comparison, label)
    if comparison.has_first_day_alone(label):
        assert isinstance(case, Closure)
        yield f"{labels.capital(case.what)}. A closure has a first day, and no lasting figures."
        yield from _of_bands(comparison.roads.get(label, comparison.scenario))
    if isinstance(case, str) or not case.converged:
        return
    if label not in comparison.roads:  # a variant has been solved at the lowest capacities
        yield from _on_assumed_capacities(case.scenario, case.solution)
    yield from of_run(case.solution)
    if untolled and case.scenario.demand.sum() > comparison.scenario.demand.sum():
        today = comparison.todays_delay
        yield from _on_growth(case.solution, untolled.worst_delay if today is None else today)
    has_meters = {Control.RAMP_METER, Control.RESPONSIVE_METER} & {*case.solution.policy.controls}
    if has_meters and (caution := jams.meters_understated(case.scenario)):
        yield caution


def _of_fit(scenario: Scenario) -> list[str]:
    today = scenario.as_fitted
    if not (today.is_fitted and today.logit_scale):
        return []
    try:
        return fit_cautions(evidence.rough_solution(today), scenario.fit_record.stopped)
    except InputError as error:
        return [f"The fit cannot be checked: {error}."]


def _of_changes(scenario: Scenario) -> Iterator[str]:
    """A reader would take the figures of a fitted scenario for those of today's road."""
    today = scenario.as_fitted
    is_todays_road = scenario.road.without_controls() == today.road.without_controls()
    if not (is_todays_road and scenario.has_traffic_of(today)):
        changes = differences_in_words(today, scenario) or "changes"
        yield f"This is not the road as it was fitted. It has {changes}."


def _on_assumed_capacities(scenario: Scenario, solution: Solution | None) -> Iterator[str]:
    """For rows that the fit did not measure, and that are changed or get more traffic."""
    lowest, today = evidence.lowest_capacities(scenario), scenario.as_fitted
    rows = evidence.rows_with_other_capacity(scenario, today) & lowest.keys()
    if solution and lowest:
        rows |= evidence.rows_busier_than(solution, today, lowest)
    if rows:
        yield (
            f"{_not_measured(scenario, sorted(rows))}, and these figures depend on what was "
            "assumed there. If you know it, give it as ramp.NAME.capacity_veh_h with --set."
        )


def _on_replaced_capacities(road: Scenario, baseline: Scenario) -> Iterator[str]:
    """One capacity for many rows overrides the fit, and a lower figure may then widen the road."""
    given = {*road.fit_record.given_rows} - {*baseline.fit_record.given_rows}
    was_fitted = baseline.capacity != [section.capacity for section in baseline.road.sections]
    if len(given) > 1 and (rows := [row for row in sorted(given) if was_fitted[row]]):
        yield (
            "The capacity that it gives replaces what the fit found after "
            f"{labels.ramps_in_words(baseline, rows)}, so part of its effect is that of undoing "
            "the fit. To start from the fitted capacities, use +=, -= or capacity_scale."
        )


def _not_measured(scenario: Scenario, rows: list[int]) -> str:
    return f"The fit did not measure the capacity after {labels.ramps_in_words(scenario, rows)}"


def _on_lowest_capacity(comparison: Comparison, label: str) -> Iterator[str]:
    if not (lowest := comparison.at_lowest_capacity.get(label)):
        return
    if _is_about_the_same(comparison, label):
        return
    scenario, rows = comparison.scenario, sorted(lowest.capacities)
    if len(rows) == 1:
        hourly = number(60 * lowest.capacities[rows[0]])
        condition = f"If it is only {hourly} an hour, just enough for the busiest flow there"
    else:
        condition = "If each is only just enough for the busiest flow there"
    effects = []
    if lowest.saving is not None:
        effects.append(f"{_effect(comparison, lowest.saving)} each {labels.period(scenario)}")
    if lowest.first_day_saving is not None:
        effects.append(f"{_effect(comparison, lowest.first_day_saving)} on its first day")
    outcome = f"this would {', and '.join(effects)}" if effects else "no equilibrium was found"
    yield f"{_not_measured(scenario, rows)}. {condition}, {outcome}."


def _is_about_the_same(comparison: Comparison, label: str) -> bool:
    """Whether a variant has much the same effect at the lowest capacities."""
    lowest, case = comparison.at_lowest_capacity[label], comparison.solved.get(label)
    pairs = []
    if case and case.converged:
        pairs.append((welfare.saving(comparison.untolled.solution, case.solution), lowest.saving))
    if first_day := (comparison.first_days or {}).get(label):
        pairs.append((first_day.saving, lowest.first_day_saving))
    return all(
        tight is not None
        and abs(tight - usual) <= max(_ABOUT_THE_SAME * abs(usual), _error(comparison))
        for usual, tight in pairs
    )


def _effect(comparison: Comparison, saving: float) -> str:
    if abs(saving) <= _error(comparison):
        return "make no difference"
    return f"{'save' if saving > 0 else 'cost'} {labels.total(comparison.scenario, abs(saving))}"


def _error(comparison: Comparison) -> float:
    """The numerical error of a saving, which is the difference of two social costs."""
    return 2 * comparison.untolled.solution.accuracy.social_cost_error


def of_run(solution: Solution) -> Iterator[str]:
    """Those that come from the road and the policy that were solved, and not from a fit."""
    if solution.accuracy.shortfall:
        return
    metered = solution.policy.ramps_with(Control.RAMP_METER)
    yield from _of_bands(solution.given, metered)
    yield from filter(None, [jams.beyond_the_top(solution), jams.on_equilibria(solution)])


def _of_bands(scenario: Scenario, metered: list[int] | None = None) -> Iterator[str]:
    """For each band that is in force in hours for which the model has no traffic."""
    for band in scenario.capacity_bands:
        is_switched_off = band.place == "meter" and band.ramp not in (metered or ())
        if is_switched_off or not scenario.road.is_changed_by(band):
            continue
        minutes = evidence.minutes_with_traffic(scenario, band)
        if not minutes:
            yield (
                f"{labels.capital(meets_no_traffic(scenario, band))}. So these figures do not show "
                "that it is harmless."
            )
        elif minutes < band.length < DAY:
            yield (
                f"The capacity band {_where_and_when(scenario, band)} is partly outside the hours "
                f"for which the model has traffic there, {_hours(scenario, band)}. If the real "
                "road has traffic at other hours, what the band does to that is not counted."
            )


def meets_no_traffic(scenario: Scenario, band: CapacityBand) -> str:
    """Why a band has no effect, naming the hours in which it could have one."""
    change = f"the capacity band {_where_and_when(scenario, band)}"
    if hours := _hours(scenario, band):
        return f"{change} meets no traffic to speak of, as the model has traffic there only {hours}"
    return f"{change} meets no traffic, as nobody passes there"


def _where_and_when(scenario: Scenario, band: CapacityBand) -> str:
    return f"at {labels.name_of(scenario, 'ramp', band.ramp)} {band.hours}"


def _hours(scenario: Scenario, band: CapacityBand) -> str:
    hours = evidence.hours_of_traffic(scenario, band)
    return f"from {clock(scenario, hours[0])} to {clock(scenario, hours[1])}" if hours else ""


def _on_growth(solution: Solution, todays_delay: float) -> Iterator[str]:
    delay = solution.worst_delay
    if not solution.given.elasticity and delay > max(_MUCH_WORSE * todays_delay, 1):
        yield (
            f"With more traffic the worst delay reaches {counted(delay, 'minute')}, over three "
            f"times today's {number(round(todays_delay, 1))}. Nobody here changes route or stays "
            "at home, as many then would. An elasticity allows for that, if the growth is a "
            "variant."
        )


def _on_ranges(comparison: Comparison) -> Iterator[str]:
    if not comparison.ranges:
        if comparison.scenario.observed_speeds:
            yield OTHER_FITS
        return
    if comparison.first_days:
        yield "The ranges are of lasting savings. A first day's figure has none, and is no surer."
    for assumption, trouble in comparison.ranges.troubles.items():
        yield f"The ranges are not complete: with {assuming(assumption)}, {trouble}."


def _on_the_optimum(comparison: Comparison) -> Iterator[str]:
    """The optimum is solved as a yardstick, so one who did not ask for it loses only that."""
    if comparison.known(OPTIMUM) or OPTIMUM in comparison.cases or not has_policies(comparison):
        return
    case = comparison.yardsticks[OPTIMUM]
    reason = case if isinstance(case, str) else failures_of(case)[0]
    yield (
        "Each policy's share of the best gain is missing. It needs the ideal tolls, which were not "
        f"found: {reason}."
    )
