"""The parameters that several public functions share are described once, here."""

import re
from collections.abc import Callable
from inspect import cleandoc, signature
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = """\
scenario : str, path, dict or Scenario
    Whatever `load_scenario` takes.
policy : str, default {}
    The tolls and meters that are on, such as "bottleneck-toll" or "ramp-meter:2+tariff:peak".
tolls : path, DataFrame or Controls, optional
    A table of tolls, which is added to the policy.
transition : float, optional
    The minutes over which each step of `tolls` is spread; by default 1.
method : str, default {}
    "closed-form", "numerical" or "logit"; or "auto", for the first of those that applies.
gap : float, default {}
    The relative gap to reach. With logit, a smaller one sharpens the stated accuracy.
time_limit : float, default {}
    The seconds allowed for each solution.
agents : int, optional
    The rough number of agents to simulate. By default there is one for each vehicle.
engine : str, default {}
    The simulator: "simpy", or "vector", which gives the same trips much faster.
replay : bool, default {}
    Whether to check each prediction in a simulation.
progress : bool, default {}
    Whether to show progress bars at a terminal.
"""


def documented(function: Function) -> Function:
    """Complete the Parameters of a docstring with the shared ones that it leaves out.

    They are listed in the order of the signature, which also supplies each default.
    """
    parts = re.fullmatch(
        r"(?s)(.*?\nParameters\n-+\n)(.*?)(\n+Returns\n.*)", cleandoc(function.__doc__ or "")
    )
    if parts:  # there are no docstrings under python -OO
        opening, parameters, ending = parts.groups()
        own, shared = _entries(parameters), _entries(_SHARED)
        lines = (
            own.get(name) or shared[name].format(repr(parameter.default))
            for name, parameter in signature(function).parameters.items()
        )
        function.__doc__ = opening + "\n".join(lines) + ending
    return function


def _entries(text: str) -> dict[str, str]:
    """Split a NumPy-style list of parameters into each one's lines, by its name."""
    return {match[1]: match[0] for match in re.finditer(r"(?m)^(\w+) : .*(\n    .*)+", text)}
