"""Running several policies on one corridor."""

from collections.abc import Iterable
from dataclasses import replace

from analytics import NoEquilibriumError
from analytics.options import Options
from analytics.policy import Control, Policy
from experiments.files.scenario_file import ScenarioSource, load_scenario
from experiments.runs.comparison import ByPolicy, Comparison
from experiments.runs.defaults import GAP, TIME_LIMIT
from experiments.runs.pipeline import pipeline
from experiments.runs.results import Verification
from experiments.runs.settings import Settings
from sim import Scenario
from sim.progress import progress_bar


def compare(
    scenario: ScenarioSource,
    policies: Iterable[str] | None = None,
    *,
    method: str = "auto",
    gap: float = GAP,
    time_limit: float = TIME_LIMIT,
    agents: int | None = None,
    engine: str = "simpy",
    progress: bool = False,
) -> Comparison:
    """Verify several policies. By default: none, the three full ones, and each of the three at
    the outermost ramp alone. `time_limit` is for each."""
    settings = Settings(Options(method, gap, time_limit), agents, engine, progress)
    scenario = load_scenario(scenario)
    return run_comparison(scenario, policy_names(scenario, policies), settings)


def run_comparison(scenario: Scenario, order: tuple[str, ...], settings: Settings) -> Comparison:
    results, errors = {}, {}
    with progress_bar(settings.progress, "comparing", "policies", len(order)) as bar:
        for policy in order:
            try:
                parsed = Policy.of(policy, scenario)
                results[policy] = pipeline(scenario, parsed, settings)
            except NoEquilibriumError as error:
                errors[policy] = str(error)
            bar.update()

    def yardstick(policy: str) -> Verification:
        """It is needed even where the closed form was asked for and does not apply."""
        own = settings
        if settings.options.method == "closed-form":
            own = replace(settings, options=replace(settings.options, method="auto"))
        elif policy in errors:
            raise NoEquilibriumError(errors[policy])
        parsed = Policy.of(policy, scenario)
        return results.get(policy) or pipeline(scenario, parsed, own)

    found = ByPolicy(results, scenario), ByPolicy(errors, scenario)
    return Comparison(yardstick("none"), yardstick("bottleneck-toll"), *found, order)


def policy_names(scenario: Scenario, policies: Iterable[str] | None) -> tuple[str, ...]:
    """The long names, each once."""
    ramps = len(scenario.ramps)
    if policies is None:
        controls = [control.value for control in Control if control is not Control.NONE]
        policies = ["none", *controls, *(f"{control}:{ramps}" for control in controls)]
    elif isinstance(policies, str):
        policies = [policies]
    return tuple(dict.fromkeys(str(Policy.of(policy, scenario)) for policy in policies))
