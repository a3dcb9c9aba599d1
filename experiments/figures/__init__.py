"""The figures. Each function takes a result and optional axes, and returns a matplotlib figure.

Lines and areas are the prediction, and black dots the simulation. A *panel* is one set of axes.
Where a figure has several panels, `axes` is a sequence with one for each. The keywords `width`,
`title` and `minutes` adapt any figure to a paper.

Four modules serve all the figures, and each of the others draws a few figures on one subject:

- `style` has the colours and fonts, and the decorator that makes a function a public figure.
- `canvas` lays out the panels, the title and the legend.
- `marks` draws what many figures share, such as the simulation's dots.
- `picture` shows and saves a finished figure.
"""

from experiments.figures.agents import plot_departure_costs, plot_trajectories
from experiments.figures.delays import plot_delay_map, plot_trip_times
from experiments.figures.design import plot_design
from experiments.figures.facilities import plot_facilities
from experiments.figures.flows import (
    plot_arrival_flows,
    plot_optimum,
    plot_spatial_sorting,
    plot_temporal_sorting,
)
from experiments.figures.payments import plot_corridor_qrp, plot_payments, plot_queue_replacement
from experiments.figures.picture import Picture as Picture
from experiments.figures.picture import save_figure
from experiments.figures.policies import plot_policies, plot_savings
from experiments.figures.road import plot_corridor, plot_schedule_costs, plot_window
from experiments.figures.speeds import plot_fit, plot_speed_map
from experiments.figures.style import Look as Look
from experiments.figures.sweeps import plot_sweep
from experiments.figures.verification import plot_convergence, plot_verification
from experiments.figures.winners import plot_winners

__all__ = [
    "plot_arrival_flows",
    "plot_convergence",
    "plot_corridor",
    "plot_corridor_qrp",
    "plot_delay_map",
    "plot_departure_costs",
    "plot_design",
    "plot_facilities",
    "plot_fit",
    "plot_optimum",
    "plot_payments",
    "plot_policies",
    "plot_queue_replacement",
    "plot_savings",
    "plot_schedule_costs",
    "plot_spatial_sorting",
    "plot_speed_map",
    "plot_sweep",
    "plot_temporal_sorting",
    "plot_trajectories",
    "plot_trip_times",
    "plot_verification",
    "plot_window",
    "plot_winners",
    "save_figure",
]  # fmt: skip
