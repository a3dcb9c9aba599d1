"""A sweep's table as a picture: lines for one key, and heat maps for two."""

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
_VALUES = {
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
_KEYS = {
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
_MARKINGS = ("error", "method", "closed_form_applies")  # a table can do without them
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
    columns = list(table.columns)
    require(
        "policy" in columns[1:] and len(table),
        "plot_sweep needs a table with rows, and the varied keys to the left of a column 'policy'",
    )
    keys = columns[: columns.index("policy")]
    table = table.reindex(columns=[*dict.fromkeys([*columns, *_MARKINGS])])
    varied = [key for key in keys if table[key].nunique() > 1][:2] or keys[:1]
    held = {key: table[key].iloc[0] for key in keys if key not in varied}
    for key, first in held.items():
        table = table[table[key] == first]
    table = table.assign(**{needed: table[needed].where(table["error"].isna())})
    policies = list(table["policy"].unique())[:MOST_PANELS]
    if value is None and "none" in policies and len(policies) > 1:
        value, table = "saving_percent", table.assign(saving_percent=_saving(table, varied))
        if (table["method"] == "logit").any() and "saving_min" in table:
            value = "saving_min"  # a share of a logsum would mean nothing
        if len(varied) == 2 and np.asarray(axes, object).size != len(policies):
            policies.remove("none")
    value = value or needed
    label, names = _VALUES.get(value, value), [plain(_key_in_words(key), 80) for key in varied]
    rows = {policy: table[table["policy"] == policy] for policy in policies}

    if len(varied) == 1:
        canvas = Canvas(axes, size=(7.5, 3.8))
        legend = _lines(canvas.axes[0], rows, varied[0], value)
        canvas.label(names[0], label)
    else:
        canvas = Canvas(axes, len(rows), columns=min(len(rows), 3), size=(4.3, 3.6))
        scale = _scale(table[value].dropna().to_numpy(float))
        for ax, (policy, own) in zip(canvas.axes, rows.items(), strict=True):
            _heat_map(ax, own, varied, value, scale)
            ax.set_title(wrapped(_policy_in_words(policy), 45))
        bar = canvas.figure.colorbar(ax.collections[0], ax=canvas.axes, label=label)
        bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        legend = [
            line_key("Border of the closed form", _BORDER),
            Patch(label="Outside it", facecolor=GREY, **_HATCHED),
            line_key("The paper's sufficient condition", _BORDER, style="--"),
            *([area_key("Failed", PALE)] if table["error"].count() else []),
        ]
        canvas.label(*names)
    notes = [f"{_key_in_words(key)}: {first}" for key, first in held.items()]
    notes.append(f"{len(table):,} rows, {table['error'].count():,} failed")
    title = f"Sweep of {plain(' and '.join(varied), 200)}"
    return canvas.finish(title, plain("; ".join(notes), 300), legend)


def _saving(table: pd.DataFrame, keys: list[str]) -> "pd.Series[float]":
    """In per cent. A difference within the numerical error is none."""
    cost, points = table["social_cost_min"], [table[key] for key in keys]
    untolled = cost.where(table["policy"] == "none").groupby(points).transform("max")
    saving = 100 * (1 - cost / untolled)
    return saving.mask(table["saving_min"] == 0, 0) if "saving_min" in table else saving


def _key_in_words(key: str) -> str:
    """Such as "Ramp 2, capacity (veh/h)" for ramp.2.capacity_veh_h."""
    parts = re.sub(r"\.(\d+)", r" \1", key.removeprefix("schedule_cost.")).split(".")
    return capital(", ".join(_KEYS.get(part, part.replace("_", " ")) for part in parts))


def _policy_in_words(policy: str) -> str:
    """From the name alone, as a table does not have the scenario."""
    terms = []
    for term in policy.split("+"):
        control, _, where = term.partition(":")
        name, place = control.replace("-", " "), control.partition("-")[0]
        if control == "tariff":
            terms.append(f"the tariff “{where}”")
        elif where:
            plural = "s" if "," in where else ""
            terms.append(
                f"{name.split()[-1]}{plural} at {place}{plural} {listing(where.split(','))}"
            )
        else:
            terms.append("no policy" if control == "none" else f"{name}s everywhere")
    return capital("; ".join(terms))


def _lines(ax: Axes, rows: dict[str, pd.DataFrame], key: str, value: str) -> list[Artist]:
    legend: list[Artist] = []
    for (policy, own), marker in zip(rows.items(), cycle("osD^v<>ph")):
        own = own.sort_values(key) if own[key].dtype.kind in "if" else own
        colour = INK if "+" in policy else _COLOURS.get(policy.partition(":")[0], INK)
        look = {"color": colour, "marker": marker, "markersize": 4.5 if len(own) < 60 else 2}
        line, exact = "--" if ":" in policy else "-", own[own["method"] == "closed-form"]
        name = plain(_policy_in_words(policy), 90)
        x, y = own[key].to_numpy(), own[value].to_numpy()
        ax.plot(x, y, ls=line, markerfacecolor="white", linewidth=1.2, **look)  # type: ignore[arg-type]
        ax.plot(exact[key].to_numpy(), exact[value].to_numpy(), ls="", **look)  # type: ignore[arg-type]
        legend.append(Line2D([], [], ls=line, label=name, **look))  # type: ignore[arg-type]
    if x.dtype.kind in "if" and 0 < 100 * x.min() <= x.max() and np.median(x) < x.max() / 5:
        ax.set_xscale("log")
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    for label, fill in (("Closed form", INK), ("Numerical or logit", "white")):
        legend.append(Line2D([], [], color=INK, marker="o", ms=4.5, mfc=fill, ls="", label=label))
    return legend


def _scale(values: Floats) -> Normalize:
    """Linear, unless a few large values would leave all the others one colour."""
    low, middle, high = np.quantile(values, [0, 0.5, 1]) if len(values) else (0, 0.5, 1)
    return PowerNorm(0.4, low, high) if middle - low < (high - low) / 20 else Normalize(low, high)


def _heat_map(ax: Axes, rows: pd.DataFrame, keys: list[str], value: str, scale: Normalize) -> None:
    """A cell a point, whatever the spacing of the values."""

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
    """The cell edges between inside and outside."""
    padded = np.pad(inside, 1)
    upright = np.argwhere(np.diff(padded[1:-1], axis=1)).tolist()
    level = np.argwhere(np.diff(padded[:, 1:-1], axis=0)).tolist()
    return [[(x, y), (x, y + 1)] for y, x in upright] + [[(x, y), (x + 1, y)] for y, x in level]


def _value_ticks(axis: Axis, values: list[object], count: int) -> None:
    shown = range(0, len(values), len(values) // (count + 1) + 1)
    labels = [values[i] if isinstance(values[i], str) else f"{values[i]:.4g}" for i in shown]
    axis.set_ticks([index + 0.5 for index in shown], [plain(str(label)) for label in labels])
