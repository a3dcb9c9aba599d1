"""What the commands print, and how they end."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from experiments.files.output.formats import to_json
from experiments.results.comparison import Comparison
from experiments.results.design import Design
from experiments.results.fit import Fit
from experiments.results.single import Prediction, Replay, Result, Verification
from experiments.runs.public import Presented
from experiments.runs.saving import RUN_FILES, results_folder
from experiments.text import findings, tables
from experiments.text.fits import fit_in_words
from experiments.text.jams import jams_in_words
from experiments.text.labels import method_in_words, total, total_unit
from experiments.text.notes import notes
from experiments.text.terms import choice_terms
from sim import Scenario
from sim.errors import printable
from sim.loading.jams import Waves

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
    """A way to save a result to --out, which has been tried before any work is done."""
    if out is None:
        yield lambda _: None
        return
    with results_folder(out, scenario, inputs, names, force) as stage:
        yield lambda result: stage.write(result.files())


def finish(result: Presented, out: Path | None, as_json: bool, passed: bool) -> NoReturn:
    assert isinstance(result, Result | Comparison)
    if isinstance(result, Design):
        paragraphs = _design(result)
    elif isinstance(result, Fit):
        paragraphs = _fit(result, out)
    else:
        paragraphs = _run(result) if isinstance(result, Result) else _comparison(result)
    if as_json:
        print(to_json(result.summary()), end="")
        for note in (
            findings.assumptions(result) if isinstance(result, Comparison) else _notes(result)
        ):
            _notice(f"qrpsim: {note}")
    else:
        print("\n\n".join(paragraphs))
    if out:
        _notice(f"Wrote {out}; the figure is {out / result.picture}")
    raise typer.Exit(0 if passed else 1)


def finish_files(message: str, comparisons: Iterable[Comparison]) -> NoReturn:
    print(printable(message))
    failed = [comparison for comparison in comparisons if not comparison.passed]
    for comparison in failed:
        for trouble in findings.troubles(comparison):
            _notice(f"{comparison.scenario.name}: {trouble}")
    raise typer.Exit(1 if failed else 0)


def finish_sweep(table: pd.DataFrame, out: Path, as_json: bool) -> NoReturn:
    errors = table["error"].dropna()
    if as_json:
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        print(to_json({"points": rows, "failed": len(errors)}), end="")
    else:
        print("\n".join(_sweep(table)))
    if len(errors):
        _notice(f"{len(errors):,} of {len(table):,} rows failed; the first: {errors.iloc[0]}")
    _notice(f"Wrote {out / 'sweep.csv'}; the figure is {out / 'sweep.png'}")
    raise typer.Exit(1 if len(errors) else 0)


def _run(result: Result) -> Iterator[str]:
    name = printable(result.scenario.name)
    policy = printable(result.policy)
    heading = [f"{name}, policy {policy}. Costs, queues and tolls are in minutes."]
    replay = result.replay if isinstance(result, Verification) else result
    totals = []
    if isinstance(result, Prediction):
        heading.append(_wrapped(f"Method: {method_in_words(result.solution)}"))
        totals.append(_totals("Predicted", result))
    if isinstance(replay, Replay):
        trips, own = replay.trips, ", with your own tolls" if replay.own_tolls else ""
        heading.append(f"Replay: {len(trips.schedule):,} agents on the {trips.engine} engine{own}.")
        totals.append(f"{_totals('Simulated', replay)}, {replay.distance}")
    yield "\n".join(heading)
    if not isinstance(result, Prediction) or result.converged:
        yield from map(str, (tables.costs_table(result), tables.places_table(result)))
        yield "\n".join(totals)

    if isinstance(result, Verification):
        yield str(tables.checks_table(result))
        yield _verdict(result)
    elif isinstance(result, Prediction) and not result.converged:
        yield _wrapped(f"NOT AN EQUILIBRIUM: {result.solution.accuracy.shortfall}.")
    yield from _note_lines(result)


def _design(design: Design) -> Iterator[str]:
    yield _wrapped(f"{design.scenario.name}. {findings.search_in_words(design)}")
    if design.designed.bands:
        yield str(tables.timetable(design.scenario, design.designed))
        yield "\n".join(_wrapped(f"- {finding}") for finding in findings.of_design(design))
    yield _wrapped(f"Method: {method_in_words(design.solution)}") + f"\n{_verdict(design)}"
    yield from _note_lines(design)


def _fit(fit: Fit, out: Path | None) -> Iterator[str]:
    yield _wrapped(f"{fit.scenario.name}. {fit_in_words(fit)}")
    if fit.scenario.observed_speeds:
        yield str(tables.heads_table(fit.scenario))
    else:
        yield "With no policy, the queues stand here, in minutes. Hold that against the real road."
        yield str(tables.places_table(fit))
    verdict = "PASSED: the replays match the fitted model. That is no test against the real road."
    yield _wrapped(f"Method: {method_in_words(fit.solution)}") + (
        f"\n{verdict if fit.passed else _verdict(fit)}"
    )
    yield from _note_lines(fit)
    if out is None:
        yield "Add --out DIR to keep the fitted scenario."


def _note_lines(result: Result) -> Iterator[str]:
    lines = [f"Caution: {caution}" for caution in result.cautions]
    lines += [f"Note: {note}" for note in _notes(result)]
    if lines:
        yield "\n".join(map(_wrapped, lines))


def _verdict(result: Verification) -> str:
    if result.failures:
        return "\n".join(_wrapped(f"FAILED: {failure}.") for failure in result.failures)
    if caution := result.verdict.caution:
        return _wrapped(f"PASSED: both replays match the prediction. {caution}")
    return (
        f"PASSED: both replays match the prediction, and {choice_terms(result.scenario).settled}."
    )


def _notes(result: Result) -> list[str]:
    if isinstance(result, Replay) and result.scenario.jam_density:
        return list(jams_in_words(Waves.of(result.trips)))
    return notes(result.solution) if isinstance(result, Prediction) else []


def _totals(label: str, result: Prediction | Replay) -> str:
    cost, revenue = (
        f"{round(minutes):,}"
        + (f" ({total(result.scenario, minutes)})" if result.scenario.value_of_time else "")
        for minutes in (result.social_cost, result.toll_revenue)
    )
    trips = result.solution if isinstance(result, Prediction) else result.trips
    delays = f"worst delay {trips.worst_delay:,.1f}, mean delay {trips.mean_delay:,.1f}"
    return f"{label}: {delays}, social cost {cost}, toll revenue {revenue}"


def _comparison(comparison: Comparison) -> Iterator[str]:
    scenario = comparison.scenario
    units = f"Totals are in {total_unit(scenario)}; worse off is in vehicles."
    yield f"{printable(scenario.name)}. {units}"
    yield str(tables.policies_table(comparison))
    yield "\n".join(_wrapped(f"- {finding}") for finding in findings.findings(comparison))


def _sweep(table: pd.DataFrame) -> Iterator[str]:
    keys = list(table.columns[: list(table.columns).index("policy")])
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
        if len(keys) == 1 and 0 < len(applies) < len(rows):
            line += f", with {keys[0]} from {applies[keys[0]].min()} to {applies[keys[0]].max()}"
        yield f"{line}."


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent="  ", break_on_hyphens=False)


def _notice(message: str) -> None:
    sys.stdout.flush()
    print(printable(message), file=sys.stderr)
