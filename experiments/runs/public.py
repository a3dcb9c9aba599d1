"""The results as users get them: the plain records, with `plot`, `save` and their cautions.

The records of `experiments.results` may not import the figures or the text, which are built on
them. Each class here joins one record to those, under the record's own name and docstring.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, ClassVar, cast

from analytics.problem.meters import meters_of
from analytics.problem.policy import Policy
from experiments.files.scenario.scenario_file import to_toml
from experiments.results import comparison, design, fit, single
from experiments.results.caution import in_full
from experiments.results.outcome import Outcome
from experiments.runs import saving
from experiments.text import cautions
from sim.model.controls import preset_meters
from sim.model.saved_meters import with_meters_as_bands

if TYPE_CHECKING:
    from analytics import Solution
    from experiments.figures.picture import Picture
    from experiments.files.output.formats import Content
    from experiments.results.verdict import Verdict
    from sim.arrays import Floats


class Presented(Outcome):
    """A result that can be plotted and saved.

    `picture` is the file name of its main figure, and `_plot` names the function of
    `experiments.figures` that draws it. A subclass lists its files in `_names`.
    """

    picture: ClassVar[str] = "verification.png"
    _plot: ClassVar[str] = "plot_verification"

    def __init_subclass__(cls) -> None:
        cls.__doc__ = cls.__bases__[0].__doc__

    def plot(
        self, *, width: float | None = None, title: bool = True, minutes: bool = False
    ) -> Picture:
        """The result's main figure. A notebook shows it; in a script, call its `show()`.

        For a paper, give a `width` in inches, no `title`, and `minutes` in place of clock times.
        """
        from experiments import figures  # Matplotlib is slow to load

        drawn: Picture = getattr(figures, self._plot)(
            self, width=width, title=title, minutes=minutes
        )
        return drawn

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write the files of --out: all of them, or none. With `force`, over your own too."""
        with saving.results_folder(folder, self.scenario, self.inputs, force=force) as stage:
            stage.write(self.files())

    def files(self) -> Iterator[tuple[str, Content]]:
        """The name and the content of each file of --out."""
        yield from ((name, self._content(name)) for name in self._names())
        yield from self._facility_files()

    def _facility_files(self) -> Iterator[tuple[str, Content]]:
        assert isinstance(self, single.Result | comparison.Comparison)
        if self.has_other_facilities and len(self.facilities_by_time):
            from experiments.figures import plot_facilities

            table, figure = saving.FACILITY_FILES
            yield table, self.facilities_by_time
            yield figure, cast("Picture", plot_facilities(self))

    def _names(self) -> tuple[str, ...]:
        return saving.RUN_FILES

    def _content(self, name: str) -> Content:
        """Return what one file holds. A table is the member of its name: queues.csv is `queues`."""
        stem, _, suffix = name.partition(".")
        match suffix:
            case "json":
                return self.summary()
            case "toml":
                return to_toml(self.scenario)
            case "png":
                return self.plot()
        return cast("Content", getattr(self, stem))


class Prediction(single.Prediction, Presented):
    @cached_property
    def cautions(self) -> list[str]:
        return in_full(cautions.of_solution(self._found))


class Replay(single.Replay, Presented):
    @cached_property
    def cautions(self) -> list[str]:
        return in_full(cautions.of_replay(self.trips))

    def _names(self) -> tuple[str, ...]:
        """Add meters.csv if some meter's rate can change. A fixed rate is in the summary."""
        meters = preset_meters(self.scenario.road, self.controls).values()
        can_change = self.controls.responsive or any(meter.times for meter in meters)
        return (*saving.RUN_FILES, "meters.csv") if can_change else saving.RUN_FILES

    def _content(self, name: str) -> Content:
        """The saved scenario has the meters' changes as capacity bands, so it replays alike."""
        if name != "scenario.toml" or not self.controls.timetables:
            return super()._content(name)
        planned = meters_of(self.scenario, Policy.of(self.policy, self.scenario))
        span = self.trips.schedule.departure.min(), self.trips.arrival.max()
        return to_toml(with_meters_as_bands(self.scenario, self.controls, planned, *span))


class Verification(single.Verification, Prediction):
    @property
    def _parts(self) -> tuple[Solution, int | None, single.Replay, Floats, Verdict]:
        """Its fields in order, which are also the first fields of a Design and of a Fit."""
        return self._found, self._agent_count, self.replay, self.predicted_arrival, self.verdict


class Design(design.Design, Verification):
    picture = "tariff.png"
    _plot = "plot_design"

    @cached_property
    def cautions(self) -> list[str]:
        on_its_saving = [cautions.OTHER_FITS] if self.scenario.observed_speeds else []
        return in_full([*cautions.of_solution(self._found), *on_its_saving])

    def _names(self) -> tuple[str, ...]:
        return saving.DESIGN_FILES

    def _content(self, name: str) -> Content:
        if name != Verification.picture:
            return super()._content(name)
        return Verification(*self._parts).plot()


class Fit(fit.Fit, Verification):
    picture = "fit.png"
    _plot = "plot_fit"

    @cached_property
    def cautions(self) -> list[str]:
        diverting = cautions.on_diversion_in_fit(self.scenario)
        return in_full([*self.doubts, *diverting, *cautions.of_run(self._found)])

    def _names(self) -> tuple[str, ...]:
        return saving.FIT_FILES

    def _content(self, name: str) -> Content:
        return self.times if name == "fit.csv" else super()._content(name)


class Comparison(comparison.Comparison, Presented):
    picture = "policies.png"
    _plot = "plot_policies"

    def _names(self) -> tuple[str, ...]:
        return saving.comparison_names(self.cases)

    def files(self) -> Iterator[tuple[str, Content]]:
        """Yield the comparison's own files, and then a folder for each case that was solved."""
        yield from super().files()
        for label, result in self.solved.items():
            assert isinstance(result, Presented)
            yield from (
                (f"{saving.file_stem(label)}/{name}", part) for name, part in result.files()
            )
