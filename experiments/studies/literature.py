r"""Beside the literature.

The bottleneck model has closed forms for several simple roads. This page sets qrpsim's answers
beside them. We could not read the sources, so we worked out each formula afresh from the model that
its source is known for, and give the steps below. A formula may stand in its source in another
form. The numbers put into the formulas are our own choice, except in Vickrey's example.

In each table, *expected* is the value of the formula and *ours* is qrpsim's answer. Each of our
values comes from a prediction that passed its replay, which means that a simulation of the
predicted departures gave the predicted queues and costs. The tests require every pair to agree
within 0.01%.

Costs are in minutes of travel time, and leave out the main road's time at free flow. Times of day
are in minutes from the preferred time. These symbols and values hold unless a section gives others:

| Symbol | Meaning | Value |
| --- | --- | --- |
| $N$ | The number of commuters | 3,600 |
| $\mu$ | The bottleneck's capacity | 60 vehicles a minute |
| $T = N / \mu$ | The length of the peak | 60 minutes |
| $e$ | The cost of arriving a minute early | 3.9 / 6.4 |
| $\ell$ | The cost of arriving a minute late | 15.21 / 6.4 |
| $\delta = e \ell / (e + \ell)$ | What each minute of the peak adds to a trip's cost | 0.485 |

The sources are:

- Vickrey (1969), *Congestion theory and transport investment*.
- Arnott, de Palma and Lindsey (1988), *Schedule delay and departure time decisions with
  heterogeneous commuters*.
- Arnott, de Palma and Lindsey (1990), *Economics of a bottleneck*.
- Arnott, de Palma and Lindsey (1993a), *A structural model of peak-period congestion*.
- Arnott, de Palma and Lindsey (1993b), *Properties of dynamic traffic equilibrium involving
  bottlenecks, including a paradox and metering*.
- Braid (1996), on a toll for one route that has an untolled substitute.
- de Palma and Lindsey (2002), *Comparison of morning and evening commutes in the Vickrey bottleneck
  model*.
"""

from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

import pandas as pd

from experiments.studies.closed_forms import (
    Case,
    one_bottleneck,
    one_road_tolled,
    two_roads,
    unlike_schedules,
    values_of_time,
    y_shaped,
)
from experiments.studies.tables import markdown

TOPICS = (one_bottleneck, unlike_schedules, values_of_time, y_shaped, two_roads, one_road_tolled)
TOLERANCE = 1e-4  # as a share of the expected value


def cases() -> list[Case]:
    return [case for topic in TOPICS for case in topic.cases()]


def misses(found: Iterable[Case]) -> list[Case]:
    """Return the cases in which our value is not within the tolerance, or is no number."""
    return [case for case in found if not abs(case.ours / case.expected - 1) <= TOLERANCE]


def _title(topic: ModuleType) -> str:
    return str(topic.__doc__).partition("\n")[0].rstrip(".")


def run(folder: Path) -> pd.DataFrame:
    tables = [pd.DataFrame(topic.cases()).round(3).assign(topic=_title(topic)) for topic in TOPICS]
    return pd.concat(tables, ignore_index=True)


def details(table: pd.DataFrame) -> str:
    """Return a section for each topic: its derivation, which is its docstring, and its rows."""
    sections = []
    for topic in TOPICS:
        derivation = str(topic.__doc__).partition("\n\n")[2]
        rows = table[table["topic"] == _title(topic)].drop(columns=["source", "topic"])
        shown = markdown(rows.dropna(axis="columns", how="all"))
        sections.append(f"## {_title(topic)}\n\n{derivation}\n{shown}")
    return "\n\n".join(sections)
