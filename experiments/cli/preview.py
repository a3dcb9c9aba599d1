"""`fit --dry-run`: read the observations, show what was understood, and stop before the search."""

from pathlib import Path
from typing import TYPE_CHECKING, cast

from experiments.cli.lines import wrapped
from experiments.cli.printing import say_aside
from experiments.files.output.folder import output_folder
from experiments.files.output.formats import to_json
from experiments.files.output.record import PREVIEW, Run
from experiments.runs.observing import Evidence, with_observations
from sim import Scenario
from sim.errors import notice, require
from sim.model.clock import format_period

if TYPE_CHECKING:
    from experiments.figures.picture import Picture

PICTURE = "observed.png"


def preview(
    scenario: Scenario, evidence: Evidence, out: Path | None, force: bool, as_json: bool
) -> None:
    """Print the account of each table, and with `out` draw the readings there."""

    def say(line: str) -> None:
        print(wrapped(line), flush=True)

    scenario, accounts = with_observations(
        scenario.without_growth, evidence, notice if as_json else say
    )
    if as_json:
        print(to_json({"tables": [account.fields() for account in accounts]}), end="")
    else:
        if scenario.observed and (hours := scenario.observations.hours):
            period = format_period(*(scenario.preferred_arrival + time for time in hours))
            say(f"There are {len(scenario.observed):,} travel times to fit, within {period}.")
        say("Nothing was fitted. Run the command without --dry-run to fit the road.")
    if out:
        from experiments.figures.speeds import plot_observed

        require(
            scenario.observed_speeds or scenario.observed_counts,
            "--dry-run draws only the readings of detectors; give --speeds or --counts, or no "
            "--out",
        )
        run = Run.of(PREVIEW, scenario)
        with output_folder(out, run, scenario.sources, [PICTURE], force) as stage:
            stage.write([(PICTURE, cast("Picture", plot_observed(scenario)))])
        say_aside(f"Wrote {out / PICTURE}")
