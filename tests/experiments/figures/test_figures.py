import inspect
import re
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from analytics.problem.options import Options
from experiments import InputError, compare, figures, fit, replay, solve, sweep, vary, verify
from experiments.examples import EXAMPLES
from experiments.figures.agents import _paths
from experiments.figures.style import styled
from experiments.runs.gallery import _papers_policies
from experiments.runs.settings import Settings
from sim import LinearCost
from tests.corridors import compared, corridor, verified

pytestmark = pytest.mark.slow

OF_A_RUN = [
    plot
    for plot in map(vars(figures).get, figures.__all__)
    if {"result", "comparison"} & set(inspect.signature(plot).parameters)
    # These two need a jam density, and another facility.
    and plot not in (figures.plot_speed_map, figures.plot_facilities)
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
    panels = [ax for ax in draw(plot, comparison).axes if ax.get_label() != "<colorbar>"]
    axes = mine.subplots(1, len(panels))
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


def test_threads_take_turns_and_leave_the_users_settings_as_they_were():
    inside, first_has_left = threading.Event(), threading.Event()

    def second():
        with styled():
            inside.set()
            first_has_left.wait()
            return mpl.rcParams["font.size"]

    with mpl.rc_context({"font.size": 14}), ThreadPoolExecutor(1) as threads:
        with styled():
            size = threads.submit(second)
            inside.wait(0.3)  # in vain, unless it can come in out of turn
        first_has_left.set()
        assert (size.result(), mpl.rcParams["font.size"]) == (9, 14)


def texts(figure):
    figure.draw_without_rendering()
    found = (text.get_text() for text in figure.findobj(mpl.text.Text) if text.get_visible())
    return " ".join(" ".join(found).split())


def test_a_policys_bar_is_its_social_cost():
    comparison = compared("peak-tariff", ("dso", "tariff:peak"))
    bars = figures.plot_policies(comparison).axes[0].containers
    ends = [bar[-1].get_x() + bar[-1].get_width() for bar in bars if len(bar) > 1]
    assert ends == approx(np.array([156_750.8, 111_132.4, 143_915.9]) * 20 / 60, abs=0.1)
    assert min(bar[0].get_x() for bar in bars if len(bar) == 1) > max(ends)


def test_empty_panels_are_left_out_and_named_unless_axes_are_given_for_them():
    comparison = compare(corridor([60, 200], [5, 10], [1200, 1200]), ["none", "dso", "pbp:2"])
    figure = figures.plot_corridor_qrp(comparison)
    assert len(figure.axes) == 1
    assert "neither a queue nor a toll after ramp 2" in texts(figure)
    assert "Nobody's cost changes with" in texts(figures.plot_winners(comparison))
    for plot in (figures.plot_corridor_qrp, figures.plot_winners):
        assert all(ax.has_data() for ax in plot(comparison, Figure().subplots(2)).axes)


def test_a_toll_is_said_to_replace_a_queue_only_where_it_does():
    holds, fails = (compared(name, ("none", "dso")) for name in ("three-ramps", "late-penalty"))
    assert "replaces it" in texts(figures.plot_queue_replacement(holds))
    assert "replaces" not in texts(figures.plot_queue_replacement(fails))


def test_a_toll_policy_shows_its_tolls_and_no_queue():
    result = compared("three-ramps", ("none", "dso")).optimum
    panel = result.plot().axes[1]
    assert panel.get_title("left") == "Tolls"
    assert panel.dataLim.ymax == approx(7.08, abs=0.01)
    assert "Mainline queue" not in texts(figures.plot_trajectories(result))
    assert "Mainline queue" in texts(figures.plot_trajectories(verified("three-ramps")))


def test_a_sweep_shows_the_saving_in_words():
    table = sweep("single-bottleneck", {"schedule_cost.late": [2, 3]}, ["none", "dso"], jobs=1)
    figure = figures.plot_sweep(table)
    assert figure.axes[0].lines[2].get_ydata()[0] == approx(100 * 43_200 / 122_400)
    for words in ("Penalty for a minute late", "Bottleneck tolls everywhere", "Saving"):
        assert words in texts(figure)


@pytest.mark.parametrize(
    "plot", [figures.plot_corridor, figures.plot_payments, figures.plot_winners]
)
def test_a_long_name_is_not_cut_where_there_is_room(plot):
    name = "State Route 85 northbound connector (east), exit 103"
    scenario = tomllib.loads(EXAMPLES["late-penalty"].read_text().replace("Inner", name))
    assert name in texts(draw(plot, compare(scenario, ["dso"], engine="vector")))


def test_a_panel_with_no_winner_or_loser_says_so():
    figure = figures.plot_winners(compared("single-bottleneck", ("none", "dso")))
    assert "Nobody's cost changes" in texts(figure)


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    return [label for at, label in ticks if low <= at <= high and label.get_text()]


@pytest.mark.parametrize("plot", OF_A_RUN)
def test_each_fits_one_column_of_a_paper(plot):
    comparison = compared("three-ramps", ("none", "dso", "ramp-toll:2"))
    figure = draw(partial(plot, width=3.4, title=False), comparison)
    figure.draw_without_rendering()
    assert figure.get_figwidth() == 3.4
    assert figure.get_suptitle() == ""
    drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.01)
    assert page.contains(drawn.x0, drawn.y0)
    assert page.contains(drawn.x1, drawn.y1)
    for ax in figure.axes:
        boxes = [label.get_window_extent() for label in tick_labels(ax.xaxis)]
        assert not any(left.overlaps(right) for left, right in pairwise(boxes))
    for legend in figure.legends:
        assert legend.get_window_extent().height < 0.25 * figure.bbox.height


def test_minutes_can_stand_for_clock_times():
    result = verified("three-ramps")
    assert "08:30" in texts(result.plot())
    assert not re.search(r"\d\d:\d\d", texts(result.plot(minutes=True)))


def test_a_warning_outlives_the_title():
    unfinished = solve("six-ramps", gap=1e-6, time_limit=1e-6)
    assert unfinished.plot(title=False).get_suptitle() == "NOT AN EQUILIBRIUM"


def test_the_heat_maps_share_a_scale_and_show_the_simulated_queues():
    comparison = compared("exits", ("none", "tariff:peak"))
    figure = figures.plot_delay_map(comparison)
    meshes = [ax.collections[0] for ax in figure.axes[:2]]
    assert meshes[0].get_clim() == meshes[1].get_clim()
    names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    for mesh, result in zip(meshes, comparison.results.values(), strict=True):
        queue = result.queues.query("place == 'bottleneck' and ramp == 2")
        worst = queue.loc[queue["delay_min"].idxmax()]
        row, edges = mesh.get_array()[names.index("Mill Lane")], mesh.get_coordinates()[0, 1:, 0]
        assert row.max() == approx(worst["delay_min"], abs=0.2)
        assert np.interp(worst["time_min"], edges, row) == approx(row.max(), abs=0.3)


def test_the_trips_time_has_a_line_a_policy_and_the_observations():
    result = fit("exits", delay=14, at="07:45", agents=100)
    comparison = compare(result.scenario, ["none", "dso"], replay=False)
    untolled, optimum, dot = (
        np.max(line.get_ydata()) for line in figures.plot_trip_times(comparison).axes[0].lines
    )
    assert (untolled, optimum, dot) == approx((18 + 14, 18, 18 + 14), abs=0.1)
    assert "Observed" in texts(result.plot())


def test_a_figure_with_no_meaning_says_so_and_the_command_leaves_it_out(qrpsim):
    with pytest.raises(InputError, match="no meaning"):
        figures.plot_temporal_sorting(verified("exits"))
    status, _, notices = qrpsim("figures", "exits", "--format", "svg", "--agents", 2000)
    assert status == 0
    assert re.search("left out.*temporal-sorting", " ".join(notices.split()))
    names = {path.stem for path in Path("figures").iterdir()}
    assert {"delay-map", "trip-times", "savings", "verification"} < names
    assert "temporal-sorting" not in names


def test_partial_policies_are_drawn_only_at_ramps_that_queue():
    slack = corridor([60, 30, 500], [5, 10, 15], [600, 1500, 100])
    policies = _papers_policies(slack, Settings(Options(), None, "vector"))
    assert "ramp-meter:2" in policies
    assert not any(policy.endswith(":3") for policy in policies)


def test_the_flows_legend_names_each_of_nine_ramps():
    ramps = np.arange(9)
    road = corridor(100 - 10 * ramps, ramps, 100 + 20 * ramps, cost=LinearCost(0.05, 0.05))
    figure = figures.plot_arrival_flows(compare(road, ["none", "dso"], agents=500, engine="vector"))
    assert sum("amp" in text.get_text() for text in figure.legends[0].get_texts()) == 9


def test_the_window_shades_no_hour_in_which_nobody_travels():
    apart = solve(vary("three-ramps", {"group.1.preferred_arrival": "05:00"}), "dso")
    heights, edges, _ = figures.plot_window(apart).axes[0].patches[0].get_data()
    shaded = np.diff(edges) * (heights > 0)
    arrivals = apart.agents["predicted_arrival_min"]
    assert arrivals.min() < -200
    assert 60 < shaded.sum() <= np.ptp(arrivals[arrivals > -120]) + 1


def test_with_spillback_a_trip_is_drawn_with_the_wait_beside_its_exit():
    result = verify("jam", agents=300, engine="vector")
    trips = result.replay.trips
    ends = [path[-1, 0] for path in _paths(trips, np.arange(len(trips.schedule)))]
    assert ends == approx(trips.arrival)
