"""The figure of a sweep: lines if one key was varied, and heat maps if two were.

A sweep solves a scenario for many values of some of its *keys*, such as `demand_scale`. Its table
has a column for each key, then the column `policy`, and then the results. A *point* is one
combination of the keys' values, and has a row for each policy. The figure needs only that table, so
a table read back from a file will do.
"""

import re
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import StrMethodFormatter

from experiments.figures.canvas import MOST_PANELS, Canvas, Panels, plain, wrapped
from experiments.figures.marks import area_key, line_key
from experiments.figures.style import GREY, INK, PALE, QUEUE, TOLL, drawing
from experiments.text.labels import capital, listing
from sim.arrays import Bools, Floats
from sim.errors import quoted, require, require_known

# A policy has the colour of the form in which it makes commuters pay.
_COLOURS = {
    "none": QUEUE["bottleneck"],
    "ramp-meter": QUEUE["ramp"],
    "bottleneck-toll": TOLL["bottleneck"],
    "ramp-toll": TOLL["ramp"],
}
_COLUMN_LABELS = {
    "social_cost_min": "Social cost (vehicle-minutes)",
    "toll_revenue_min": "Toll revenue (vehicle-minutes)",
    "relative_gap": "Relative gap",
    "saving_min": "Saving in social cost (vehicle-minutes)",
    "saving_percent": "Saving in social cost (%)",
    "losers": "Vehicles worse off",
    "worst_delay_min": "Worst delay of a trip (min)",
    "mean_delay_min": "Mean delay of a trip (min)",
    "longest_queue_min": "Longest queue at one place (min)",
    "qrp_deviation_min": "Largest difference of queue and toll (min)",
}
_KEY_LABELS = {
    "early": "penalty for a minute early",
    "late": "penalty for a minute late",
    "logit_scale_min": "logit scale (min)",
    "preferred_spread_min": "spread of preferred times (min)",
    "demand_scale": "demand, as a multiple of the scenario's",
    "capacity_scale": "capacity, as a multiple of the scenario's",
    "capacity_veh_h": "capacity (veh/h)",
    "meter_veh_h": "meter rate (veh/h)",
    "toll_min": "toll (min)",
    "transition_min": "transition (min)",
}
_OPTIONAL_COLUMNS = ("error", "method", "closed_form_applies")
_BORDER = "#E7298A"
_HATCHED: dict[str, Any] = {"hatch": "//", "edgecolor": "white", "linewidth": 0}


@drawing(pd.DataFrame, "the table that sweep gives")
def plot_sweep(table: pd.DataFrame, axes: Panels = None, value: str | None = None) -> Figure:
    """The column `value` over a sweep: one panel of lines for one key, and a heat map a policy
    for two. Any further key is held at its first value. Failed rows are left blank.

    Parameters
    ----------
    value : str, optional
        By default the saving against no policy, or social cost if there is nothing to compare.
    """
    needed = value or "social_cost_min"
    require_known(needed, table.columns, f"there is no column {quoted(needed)}")
    varied, held = _varied_and_held(table)
    missing = [column for column in _OPTIONAL_COLUMNS if column not in table]
    table = table.reindex(columns=[*table.columns, *missing])
    for key, first in held.items():
        table = table[table[key] == first]
    table = table.assign(**{needed: table[needed].where(table["error"].isna())})
    policies = list(table["policy"].unique())[:MOST_PANELS]
    if value is None and "none" in policies and len(policies) > 1:
        value = "saving_percent"
        table = table.assign(saving_percent=_saving(table, varied))
        if (table["method"] == "logit").any() and "saving_min" in table:
            value = "saving_min"  # under logit, a percentage would mean nothing
        # With no policy the saving is 0 everywhere, so that map is drawn only if it has axes.
        if len(varied) == 2 and np.asarray(axes, object).size != len(policies):
            policies.remove("none")
    value = value or needed
    label = _COLUMN_LABELS.get(value, value)
    names = [plain(_key_in_words(key), 80) for key in varied]
    rows = {policy: table[table["policy"] == policy] for policy in policies}

    if len(varied) == 1:
        canvas = Canvas(axes, size=(7.5, 3.8))
        legend = _draw_lines(canvas.axes[0], rows, varied[0], value)
        canvas.label(names[0], label)
    else:
        canvas = Canvas(axes, len(rows), columns=min(len(rows), 3), size=(4.3, 3.6))
        scale = _colour_scale(table[value].dropna().to_numpy(float))
        for ax, (policy, policy_rows) in zip(canvas.axes, rows.items(), strict=True):
            _draw_heat_map(ax, policy_rows, varied, value, scale)
            ax.set_title(wrapped(_policy_in_words(policy), 45))
        bar = canvas.figure.colorbar(ax.collections[0], ax=canvas.axes, label=label)
        bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        legend = [
            line_key("Border of the closed form", _BORDER),
            Patch(label="Outside it", facecolor=GREY, **_HATCHED),
            line_key("The paper's sufficient condition", _BORDER, style="--"),
        ]
        if table["error"].count():
            legend.append(area_key("Failed", PALE))
        canvas.label(*names)
    notes = [f"{_key_in_words(key)}: {first}" for key, first in held.items()]
    notes.append(f"{len(table):,} rows, {table['error'].count():,} failed")
    title = f"Sweep of {plain(' and '.join(varied), 200)}"
    return canvas.finish(title, plain("; ".join(notes), 300), legend)


def _varied_and_held(table: pd.DataFrame) -> tuple[list[str], dict[str, Any]]:
    """Return the one or two keys to draw along the axes, and the first value of each other key."""
    columns = list(table.columns)
    require(
        "policy" in columns[1:] and len(table),
        "plot_sweep needs a table with rows, and the varied keys to the left of a column 'policy'",
    )
    keys = columns[: columns.index("policy")]
    varied = [key for key in keys if table[key].nunique() > 1][:2] or keys[:1]
    held = {key: table[key].iloc[0] for key in keys if key not in varied}
    return varied, held


def _saving(table: pd.DataFrame, keys: list[str]) -> "pd.Series[float]":
    """Return each row's saving in social cost, in per cent of that with no policy at its point."""
    cost = table["social_cost_min"]
    points = [table[key] for key in keys]
    untolled = cost.where(table["policy"] == "none").groupby(points).transform("max")
    saving = 100 * (1 - cost / untolled)
    if "saving_min" in table:  # which is exactly 0 for a difference within the numerical error
        return saving.mask(table["saving_min"] == 0, 0)
    return saving


def _key_in_words(key: str) -> str:
    """Return a key's label, such as "Ramp 2, capacity (veh/h)" for ramp.2.capacity_veh_h."""
    parts = re.sub(r"\.(\d+)", r" \1", key.removeprefix("schedule_cost.")).split(".")
    return capital(", ".join(_KEY_LABELS.get(part, part.replace("_", " ")) for part in parts))


def _policy_in_words(policy: str) -> str:
    """Return a policy's label, such as "Tolls at ramps 2 and 3" for ramp-toll:2,3.

    Ramps go by their numbers, since a sweep's table does not have the scenario's names.
    """
    phrases = []
    for term in policy.split("+"):
        control, _, where = term.partition(":")
        words = control.split("-")  # such as ["ramp", "toll"]
        if control == "tariff":
            phrases.append(f"the tariff “{where}”")
        elif where:
            plural = "s" if "," in where else ""
            phrases.append(f"{words[-1]}{plural} at {words[0]}{plural} {listing(where.split(','))}")
        elif control == "none":
            phrases.append("no policy")
        else:
            phrases.append(f"{' '.join(words)}s everywhere")
    return capital("; ".join(phrases))


def _draw_lines(ax: Axes, rows: dict[str, pd.DataFrame], key: str, value: str) -> list[Artist]:
    """Draw the column `value` against `key`, with a line for each policy. Return the legend."""
    legend: list[Artist] = []
    for (policy, points), marker in zip(rows.items(), cycle("osD^v<>ph")):
        if _is_numeric(points[key]):
            points = points.sort_values(key)
        look: dict[str, Any] = {
            "color": INK if "+" in policy else _COLOURS.get(policy.partition(":")[0], INK),
            "marker": marker,
            "markersize": 4.5 if len(points) < 60 else 2,
        }
        line = "--" if ":" in policy else "-"  # dashed for a tariff, or a control at some places
        x, y = points[key].to_numpy(), points[value].to_numpy()
        ax.plot(x, y, ls=line, markerfacecolor="white", linewidth=1.2, **look)
        # Filled markers cover the hollow ones wherever the closed form gave the answer.
        closed_form = points[points["method"] == "closed-form"]
        ax.plot(closed_form[key].to_numpy(), closed_form[value].to_numpy(), ls="", **look)
        legend.append(Line2D([], [], ls=line, label=plain(_policy_in_words(policy), 90), **look))
    if _is_numeric(x) and _suits_log_scale(x):
        ax.set_xscale("log")
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    for label, fill in (("Closed form", INK), ("Numerical or logit", "white")):
        legend.append(Line2D([], [], color=INK, marker="o", ms=4.5, mfc=fill, ls="", label=label))
    return legend


def _is_numeric(values: "pd.Series[Any] | Floats") -> bool:
    return values.dtype.kind in ("i", "f")  # integers or floats


def _suits_log_scale(values: Floats) -> bool:
    """Whether the values are positive, span a factor of 100, and crowd at the low end."""
    return bool(0 < 100 * values.min() <= values.max() and np.median(values) < values.max() / 5)


def _colour_scale(values: Floats) -> Normalize:
    """Return a linear scale, unless a few large values would leave all the others one colour."""
    low, median, high = np.quantile(values, [0, 0.5, 1]) if len(values) else (0, 0.5, 1)
    if median - low < (high - low) / 20:
        return PowerNorm(gamma=0.4, vmin=low, vmax=high)
    return Normalize(low, high)


def _draw_heat_map(
    ax: Axes, rows: pd.DataFrame, keys: list[str], value: str, scale: Normalize
) -> None:
    """Draw one policy's `value` with an equal cell for each point, however the keys are spaced.

    Outlines show where the closed form applies, and where the paper's sufficient condition holds.
    Cells in which the closed form does not apply are hatched.
    """

    def grid(column: str) -> pd.DataFrame:
        return rows.pivot(index=keys[1], columns=keys[0], values=column)

    values = grid(value)
    ax.set_facecolor(PALE)
    ax.pcolormesh(values.to_numpy(float), cmap="cividis", norm=scale, rasterized=True)
    for column, line in (("closed_form_applies", "-"), ("sufficient_condition", "--")):
        if column in rows:
            inside = grid(column).astype("boolean").to_numpy(bool, na_value=False)
            ax.add_collection(
                LineCollection(_outline(inside), colors=_BORDER, linestyles=line, lw=2)
            )
    outside = ~grid("closed_form_applies").astype("boolean").to_numpy(bool, na_value=True)
    corners = np.argwhere(outside.T)[:, None] + np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    ax.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), fill=False, **_HATCHED))
    _value_ticks(ax.xaxis, list(values.columns), 6)
    _value_ticks(ax.yaxis, list(values.index), 10)


def _outline(inside: Bools) -> list[list[tuple[int, int]]]:
    """Return the edges of cells that enclose the region `inside`, each as its two (x, y) ends."""
    padded = np.pad(inside, 1)
    upright = np.argwhere(np.diff(padded[1:-1], axis=1)).tolist()
    level = np.argwhere(np.diff(padded[:, 1:-1], axis=0)).tolist()
    return [[(x, y), (x, y + 1)] for y, x in upright] + [[(x, y), (x + 1, y)] for y, x in level]


def _value_ticks(axis: Axis, values: list[object], most: int) -> None:
    """Label up to about `most` cells along an axis with their values, at even steps."""
    shown = range(0, len(values), len(values) // (most + 1) + 1)
    labels = []
    for index in shown:
        value = values[index]
        labels.append(plain(value if isinstance(value, str) else f"{value:.4g}"))
    axis.set_ticks([index + 0.5 for index in shown], labels)
