"""All that is said of a comparison, for tests that look for a sentence in it."""

from experiments.cli.comparing import long_form
from experiments.text.findings import of_case


def findings(comparison):
    """The paragraphs of `compare --verbose`, each on one line, and the report's own sentences."""
    paragraphs = long_form(comparison).replace("\n  ", " ").splitlines()
    for label in comparison.cases.keys() - {"none"}:
        found = of_case(comparison, label)
        paragraphs += [*found.totals, *found.takers, *found.beside, *found.people]
    return paragraphs
