"""The mark of a function that Numba may compile. Until it does, the function is plain Python."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

UNREGISTERED: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    UNREGISTERED.append(function)
    return function
