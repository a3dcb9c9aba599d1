"""The result of `design`: the verification of the best tariff found, and what it saves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from analytics import Solution, welfare
from experiments.files.scenario.tariff_keys import band_row
from experiments.results import gains
from experiments.results.single import Verification
from experiments.results.summary import Fields
from sim.model.tariff import Tariff

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Design(Verification):
    """What `design` gives: the best tariff found, as a Verification of it.

    Attributes
    ----------
    tariff : DataFrame
        A row for each period with a charge, in the form that `tolls=` takes. The result's
        `scenario` includes this tariff, and its `policy` names it.
    saving : float
        The fall in social cost, in vehicle-minutes.
    share_of_best_gain : float or None
        Its saving as a share of the optimum's.
    trials : int
        How many tariffs were tried.
    stopped : str or None
        What cut the search short, if anything did.
    """

    untolled: Solution
    optimum: Solution
    trials: int
    stopped: str | None

    @property
    def saving(self) -> float:
        return welfare.saving(self.untolled, self.solution)

    @property
    def share_of_best_gain(self) -> float | None:
        """None if even the optimum saves nothing."""
        best_saving = welfare.saving(self.untolled, self.optimum)
        return self.saving / best_saving if best_saving else None

    @cached_property
    def changes(self) -> welfare.Changes:
        return welfare.Changes.of(self.untolled, self.solution)

    @property
    def designed(self) -> Tariff:
        """The tariff that the search found."""
        return self.scenario.tariff(self.solution.policy.tariffs[0])

    @cached_property
    def tariff(self) -> pd.DataFrame:
        """A row a band, as in tariff.csv. `tolls=` takes it."""
        import pandas as pd

        charge = "amount" if self.scenario.value_of_time else "toll_min"
        return pd.DataFrame(self._bands(), columns=["place", "ramp", "from", "to", charge])

    def summary(self) -> Fields:
        search = {"trials": self.trials, "finished": not self.stopped, "stopped": self.stopped}
        measured = gains.against(self.solution, self.changes, self.optimum)
        return super().summary() | measured | {"tariff": self._bands(), "search": search}

    def _bands(self) -> list[Fields]:
        return [band_row(band) for band in self.designed.bands]

    def _glance(self) -> tuple[str, pd.DataFrame]:
        line, _ = super()._glance()
        return f"{line} The best tariff found saves {self.saving:,.0f}.", self.tariff
