import inspect
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from experiments import InputError, compare, figures, replay, solve, sweep, verify
from experiments.examples import EXAMPLES
from sim import LinearCost
from tests.corridors import compared, corridor, verified

OF_A_RUN = [
    plot
    for plot in map(vars(figures).get, figures.__all__)
    if {"result", "comparison"} & set(inspect.signature(plot).parameters)
]
AWKWARD_NAMES = {"Inner": "$5 ramp_1$", "Middle": "<b>A & B</b>", "flexible": r"_\\frac{$"}


def draw(plot, comparison, *axes):
    whole = "comparison" in inspect.signature(plot).parameters
    return plot(comparison if whole else [*comparison.results.values()][-1], *axes)


@pytest.fixture(scope="module", params=["one ramp", "awkward names", "twenty ramps"])
def comparison(request):
    text = EXAMPLES["three-ramps"].read_text()
    for old, new in AWKWARD_NAMES.items():
        text = text.replace(old, new)
    ramps = np.arange(20)
    scenario = {
        "one ramp": "single-bottleneck",
        "awkward names": tomllib.loads(text),
        "twenty ramps": corridor(
            100 - 5 * ramps, ramps, 50 + 9 * ramps, cost=LinearCost(0.01, 0.01)
        ),
    }[request.param]
    return compare(scenario, ["none", "dso", "ramp-meter:1"], agents=1000, engine="vector")


@pytest.mark.parametrize("plot", OF_A_RUN)
def test_nothing_is_clipped_and_no_legend_lies_over_data(plot, comparison):
    settings = dict(mpl.rcParams)
    figure = draw(plot, comparison)
    figure.draw_without_rendering()
    drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.01)
    assert page.contains(drawn.x0, drawn.y0)
    assert page.contains(drawn.x1, drawn.y1)
    for legend in figure.legends:
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)
    assert dict(mpl.rcParams) == settings


@pytest.mark.parametrize("plot", OF_A_RUN)
def test_each_draws_on_the_users_own_axes(plot):
    comparison = compared("three-ramps", ("none", "dso", "ramp-toll:2"))
    mine = Figure()
    axes = mine.subplots(1, len(draw(plot, comparison).axes))
    assert draw(plot, comparison, axes) is mine
    assert all(ax.has_data() for ax in np.ravel(axes))


def test_the_wrong_number_of_axes_is_refused():
    with pytest.raises(InputError, match="4 panel"):
        figures.plot_verification(verified("three-ramps"), Figure().subplots())


@pytest.mark.parametrize("comparison", ["awkward names"], indirect=True)
def test_names_stay_text(comparison, tmp_path):
    with mpl.rc_context({"svg.fonttype": "none"}):
        figures.save_figure(figures.plot_temporal_sorting(comparison.optimum), tmp_path / "a.svg")
    for name in (">$5 ramp_1$<", ">&lt;b&gt;A &amp; B&lt;/b&gt;<", r">_\frac{$<"):
        assert name in (tmp_path / "a.svg").read_text()


def test_the_dots_are_the_simulation_and_not_the_prediction():
    narrow = corridor([50], [10], [3600])
    queues = verify("single-bottleneck", road=narrow).plot().axes[1]
    line, dots = (max(curve.get_ydata()) for curve in queues.lines)
    assert line == approx(24)
    assert dots == approx(24 + 48 / 5, abs=0.5)


def test_a_million_agents_draw_no_more_than_a_few_thousand_points():
    result = verify("three-ramps", agents=10**6, engine="vector")
    for plot in (figures.plot_verification, figures.plot_trajectories, figures.plot_payments):
        assert sum(len(line.get_xdata()) for ax in plot(result).axes for line in ax.lines) < 10_000


def test_a_figure_says_so_if_it_shows_no_equilibrium():
    unfinished = solve("six-ramps", gap=1e-6, time_limit=1e-6)
    assert "NOT AN EQUILIBRIUM" in " ".join(unfinished.plot().get_suptitle().split())


def test_a_figure_asks_for_the_result_that_it_needs():
    with pytest.raises(InputError, match="verify or replay"):
        figures.plot_trajectories(solve("three-ramps"))
    with pytest.raises(InputError, match="solve or verify"):
        figures.plot_temporal_sorting(replay("three-ramps", solve("three-ramps", agents=9).agents))


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_the_same_figure_gives_the_same_file(tmp_path, suffix, start):
    files = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    for file in files:
        figures.save_figure(figures.plot_window(solve("three-ramps")), file)
    assert files[0].read_bytes() == files[1].read_bytes()
    assert files[0].read_bytes().startswith(start)


def test_a_heat_map_has_the_border_of_the_closed_form():
    ranges = {"schedule_cost.late": [0.5, 0.6, 0.7], "demand_scale": [1, 2]}
    table = sweep("three-ramps", ranges, method="closed-form", replay=False, jobs=1)
    edges = figures.plot_sweep(table).axes[0].collections[1].get_segments()
    assert {edge[0, 0] for edge in edges if edge[0, 0] == edge[1, 0]} == {0, 2}


def test_the_command_writes_the_set(qrpsim):
    assert qrpsim("figures", "single-bottleneck", "--format", "svg", "--out", "a")[0] == 0
    names = {path.name for path in Path("a").iterdir()}
    assert {"queue-replacement.svg", "convergence.svg", "payments-ramp-toll.svg"} < names


def test_a_figure_given_the_wrong_thing_says_what_it_needs():
    comparison = compared("three-ramps", ("none",))
    for plot, given, needs in [
        (figures.plot_policies, comparison.untolled, "the result of compare"),
        (figures.plot_payments, comparison, "solve, verify or replay"),
        (figures.plot_convergence, comparison.untolled, "a list of results"),
        (figures.plot_sweep, comparison, "the table that sweep gives"),
        (figures.plot_sweep, comparison.untolled.costs, "no column 'social_cost_min'"),
        (figures.plot_sweep, comparison.policies, "the varied keys"),
    ]:
        with pytest.raises(InputError, match=needs):
            plot(given)


def test_threads_leave_the_users_settings_as_they_were():
    result = solve("three-ramps")
    with mpl.rc_context({"font.size": 14}), ThreadPoolExecutor(4) as threads:
        settings = dict(mpl.rcParams)
        assert len(list(threads.map(figures.plot_window, [result] * 12))) == 12
        assert dict(mpl.rcParams) == settings
