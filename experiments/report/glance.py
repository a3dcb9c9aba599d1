"""The report's first screen: the ranked table, with a bar for each saving and marks for cautions.

The chart is the table's second column, and is drawn by the style sheet. So it has the table's
order, and its labels are text that can wrap. A bar's place is in per cent of that column's width.
"""

from collections.abc import Iterable
from typing import NamedTuple

from experiments.results.caution import Caution
from experiments.results.comparison import Comparison
from experiments.text import ranking
from experiments.text.labels import listing
from experiments.text.ranking import Row

_MOST_GISTS = 3  # on the same figures


class Span(NamedTuple):
    left: float
    width: float


class Line(NamedTuple):
    """A row of the table, with its `bar` and its `range` in the chart, if it has them.

    `losers` says who would be worse off, and `small_print` has the words under each figure.
    """

    row: Row
    bar: Span | None
    range: Span | None
    is_loss: bool
    losers: str
    small_print: dict[str, list[str]]


class Glance(NamedTuple):
    """The first screen. `zero` is where the bars start."""

    headings: dict[str, str]
    lines: list[Line]
    zero: float

    @classmethod
    def of(cls, comparison: Comparison) -> "Glance":
        rows = ranking.rows(comparison)
        entries = [comparison.entries[row.label] for row in rows]
        savings = [entry.get("saving_min") or 0 for entry in entries]
        ends = [end for entry in entries for end in entry.get("saving_range_min") or ()]
        least, greatest = min(0, *savings, *ends), max(0, *savings, *ends)

        def span(one: float, other: float) -> Span:
            per_cent = 100 / (greatest - least or 1)
            left, width = min(one, other) - least, abs(one - other)
            return Span(round(per_cent * left, 2), round(per_cent * width, 2))

        lines = []
        for row, entry, saving in zip(rows, entries, savings, strict=True):
            changes = comparison.changes.get(row.label) if row.number else None
            lines.append(
                Line(
                    row,
                    span(0, saving) if saving else None,
                    span(*entry["saving_range_min"]) if row.saving_range else None,
                    saving < 0,
                    ranking.who_loses(entry, changes) if changes else "",
                    ranking.small_print(comparison, row),
                )
            )
        headings = ranking.headings(comparison) | {ranking.WORSE_OFF: "Who loses"}
        return cls(headings, lines, zero=span(0, 0).left)

    def gists(self, cautions: Iterable[Caution]) -> dict[str, str]:
        """Return the gists of some cautions, under the headings of the figures that they limit."""
        by_figures: dict[str, list[str]] = {}
        for caution in cautions:
            figures = listing(self.headings[key].lower() for key in caution.limits)
            by_figures.setdefault(figures, []).append(f"{caution.gist}.")
        return {figures: _first_few(gists) for figures, gists in by_figures.items()}


def _first_few(gists: list[str]) -> str:
    shown = list(dict.fromkeys(gists))
    if (left_out := len(shown) - _MOST_GISTS) > 1:
        shown = [*shown[:_MOST_GISTS], f"See {left_out} more cautions below."]
    return " ".join(shown)
