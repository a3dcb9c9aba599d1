"""What `compare` prints: a short form that fits on one screen, and with --verbose all the rest.

Both begin with the table of `experiments.text.ranking`. The sentences under it add to that table,
and do not repeat it.
"""

import textwrap
from collections.abc import Callable, Iterator
from typing import NamedTuple

from experiments.cli.lines import WIDTH, wrapped
from experiments.results.caution import SAVING, Caution
from experiments.results.comparison import Comparison
from experiments.text import findings, fits, ranking, replays, tables, theory, today
from experiments.text.assumptions import assumptions
from experiments.text.cases import has_policies, numbers, what_it_is
from experiments.text.labels import listing
from experiments.text.outcomes import NOBODY_LOSES
from experiments.text.ranking import Row
from experiments.text.tables import TextTable
from sim.errors import printable

_SCREEN = 30  # lines, for up to three proposals
_LINES_FOR_ONE_MORE = 3  # a row of the table, and two lines of text
_NARROWEST_NAME = 24  # letters, in the table


class _Length(NamedTuple):
    """How much the short form says: the lines for each proposal, and the words for a caution."""

    lines: int
    wording: Callable[[Caution], str]


def _statement(caution: Caution) -> str:
    return caution.statement


def _gist(caution: Caution) -> str:
    return f"{caution.gist}."


_LENGTHS = _Length(2, str), _Length(2, _statement), _Length(2, _gist), _Length(1, _gist)


def short_form(comparison: Comparison) -> str:
    """Return the fullest account that fits on a screen, or else the shortest that there is."""
    rows = ranking.rows(comparison)
    most_lines = _SCREEN + _LINES_FOR_ONE_MORE * max(len(rows[1:]) - 3, 0)
    table, names = _table(comparison, rows)
    found = {row.label: _beyond_the_table(comparison, row.label) for row in rows[1:]}
    for length in _LENGTHS:
        lines = [
            _in_brief(row, names[row.label], found[row.label], length.lines) for row in rows[1:]
        ]
        cautions = _cautions(comparison, rows, length.wording)
        more = "the cautions in full" if cautions and length.wording is not str else "the rest"
        closing = [
            *_principle(comparison),
            f"{replays.in_short(comparison)} --verbose gives {more}.",
        ]
        if any(fits.changes_of_order(comparison)):
            lines.append("The ranking changes under other assumptions.")
        text = _joined(
            _opening(comparison),
            [table],
            lines,
            _troubles(comparison),
            cautions,
            list(map(wrapped, closing)),
        )
        if len(text.splitlines()) <= most_lines:
            break
    return text


def long_form(comparison: Comparison) -> str:
    """Return every finding, table, caution and note."""
    rows = ranking.rows(comparison)
    table, names = _table(comparison, rows)
    details = [tables.methods_table(comparison)]
    if comparison.has_managed_lanes:
        details.append(tables.lanes_table(comparison))
    if comparison.has_unlike_groups:
        details.append(tables.groups_table(comparison))
    road_today = _bullets(list(today.details(comparison)))
    notes = [*fits.on_ranges(comparison), *assumptions(comparison), *_principle(comparison)]
    if has_policies(comparison):
        if comparison.scenario.logit_scale:
            notes.append(theory.on_the_principle(comparison))
        notes += theory.on_bottlenecks(comparison)
    return _joined(
        _opening(comparison),
        [table],
        [_in_full(comparison, row, names[row.label]) for row in rows[1:]],
        _troubles(comparison),
        _cautions(comparison, rows, str),
        ["With no policy:", *road_today] if road_today else [],
        *([str(detail)] for detail in details if detail.rows),
        _bullets([*notes, *replays.details(comparison)]),
    )


def _joined(*paragraphs: list[str]) -> str:
    """Put a blank line between the paragraphs, each of which is a list of lines, or is empty."""
    return "\n\n".join(filter(None, ("\n".join(filter(None, lines)) for lines in paragraphs)))


def _bullets(sentences: list[str]) -> list[str]:
    return [wrapped(f"- {sentence}") for sentence in sentences]


def _opening(comparison: Comparison) -> list[str]:
    road_today = today.in_a_sentence(comparison, with_delay=False)
    units = f"{ranking.units(comparison)} “Worse off” counts vehicles."
    return [wrapped(f"{comparison.scenario.name}. {road_today} {units}")]


def _table(comparison: Comparison, rows: list[Row]) -> tuple[str, dict[str, str]]:
    """Return the table, and each case's name as the table shows it, by label.

    A policy goes by the label that --policy takes. A name is cut if two lines cannot hold it.
    """
    figures = [_figures(comparison, row, any(each.saving_range for each in rows)) for row in rows]
    indent = " " * len(f"#{rows[-1].number} ")
    taken = len(str(TextTable.of(figures, labels=0)).splitlines()[0]) + len(indent) + 2
    width = max(WIDTH - taken, _NARROWEST_NAME)
    names, lines = {}, []
    for row, cells in zip(rows, figures, strict=True):
        name = row.title if row.label in comparison.roads else printable(row.label)
        first, *rest = textwrap.wrap(name, width, max_lines=2, placeholder=" ...") or [""]
        names[row.label] = " ".join([first, *rest])
        number = f"#{row.number} " if row.number else ""
        lines.append({"Proposal": number.ljust(len(indent)) + first} | cells)
        lines += [dict.fromkeys(cells, "") | {"Proposal": indent + line} for line in rest]
    return str(TextTable.of(lines, labels=1)), names


def _figures(comparison: Comparison, row: Row, has_ranges: bool) -> dict[str, str]:
    cells = {}
    for key, heading in ranking.headings(comparison).items():
        cells[heading] = row.cells.get(key, "-")
        if key == SAVING:
            cells[heading] = f"{row.cells.get(key, '')} {row.status}".strip() or "-"
            if has_ranges:
                cells["Range"] = row.saving_range or "-"
    return cells


def _lead(row: Row, shown_name: str) -> list[str]:
    """Return the start of a case's lines: its number, and its title unless the table has that."""
    return [f"#{row.number}"] + ([] if shown_name == row.title else [f"{row.title}."])


def _beyond_the_table(comparison: Comparison, label: str) -> findings.Findings:
    """Return the findings on a case, without those whose figures the table has."""
    found = findings.of_case(comparison, label)
    # The table counts those who are diverted, which is the traffic of a lone parallel road.
    beside = comparison.roads.get(label, comparison.scenario).facilities[1:]
    is_in_the_table = len(beside) == 1 and not comparison.has_managed_lanes
    return found._replace(
        first_day=[] if comparison.has_first_day_alone(label) else found.first_day,
        takers=[] if is_in_the_table else found.takers,
        people=[sentence for sentence in found.people if sentence != NOBODY_LOSES],
    )


def _in_brief(row: Row, shown_name: str, found: findings.Findings, most_lines: int) -> str:
    """Return what must be said of a case, and then each other finding that there is space for."""
    lead = _lead(row, shown_name)
    said = [*lead, *found.essentials, *found.first_day]
    for sentence in [*found.effects[:2], *found.takers, *found.people[:1], *found.effects[2:]]:
        if len(wrapped(" ".join([*said, sentence])).splitlines()) <= most_lines:
            said.append(sentence)
    return wrapped(" ".join(said)) if len(said) > 1 else ""


def _in_full(comparison: Comparison, row: Row, shown_name: str) -> str:
    found = _beyond_the_table(comparison, row.label)
    said = _lead(row, shown_name)
    if row.label in comparison.roads:
        said += what_it_is(comparison, row.label)
    said += [*found.essentials, *found.first_day, *found.effects]
    # With managed lanes, a table has the figures of every facility.
    said += found.lanes if comparison.has_managed_lanes else [*found.takers, *found.beside]
    said += found.people
    return wrapped(" ".join(said)) if len(said) > 1 else ""


def _troubles(comparison: Comparison) -> list[str]:
    number = numbers(comparison)
    return list(map(wrapped, replays.troubles(comparison, lambda label: f"#{number[label]}")))


def _cautions(
    comparison: Comparison, rows: list[Row], wording: Callable[[Caution], str]
) -> list[str]:
    """Return a paragraph for each caution, with the proposals that it is on.

    Gists are so short that all those on the same proposals share a paragraph.
    """
    marked: dict[Caution, list[str]] = {caution: [] for caution in comparison.all_cautions.shared}
    for row in rows:
        for caution in row.cautions:
            marked.setdefault(caution, []).append(f"#{row.number}")
    by_subject: dict[str, list[str]] = {}
    for caution, proposals in marked.items():
        subject = f"Caution on {listing(proposals)}" if proposals else "Caution"
        by_subject.setdefault(subject, []).append(wording(caution))
    if wording is _gist:
        by_subject = {subject: [" ".join(gists)] for subject, gists in by_subject.items()}
    return [wrapped(f"{subject}: {text}") for subject in by_subject for text in by_subject[subject]]


def _principle(comparison: Comparison) -> Iterator[str]:
    """Say whether the QRP holds, for the commuters of whom the paper speaks."""
    if not comparison.scenario.logit_scale:
        yield theory.on_the_principle(comparison)
