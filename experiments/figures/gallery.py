"""The whole set of figures, as `qrpsim figures` writes it."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from matplotlib.figure import Figure

from experiments import figures
from experiments.comparison import Comparison, file_stem, policy_names
from experiments.figures.style import check_format, save_figure
from experiments.files.output import output_folder
from experiments.files.scenario_file import ScenarioSource, load_scenario
from experiments.results import Verification
from experiments.runs import verify_solution
from sim import Scenario
from sim.progress import progress_bar

Compare: TypeAlias = Callable[[Scenario, tuple[str, ...]], Comparison]

_AGENTS = (300, 1_000, 3_000, 10_000, 30_000, 100_000)


def write_gallery(
    scenario: ScenarioSource | None,
    out: str | PathLike[str],
    format: str,
    compare: Compare,
    progress: bool = False,
) -> tuple[list[Path], list[Comparison]]:
    """Draw every figure for `scenario`, or else each for the bundled example that suits it.

    Returns the files, and the comparisons behind them.
    """
    check_format(format)
    loaded = load_scenario("three-ramps" if scenario is None else scenario)
    with output_folder(out, loaded.sources) as stage:
        corridor = single = uneven = compare(loaded, _papers_policies(loaded))
        if scenario is None:
            single = compare(load_scenario("single-bottleneck"), ("none", "bottleneck-toll"))
            full = ("none", "bottleneck-toll", "ramp-meter", "ramp-toll:2")
            uneven = compare(load_scenario("late-penalty"), full)
        drawings = _drawings(single, corridor, uneven)
        with progress_bar(progress, "drawing", "figures", len(drawings)) as bar:
            for name, draw in drawings.items():
                save_figure(draw(), stage / f"{name}.{format}")
                bar.update()
    files = [Path(out, f"{name}.{format}") for name in drawings]
    return files, list(dict.fromkeys([single, corridor, uneven]))


def _papers_policies(scenario: Scenario) -> tuple[str, ...]:
    """Its partial policies are at the outermost ramp, and at the one before it."""
    last = len(scenario.ramps)
    some = [f"{name}:{ramp}" for name in ("prm", "prp") for ramp in (last, max(last - 1, 1))]
    return policy_names(scenario, ["due", "dso", f"pbp:{last}", "rm", "rp", *some])


def _drawings(
    single: Comparison, corridor: Comparison, uneven: Comparison
) -> dict[str, Callable[[], Figure]]:
    untolled, optimum = corridor.untolled, corridor.optimum
    metered = corridor.results.get("ramp-meter", untolled)
    drawings: dict[str, Callable[[], Figure]] = {
        "queue-replacement": partial(figures.plot_queue_replacement, single),
        "corridor": partial(figures.plot_corridor, untolled),
        "corridor-metered": partial(figures.plot_corridor, metered),
        "schedule-costs": partial(figures.plot_schedule_costs, untolled),
        "window": partial(figures.plot_window, optimum),
        "spatial-sorting": partial(figures.plot_spatial_sorting, optimum),
        "temporal-sorting": partial(figures.plot_temporal_sorting, optimum),
        "optimum": partial(figures.plot_optimum, corridor),
        "arrival-flows": partial(figures.plot_arrival_flows, corridor),
        "corridor-qrp": partial(figures.plot_corridor_qrp, corridor),
        "verification": partial(figures.plot_verification, untolled),
        "trajectories": partial(figures.plot_trajectories, untolled),
        "departure-costs": partial(figures.plot_departure_costs, untolled),
        "convergence": partial(_convergence, untolled),
        "policies": partial(figures.plot_policies, corridor),
        "winners": partial(figures.plot_winners, uneven),
    }
    if uneven is not corridor:
        drawings["corridor-qrp-fails"] = partial(figures.plot_corridor_qrp, uneven)
    for policy, result in corridor.results.items():
        drawings[f"payments-{file_stem(policy)}"] = partial(figures.plot_payments, result)
    return drawings


def _convergence(result: Verification) -> Figure:
    replay = partial(verify_solution, result.solution, result.scenario, engine="vector")
    return figures.plot_convergence([replay(agents, progress=False) for agents in _AGENTS])
