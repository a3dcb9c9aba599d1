"""Carrying a user's exception through SimPy unchanged.

SimPy hands on a copy of an exception, which it builds from the exception's arguments. The copy
lacks the traceback, and for a class such as json.JSONDecodeError it cannot be built at all.
"""

from collections.abc import Generator
from typing import Any, TypeAlias

import simpy

from sim.errors import InputError, quoted

UserProcess: TypeAlias = Generator[simpy.Event, Any, Any]


class CarriedError(Exception):
    """Holds an `error` as an argument, so that every copy holds the very same one.

    `name` is that of the process which raised it, or is empty if no process did.
    """

    def __init__(self, error: Exception, name: str = "") -> None:
        super().__init__(error, name)
        self.error = error
        self.name = name


class CarryingEnvironment(simpy.Environment):
    """Its processes fail with a CarriedError, but one that waits for another gets the original."""

    def process(self, generator: UserProcess) -> simpy.Process:
        if not isinstance(generator, Generator):
            raise InputError(f"env.process needs a generator, and was given {quoted(generator)}")
        name = getattr(generator, "__name__", type(generator).__name__)
        return simpy.Process(self, carried(generator, name))


def carried(process: UserProcess, name: str) -> UserProcess:
    """Run `process`, packing any exception that it raises, and unpacking any that it is sent."""
    value = None
    failure: Exception | None = None
    while True:
        try:
            event = process.send(value) if failure is None else process.throw(failure)
        except StopIteration as stop:
            return stop.value
        except Exception as error:
            raise CarriedError(error, name) from None
        if not isinstance(event, simpy.Event):
            problem = f"it yielded {quoted(event)}; let it wait with yield road.after(minutes)"
            raise CarriedError(InputError(problem), name)
        try:
            value = yield event
            failure = None
        except CarriedError as packed:
            failure = packed.error
        except Exception as error:  # such as an Interrupt
            failure = error
