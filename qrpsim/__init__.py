"""Predict the commute on a freeway corridor, and check the prediction agent by agent.

This is the front door: the public names of `experiments`, `analytics` and `sim`, and `figures`.
They load on first use, so that importing it need not wait for NumPy.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

_PACKAGES = ("experiments", "analytics", "sim")
_SCHEDULES = "experiments.files.readers.schedule_file"


def _trouble_with(name: str) -> str | None:
    """Our packages have common names, so something else may hide one or be installed over it."""
    ours, spec = Path(__file__).parent.with_name(name) / "__init__.py", find_spec(name)
    if not ours.parent.is_dir():  # we are in an archive
        return None
    found = Path(spec.origin) if spec and spec.origin else ours
    is_hidden = ours.exists() and not ours.samefile(found)
    if not is_hidden and ours.exists() and b"qrpsim" in ours.read_bytes():
        return None
    theirs = found.parent if found.name == "__init__.py" else found
    if is_hidden and not {"site-packages", "dist-packages"} & set(theirs.parts):
        return f"{theirs} hides qrpsim's own package {name!r}; rename it"
    from importlib.metadata import packages_distributions

    others = sorted({*packages_distributions().get(name, ())} - {"qrpsim"})
    culprit = f"the distribution {' or '.join(others)}" if others else "another distribution"
    first = f"run `pip uninstall {' '.join(others)}`, and then " if others else ""
    return (
        f"{culprit} has {'hidden' if is_hidden else 'overwritten'} qrpsim's own package {name!r}, "
        f"in {theirs}. Give qrpsim an environment of its own; or {first}install it again with "
        "`pip install --force-reinstall --no-deps`"
    )


for _message in filter(None, map(_trouble_with, _PACKAGES)):
    if sys.argv[:1] == ["-m"] or Path(*sys.argv[:1]).stem == "qrpsim":
        sys.exit(f"qrpsim: error: {_message}")
    raise ImportError(_message)


def _supply_readers() -> None:
    """So that `simulate` and `find_equilibrium` take whatever `replay` and `solve` do."""
    sim, experiments = import_module("sim"), import_module("experiments")
    readers = import_module("sim.model.sources").READERS
    readers[sim.Scenario] = lambda source: experiments.load_scenario(source)
    readers[sim.Schedule] = lambda *given: import_module(_SCHEDULES).read_schedule(*given)


if TYPE_CHECKING:
    from analytics import *  # noqa: F403
    from experiments import *  # noqa: F403
    from experiments import figures as figures
    from sim import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "figures":
            return import_module("qrpsim.figures")
        if name == "__version__":
            return import_module("experiments").__version__
        if name == "__all__":
            names = {name for home in _PACKAGES for name in import_module(home).__all__}
            return sorted({"figures", *names})
        if not name.startswith("_"):
            _supply_readers()
            for package in map(import_module, _PACKAGES):
                if name in package.__all__:
                    return getattr(package, name)
        raise AttributeError(f"module 'qrpsim' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
