"""What every result can do: give its summary, show itself, and be saved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.runs.saving import results_folder

if TYPE_CHECKING:
    import pandas as pd

    from experiments.figures.picture import Picture
    from experiments.files.formats import Content
    from sim import Scenario


class Outcome(ABC):
    @property
    @abstractmethod
    def scenario(self) -> Scenario: ...

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What --json prints."""

    @abstractmethod
    def files(self) -> Iterator[tuple[str, Content]]:
        """The name and the content of each file of --out."""

    @abstractmethod
    def _glance(self) -> tuple[str, pd.DataFrame]:
        """A line and a small table, for a notebook."""

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that the run read, which saving must never replace."""
        return self.scenario.sources

    def plot(
        self, *, width: float | None = None, title: bool = True, minutes: bool = False
    ) -> Picture:
        """The result's main figure. A notebook shows it; in a script, call its `show()`.

        For a paper, give a `width` in inches, no `title`, and `minutes` in place of clock times.
        """
        from experiments.figures import Look, plot_outcome

        return plot_outcome(self, Look(width, title, minutes))

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write the files of --out: all of them, or none. With `force`, over your own too."""
        with results_folder(folder, self.scenario, self.inputs, force=force) as stage:
            stage.write(self.files())

    def _repr_html_(self) -> str:
        line, table = self._glance()
        cells = table.to_html(index=False, float_format="{:,.2f}".format, na_rep="", max_rows=30)
        # A notebook would take a name between two dollar signs for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(line)}</p>{cells}</div>'
