"""What the commands print, and how they end.

Results go to standard output, and everything else to standard error, so that --json can be piped.
The sentences and tables come from `experiments.text`. Here, a private function for each kind of
result puts them in order, and yields one paragraph at a time.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from experiments.cli import comparing
from experiments.cli.lines import wrapped
from experiments.files.output.formats import to_json
from experiments.results.comparison import Comparison
from experiments.results.design import Design
from experiments.results.fit import Fit
from experiments.results.single import Prediction, Replay, Result, Verification
from experiments.runs.public import Presented
from experiments.runs.saving import RUN_FILES, results_folder
from experiments.text import facilities, findings, fits, replays, tables
from experiments.text.assumptions import assumptions
from experiments.text.cases import case_in_words
from experiments.text.labels import method_in_words, total
from experiments.text.notes import notes, of_replay
from experiments.text.terms import choice_terms
from sim import Scenario
from sim.errors import printable

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def destination(
    out: Path | None,
    scenario: Scenario,
    force: bool,
    inputs: Iterable[Path] = (),
    names: Iterable[str] = RUN_FILES,
) -> Iterator[Callable[[Presented], None]]:
    """Yield a function that saves a result to --out, or that does nothing if there is no --out.

    The folder is checked on entry, so that a run is not wasted on one that cannot be written.
    """
    if out is None:
        yield lambda _: None
        return
    with results_folder(out, scenario, inputs, names, force) as stage:
        yield lambda result: stage.write(result.files())


def finish(
    result: Presented, out: Path | None, as_json: bool, passed: bool, verbose: bool = False
) -> NoReturn:
    """Print a result as text or as JSON, and exit with 0 if it `passed`, and otherwise with 1."""
    assert isinstance(result, Result | Comparison)
    if isinstance(result, Design):
        paragraphs = _design(result)
    elif isinstance(result, Fit):
        paragraphs = _fit(result, out)
    elif isinstance(result, Result):
        paragraphs = _run(result)
    else:
        paragraphs = _comparison(result, verbose)
    if as_json:
        print(to_json(result.summary()), end="")
        remarks = assumptions(result) if isinstance(result, Comparison) else _notes(result)
        for note in remarks:
            say_aside(f"qrpsim: {note}")
    else:
        print("\n\n".join(paragraphs))
    if out:
        say_aside(f"Wrote {out}; the figure is {out / result.picture}")
    raise typer.Exit(0 if passed else 1)


def finish_files(message: str, comparisons: Iterable[Comparison]) -> NoReturn:
    """End a command that only writes files. It fails if a comparison behind them did."""
    print(printable(message))
    failed = [comparison for comparison in comparisons if not comparison.passed]
    for comparison in failed:
        for trouble in replays.troubles(comparison, partial(case_in_words, comparison)):
            say_aside(f"{comparison.scenario.name}: {trouble}")
    raise typer.Exit(1 if failed else 0)


def finish_sweep(table: pd.DataFrame, out: Path, as_json: bool) -> NoReturn:
    """Print a sweep's outcome, and exit with 1 if any of its rows failed."""
    errors = table["error"].dropna()
    if as_json:
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        print(to_json({"points": rows, "failed": len(errors)}), end="")
    else:
        print("\n".join(_sweep(table)))
    if len(errors):
        say_aside(f"{len(errors):,} of {len(table):,} rows failed; the first: {errors.iloc[0]}")
    say_aside(f"Wrote {out / 'sweep.csv'}; the figure is {out / 'sweep.png'}")
    raise typer.Exit(1 if len(errors) else 0)


def _run(result: Result) -> Iterator[str]:
    name = printable(result.scenario.name)
    policy = printable(result.policy)
    heading = [f"{name}, policy {policy}. Costs, queues and tolls are in minutes."]
    replay = result.replay if isinstance(result, Verification) else result
    totals = []
    if isinstance(result, Prediction):
        heading.append(wrapped(f"Method: {method_in_words(result.solution)}"))
        totals.append(_totals("Predicted", result))
    if isinstance(replay, Replay):
        trips = replay.trips
        own = ", with your own tolls" if replay.own_tolls else ""
        heading.append(f"Replay: {len(trips.schedule):,} agents on the {trips.engine} engine{own}.")
        totals.append(f"{_totals('Simulated', replay)}, {replay.distance}")
    yield "\n".join(heading)
    if not isinstance(result, Prediction) or result.converged:
        yield str(tables.costs_table(result))
        yield str(tables.places_table(result))
        yield from _facilities(result)
        yield "\n".join(totals)

    if isinstance(result, Verification):
        yield str(tables.checks_table(result))
        yield _verdict(result)
    elif isinstance(result, Prediction) and not result.converged:
        yield wrapped(f"NOT AN EQUILIBRIUM: {result.solution.accuracy.shortfall}.")
    yield from _note_lines(result)


def _facilities(result: Result) -> Iterator[str]:
    if result.has_other_facilities:
        yield str(tables.facilities_table(result))
        sentences = facilities.in_use(result.scenario, result.facility_fields["facilities"])
        yield "\n".join(map(wrapped, sentences))


def _design(design: Design) -> Iterator[str]:
    yield wrapped(f"{design.scenario.name}. {findings.search_in_words(design)}")
    if design.designed.bands:
        yield str(tables.timetable(design.scenario, design.designed))
        yield "\n".join(wrapped(f"- {finding}") for finding in findings.of_design(design))
    yield wrapped(f"Method: {method_in_words(design.solution)}") + f"\n{_verdict(design)}"
    yield from _note_lines(design)


def _fit(fit: Fit, out: Path | None) -> Iterator[str]:
    yield wrapped(f"{fit.scenario.name}. {fits.fit_in_words(fit)}")
    if fit.scenario.observed_speeds:
        yield str(tables.bottlenecks_table(fit.scenario))
        if (jams := fits.jams_table(fit.solution)).rows:
            yield f"{jams}\n{wrapped(fits.HOW_JAMS_ARE_MEASURED)}"
    else:
        yield "With no policy, the queues stand here, in minutes. Hold that against the real road."
        yield str(tables.places_table(fit))
    yield from _facilities(fit)
    if fit.passed:
        verdict = (
            "PASSED: the replays match the fitted model. That is no test against the real road."
        )
    else:
        verdict = _verdict(fit)
    yield wrapped(f"Method: {method_in_words(fit.solution)}") + f"\n{verdict}"
    yield from _note_lines(fit)
    if out is None:
        yield "Add --out DIR to keep the fitted scenario."


def _note_lines(result: Result) -> Iterator[str]:
    lines = [f"Caution: {caution}" for caution in result.cautions]
    lines += [f"Note: {note}" for note in _notes(result)]
    if lines:
        yield "\n".join(map(wrapped, lines))


def _verdict(result: Verification) -> str:
    if result.failures:
        return "\n".join(wrapped(f"FAILED: {failure}.") for failure in result.failures)
    if caution := result.verdict.caution:
        return wrapped(f"PASSED: both replays match the prediction. {caution}")
    return (
        f"PASSED: both replays match the prediction, and {choice_terms(result.scenario).settled}."
    )


def _notes(result: Result) -> list[str]:
    if isinstance(result, Prediction):
        return notes(result.solution)
    assert isinstance(result, Replay)
    return list(of_replay(result.trips))


def _totals(label: str, result: Prediction | Replay) -> str:
    cost = _minutes_and_money(result.scenario, result.social_cost)
    revenue = _minutes_and_money(result.scenario, result.toll_revenue)
    trips = result.solution if isinstance(result, Prediction) else result.trips
    delays = f"worst delay {trips.worst_delay:,.1f}, mean delay {trips.mean_delay:,.1f}"
    return f"{label}: {delays}, social cost {cost}, toll revenue {revenue}"


def _minutes_and_money(scenario: Scenario, minutes: float) -> str:
    text = f"{round(minutes):,}"
    return f"{text} ({total(scenario, minutes, exact=True)})" if scenario.value_of_time else text


def _comparison(comparison: Comparison, verbose: bool) -> Iterator[str]:
    yield comparing.long_form(comparison) if verbose else comparing.short_form(comparison)


def _sweep(table: pd.DataFrame) -> Iterator[str]:
    """Yield a line of counts, and then one for each policy that says how it was solved."""
    varied_keys = list(table.columns[: list(table.columns).index("policy")])
    yield f"{len(table):,} rows, {table['error'].count():,} failed."
    for policy, rows in table.groupby("policy", sort=False):
        if set(rows["method"].dropna()) == {"logit"}:
            solved = len(rows) - rows["error"].count()
            share = "all" if solved == len(rows) else f"{solved:,} of"
            yield f"{printable(str(policy))}: solved by logit at {share} {len(rows):,} points."
            continue
        applies = rows[rows["closed_form_applies"].fillna(False)]
        share = f"{len(applies):,} of {len(rows):,} points"
        line = f"{printable(str(policy))}: the closed form applies at {share}"
        if len(varied_keys) == 1 and 0 < len(applies) < len(rows):
            key = varied_keys[0]
            line += f", with {key} from {applies[key].min()} to {applies[key].max()}"
        yield f"{line}."


def say_aside(message: str) -> None:
    sys.stdout.flush()
    print(printable(message), file=sys.stderr)
