"""Sentences on which method gave a comparison's answers, and whether the replays confirmed them."""

from collections.abc import Callable, Iterable, Iterator

from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.single import Verification, failures_of
from experiments.results.verdict import Verdict
from experiments.text.cases import in_order
from experiments.text.labels import listing, without_advice

_BASELINE = "the road with no policy"
_MOST_FAILURES = 2  # of one case, in a sentence


def in_short(comparison: Comparison) -> str:
    """Name the methods, and say how many of their predictions the replays confirmed."""
    solved = comparison.solved.values()
    methods = listing(sorted({case.method for case in solved}))
    if not methods:
        return "Nothing was solved."
    if not any(isinstance(case, Verification) for case in solved):
        return f"Method: {methods}. Nothing was replayed."
    confirmed = len(_passed(comparison))
    which = "every prediction" if confirmed == len(solved) else f"{confirmed} of {len(solved)}"
    return f"Method: {methods}. The replays confirmed {which}."


def details(comparison: Comparison, in_keys: bool = True) -> Iterator[str]:
    """Say what a confirmation shows. With `in_keys`, advice may name flags."""
    verdicts = _passed(comparison)
    if not verdicts:
        return
    yield (
        f"Each prediction was replayed twice: agent by agent, and {_second_replay(verdicts)}. A "
        "match tests the calculation. It says nothing of the real road, or of a policy's merits."
    )
    if caution := max(verdicts, key=lambda verdict: verdict.agents_needed or 0).caution:
        yield caution if in_keys else f"{without_advice(caution)}."


def _passed(comparison: Comparison) -> list[Verdict]:
    cases = comparison.solved.values()
    return [case.verdict for case in cases if isinstance(case, Verification) and case.passed]


def _second_replay(verdicts: Iterable[Verdict]) -> str:
    """Say how the finer replay was made: as a fluid, or with fractional vehicles in its place."""
    had_fractional_vehicles = [verdict.stands_in for verdict in verdicts]
    if all(had_fractional_vehicles):
        return "with fractional vehicles"
    if any(had_fractional_vehicles):
        return "as a fluid or with fractional vehicles"
    return "as a fluid"


def troubles(comparison: Comparison, name_of: Callable[[str], str]) -> Iterator[str]:
    """Say why any cases have no answer that can be relied on. Those with one reason share it.

    `name_of` gives the words for a case from its label.
    """
    names: dict[tuple[str, str], list[str]] = {}
    for label in in_order(comparison):
        if found := _trouble(comparison, label):
            names.setdefault(found, []).append(_BASELINE if label == UNTOLLED else name_of(label))
    for (what, why), alike in names.items():
        yield f"{what.format(listing(alike))}: {why}."


def trouble_for_a_reader(comparison: Comparison, label: str) -> str | None:
    """Return the sentence of `troubles` for one case, without the advice that names flags."""
    if not (found := _trouble(comparison, label)):
        return None
    what, why = found
    return f"{what.format(_BASELINE if label == UNTOLLED else 'it')}: {without_advice(why)}."


def _trouble(comparison: Comparison, label: str) -> tuple[str, str] | None:
    """Return what is wrong with a case, with {} for its name, and the reason; None if nothing."""
    case = comparison.with_baseline[label]
    if comparison.has_first_day_alone(label):
        return None
    if isinstance(case, str):
        return "No equilibrium was found for {}", str(case)
    if not case.converged:
        return "No equilibrium was found for {}", str(case.solution.accuracy.shortfall)
    if label in comparison.cases and (failures := failures_of(case)):
        return "The prediction for {} was NOT confirmed", "; ".join(failures[:_MOST_FAILURES])
    return None
