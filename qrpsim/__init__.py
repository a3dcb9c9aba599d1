"""Predict the morning commute on a freeway corridor, and check the prediction agent by agent.

This is the front door: the public names of `experiments`, `analytics` and `sim`, and `figures`.
They load on first use, so that importing it need not wait for NumPy.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

_PACKAGES = ("experiments", "analytics", "sim")


def _refuse_shadows() -> None:
    for name in _PACKAGES:
        ours, spec = Path(__file__).parent.with_name(name) / "__init__.py", find_spec(name)
        if spec and spec.origin and ours.exists() and not ours.samefile(spec.origin):
            theirs = Path(spec.origin)
            theirs = theirs.parent if theirs.name == "__init__.py" else theirs
            message = f"{theirs} hides qrpsim's own package {name!r}; rename it"
            if sys.argv[:1] == ["-m"]:
                sys.exit(f"qrpsim: error: {message}")
            raise ImportError(message)


_refuse_shadows()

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
            for package in map(import_module, _PACKAGES):
                if name in package.__all__:
                    return getattr(package, name)
        raise AttributeError(f"module 'qrpsim' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
