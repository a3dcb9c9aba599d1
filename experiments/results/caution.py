"""A caution, which limits how far a result's figures can be trusted, and those of a comparison."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# The headline figures that a caution can limit.
SAVING, REVENUE, DELAY = "saving", "revenue", "delay"


@dataclass(frozen=True)
class Caution:
    """One caution, in the three lengths that its readers need.

    Attributes
    ----------
    gist : str
        A few words, which stand beside a number. They have no full stop.
    statement : str
        Whole sentences that say what is doubtful, for someone who has never run qrpsim.
    advice : str
        What to do about it, for the person who runs qrpsim. It may name flags and keys.
    limits : tuple of str
        The headline figures that it bears on most.
    """

    gist: str
    statement: str
    advice: str = ""
    limits: tuple[str, ...] = (SAVING,)

    def __str__(self) -> str:
        return f"{self.statement} {self.advice}".rstrip()


def in_full(cautions: Iterable[Caution]) -> list[str]:
    """Return cautions as the plain sentences that results, summaries and tables hold."""
    return [str(caution) for caution in cautions]


class Cautions(NamedTuple):
    """A comparison's cautions: those `shared` by all its cases, and each case's `own`."""

    shared: Sequence[Caution]
    own: Mapping[str, Sequence[Caution]]

    def of(self, label: str) -> list[Caution]:
        """Return all the cautions that apply to one case."""
        return [*self.own.get(label, ()), *self.shared]
