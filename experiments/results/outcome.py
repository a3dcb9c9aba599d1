"""What every result can do: give its summary, and show itself in a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from sim import Scenario


class Outcome(ABC):
    """The base of every result, whether of a single run or of a comparison."""

    @property
    @abstractmethod
    def scenario(self) -> Scenario: ...

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What --json prints."""

    @abstractmethod
    def _glance(self) -> tuple[str, pd.DataFrame]:
        """A line and a small table, for a notebook."""

    @property
    def has_other_facilities(self) -> bool:
        """Whether it has any facility beside the main road to report on."""
        return self.scenario.has_other_facilities

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that the run read, which saving must never replace."""
        return self.scenario.sources

    def _repr_html_(self) -> str:
        line, table = self._glance()
        cells = table.to_html(index=False, float_format="{:,.2f}".format, na_rep="", max_rows=30)
        # A notebook would take a name between two dollar signs for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(line)}</p>{cells}</div>'
