"""The whole set of figures, as `qrpsim figures` writes it.

Given a scenario, every figure is drawn of it. Given none, each is drawn of the bundled example that
shows it best.
"""

from functools import partial
from typing import NamedTuple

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

_CONVERGENCE_AGENTS = (300, 1_000, 3_000, 10_000, 30_000, 100_000)
_FIGURE_NAMES = (
    "queue-replacement", "corridor", "corridor-metered", "schedule-costs", "window",
    "spatial-sorting", "temporal-sorting", "optimum", "arrival-flows", "corridor-qrp",
    "verification", "trajectories", "departure-costs", "convergence", "policies", "winners",
    "delay-map", "trip-times", "savings", "speed-map", "facilities",
)  # fmt: skip


class _Subjects(NamedTuple):
    """The comparisons that the figures show. With a user's scenario, all six are the same one."""

    single: Comparison  # one bottleneck
    corridor: Comparison  # several ramps
    uneven: Comparison  # a high cost of being late, so that queues and optimal tolls differ
    freeway: Comparison  # a road with exits
    jam: Comparison  # a road with spillback
    parallel: Comparison  # a road with another beside it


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
    stage.claim(f"{within}{name}.{format}" for name in _FIGURE_NAMES)
    policies = _papers_policies(loaded, settings)
    stage.claim(f"{within}payments-{file_stem(policy)}.{format}" for policy in policies)
    corridor = Question(loaded, policies).answer(settings)
    if scenario is None:
        subjects = _bundled_subjects(corridor, settings)
    else:
        subjects = _Subjects(*[corridor] * len(_Subjects._fields))
    drawings = _drawings(subjects, settings)
    left_out = []
    with progress_bar(settings.progress, "drawing", "figures", len(drawings)) as bar:
        for name, draw in drawings.items():
            try:
                picture = rendered(draw(**look._asdict()), format)
                stage.write([(f"{within}{name}.{format}", picture)])
            except NoMeaningError:
                left_out.append(name)
            bar.update()
    if left_out:
        kinds = dict.fromkeys("payments" if "payments" in name else name for name in left_out)
        notice(f"left out, as they have no meaning on this road: {', '.join(kinds)}")
    return len(drawings) - len(left_out), list(dict.fromkeys(subjects))


def _bundled_subjects(corridor: Comparison, settings: Settings) -> _Subjects:
    def compared(example: str, *policies: str) -> Comparison:
        return Question(load_scenario(example), policies).answer(settings)

    return _Subjects(
        single=compared("single-bottleneck", "none", "bottleneck-toll"),
        corridor=corridor,
        uneven=compared("late-penalty", "none", "bottleneck-toll", "ramp-meter", "ramp-toll:2"),
        freeway=compared("exits", "none", "tariff:peak", "ramp-meter:2", "bottleneck-toll"),
        jam=compared("freeway", "none", "tariff:peak"),
        parallel=compared("parallel", "none", "tariff:peak"),
    )


def _papers_policies(scenario: Scenario, settings: Settings) -> tuple[str, ...]:
    """Return the policies of the paper's table; on other roads than the paper's, the usual ones.

    The partial meters and ramp tolls are at the two ramps furthest upstream that have demand, and
    whose bottlenecks have a queue. The partial bottleneck toll is at the queue furthest upstream.
    """
    if not is_papers_corridor(scenario):
        return scenario_and_policies(scenario, None, None)[1]
    untolled = baseline_of(scenario, settings.options)
    queued = [
        place.ramp + 1
        for place, queue in untolled.queues.items()
        if place.kind == "bottleneck" and queue.max() > NOTICEABLE
    ]
    in_use = [number for number in queued if scenario.entering[number - 1]][::-1][:2]
    at_one_ramp = [
        f"{control}:{number}" for control in ("ramp-meter", "ramp-toll") for number in in_use
    ]
    at_one_bottleneck = [f"bottleneck-toll:{queued[-1]}"] if queued else []
    tariffs = [f"tariff:{tariff.name}" for tariff in scenario.tariffs]
    policies = ["none", "bottleneck-toll", *at_one_bottleneck, "ramp-meter", "ramp-toll"]
    return policy_names(scenario, [*policies, *at_one_ramp, *tariffs])


def _drawings(subjects: _Subjects, settings: Settings) -> dict[str, Plot]:
    """Return the function that draws each figure, by the figure's name."""
    single, corridor, uneven, freeway, jam, parallel = subjects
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
    if jam.scenario.road.has_spillback:
        drawings["speed-map"] = partial(figures.plot_speed_map, jam)
    if parallel.has_other_facilities:
        drawings["facilities"] = partial(figures.plot_facilities, parallel)
    return drawings


def _convergence(result: Prediction, settings: Settings, **look: object) -> Figure:
    """Replay one solution with more and more agents, and plot how the errors shrink."""
    solution = result.solution
    replay = partial(pipeline, solution.given, solution.policy, solution=solution)
    sizes = (Settings(settings.options, agents, "vector") for agents in _CONVERGENCE_AGENTS)
    return figures.plot_convergence([replay(size) for size in sizes], **look)
