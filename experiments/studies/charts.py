"""The plain look of the charts that studies draw for themselves."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def chart(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(
        figsize=(7 if columns == 1 else 4.6 * columns, 3.4 * rows), layout="constrained"
    )
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes
