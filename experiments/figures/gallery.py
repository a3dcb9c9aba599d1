"""The whole set of figures, as `qrpsim figures` writes it."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from experiments import figures
from experiments.figures.picture import check_format, rendered
from experiments.files.output import Stage
from experiments.files.scenario_file import load_scenario
from experiments.runs.compare import run_comparison
from experiments.runs.comparison import Comparison
from experiments.runs.inputs import policy_names
from experiments.runs.pipeline import pipeline
from experiments.runs.results import Verification
from experiments.runs.saving import file_stem
from experiments.runs.settings import Settings
from sim import Scenario
from sim.progress import progress_bar

_AGENTS = (300, 1_000, 3_000, 10_000, 30_000, 100_000)
_NAMES = (
    "queue-replacement", "corridor", "corridor-metered", "schedule-costs", "window",
    "spatial-sorting", "temporal-sorting", "optimum", "arrival-flows", "corridor-qrp",
    "verification", "trajectories", "departure-costs", "convergence", "policies", "winners",
)  # fmt: skip


def write_gallery(
    scenario: Scenario | None, stage: Stage, format: str, settings: Settings, within: str = ""
) -> tuple[int, list[Comparison]]:
    """Draw every figure for `scenario`, or else each for the bundled example that suits it.

    Returns how many there are, and the comparisons behind them.
    """
    check_format(format)
    loaded = scenario or load_scenario("three-ramps")
    policies = _papers_policies(loaded)
    names = [*_NAMES, *(f"payments-{file_stem(policy)}" for policy in policies)]
    stage.claim(f"{within}{name}.{format}" for name in names)
    corridor = single = uneven = run_comparison(loaded, policies, settings)
    if scenario is None:
        full = ("none", "bottleneck-toll", "ramp-meter", "ramp-toll:2")
        single = run_comparison(load_scenario("single-bottleneck"), full[:2], settings)
        uneven = run_comparison(load_scenario("late-penalty"), full, settings)
    drawings = _drawings(single, corridor, uneven, settings)
    with progress_bar(settings.progress, "drawing", "figures", len(drawings)) as bar:
        for name, draw in drawings.items():
            stage.write([(f"{within}{name}.{format}", rendered(draw(), format))])
            bar.update()
    return len(drawings), list(dict.fromkeys([single, corridor, uneven]))


def _papers_policies(scenario: Scenario) -> tuple[str, ...]:
    """Its partial policies are at the outermost ramp, and at the one before it."""
    last = len(scenario.ramps)
    some = [f"{name}:{ramp}" for name in ("prm", "prp") for ramp in (last, max(last - 1, 1))]
    tariffs = [f"tariff:{tariff.name}" for tariff in scenario.tariffs]
    return policy_names(scenario, ["due", "dso", f"pbp:{last}", "rm", "rp", *some, *tariffs])


def _drawings(
    single: Comparison, corridor: Comparison, uneven: Comparison, settings: Settings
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
        "convergence": partial(_convergence, untolled, settings),
        "policies": partial(figures.plot_policies, corridor),
        "winners": partial(figures.plot_winners, uneven),
    }
    if uneven is not corridor:
        drawings["corridor-qrp-fails"] = partial(figures.plot_corridor_qrp, uneven)
    for policy, result in corridor.results.items():
        drawings[f"payments-{file_stem(policy)}"] = partial(figures.plot_payments, result)
    return drawings


def _convergence(result: Verification, settings: Settings) -> Figure:
    solution = result.solution
    replay = partial(pipeline, solution.given, solution.policy, solution=solution)
    sizes = (Settings(settings.options, agents, "vector") for agents in _AGENTS)
    return figures.plot_convergence([replay(size) for size in sizes])
