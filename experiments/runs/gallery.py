"""The whole set of figures, as `qrpsim figures` writes it."""

from functools import partial

from matplotlib.figure import Figure

from analytics.problem.scope import is_papers_corridor
from analytics.solver import baseline_of
from analytics.welfare import NOTICEABLE
from experiments import figures
from experiments.figures.picture import check_format, rendered
from experiments.figures.style import USUAL_LOOK, Look, NoMeaningError, Plot
from experiments.files.output.folder import Stage
from experiments.files.scenario.scenario_file import load_scenario
from experiments.results.single import Prediction
from experiments.runs.compare import Question
from experiments.runs.inputs import policy_names, scenario_and_policies
from experiments.runs.pipeline import pipeline
from experiments.runs.public import Comparison
from experiments.runs.saving import file_stem
from experiments.runs.settings import Settings
from sim import Scenario
from sim.errors import notice
from sim.progress import progress_bar

_AGENTS = (300, 1_000, 3_000, 10_000, 30_000, 100_000)
_ON_EXITS = ("none", "tariff:peak", "ramp-meter:2", "bottleneck-toll")
_NAMES = (
    "queue-replacement", "corridor", "corridor-metered", "schedule-costs", "window",
    "spatial-sorting", "temporal-sorting", "optimum", "arrival-flows", "corridor-qrp",
    "verification", "trajectories", "departure-costs", "convergence", "policies", "winners",
    "delay-map", "trip-times", "savings", "speed-map",
)  # fmt: skip


def write_gallery(
    scenario: Scenario | None,
    stage: Stage,
    format: str,
    settings: Settings,
    within: str = "",
    look: Look = USUAL_LOOK,
) -> tuple[int, list[Comparison]]:
    """Draw every figure that has a meaning for `scenario`, or each for the example that suits it.

    Returns how many there are, and the comparisons behind them.
    """
    check_format(format)
    loaded = scenario or load_scenario("three-ramps")
    stage.claim(f"{within}{name}.{format}" for name in _NAMES)
    policies = _papers_policies(loaded, settings)
    stage.claim(f"{within}payments-{file_stem(policy)}.{format}" for policy in policies)
    corridor = single = uneven = freeway = jam = Question(loaded, policies).answer(settings)
    if scenario is None:
        full = ("none", "bottleneck-toll", "ramp-meter", "ramp-toll:2")
        single = Question(load_scenario("single-bottleneck"), full[:2]).answer(settings)
        uneven = Question(load_scenario("late-penalty"), full).answer(settings)
        freeway = Question(load_scenario("exits"), _ON_EXITS).answer(settings)
        jam = Question(load_scenario("jam"), _ON_EXITS[:2]).answer(settings)
    drawings, left_out = _drawings(single, corridor, uneven, freeway, settings), []
    if jam.scenario.jam_density:
        drawings["speed-map"] = partial(figures.plot_speed_map, jam)
    with progress_bar(settings.progress, "drawing", "figures", len(drawings)) as bar:
        for name, draw in drawings.items():
            try:
                stage.write(
                    [(f"{within}{name}.{format}", rendered(draw(**look._asdict()), format))]
                )
            except NoMeaningError:
                left_out.append(name)
            bar.update()
    if left_out:
        kinds = dict.fromkeys("payments" if "payments" in name else name for name in left_out)
        notice(f"left out, as they have no meaning on this road: {', '.join(kinds)}")
    return len(drawings) - len(left_out), list(
        dict.fromkeys([single, corridor, uneven, freeway, jam])
    )


def _papers_policies(scenario: Scenario, settings: Settings) -> tuple[str, ...]:
    """Its partial policies are at the two outermost ramps whose bottlenecks have a queue."""
    if not is_papers_corridor(scenario):
        return scenario_and_policies(scenario, None, None)[1]
    untolled = baseline_of(scenario, settings.options)
    queued = [
        place.ramp + 1
        for place, queue in untolled.queues.items()
        if place.kind == "bottleneck" and queue.max() > NOTICEABLE
    ]
    in_use = [number for number in queued if scenario.entering[number - 1]][::-1][:2]
    some = [f"{name}:{number}" for name in ("prm", "prp") for number in in_use]
    tariffs = [f"tariff:{tariff.name}" for tariff in scenario.tariffs]
    partial_toll = [f"pbp:{number}" for number in queued[-1:]]
    return policy_names(scenario, ["due", "dso", *partial_toll, "rm", "rp", *some, *tariffs])


def _drawings(
    single: Comparison,
    corridor: Comparison,
    uneven: Comparison,
    freeway: Comparison,
    settings: Settings,
) -> dict[str, Plot]:
    untolled, optimum = corridor.untolled, corridor.optimum
    metered = next((result for result in corridor.results.values() if result.controls.meters), None)
    drawings: dict[str, Plot] = {
        "queue-replacement": partial(figures.plot_queue_replacement, single),
        "corridor": partial(figures.plot_corridor, untolled),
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
        "delay-map": partial(figures.plot_delay_map, freeway),
        "trip-times": partial(figures.plot_trip_times, freeway),
        "savings": partial(figures.plot_savings, freeway),
    }
    if metered:
        drawings["corridor-metered"] = partial(figures.plot_corridor, metered)
    if uneven is not corridor:
        drawings["corridor-qrp-fails"] = partial(figures.plot_corridor_qrp, uneven)
    for policy, result in corridor.results.items():
        drawings[f"payments-{file_stem(policy)}"] = partial(figures.plot_payments, result)
    return drawings


def _convergence(result: Prediction, settings: Settings, **look: object) -> Figure:
    solution = result.solution
    replay = partial(pipeline, solution.given, solution.policy, solution=solution)
    sizes = (Settings(settings.options, agents, "vector") for agents in _AGENTS)
    return figures.plot_convergence([replay(size) for size in sizes], **look)
