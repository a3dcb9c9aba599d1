"""The `@kernel` mark, for functions that compiled code calls.

Marking a function only adds it to a list, so importing its module does not load Numba, which is
slow. `sim.compiled` registers the listed functions with Numba when it first needs them. Called from
Python, a kernel is always an ordinary function.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

UNREGISTERED: list[Callable[..., Any]] = []
INLINED: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Mark a function as one that Numba may compile. It must not allocate any array."""
    UNREGISTERED.append(function)
    return function


def inlined_kernel(function: Function) -> Function:
    """Mark a kernel whose machine code is copied into each caller.

    This suits a small function in an inner loop, where passing its arrays would cost more than its
    arithmetic. Compiling takes longer for it, so the mark is given only where it was seen to help.
    """
    INLINED.add(function)
    return kernel(function)
