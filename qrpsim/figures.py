"""So that `from qrpsim.figures import ...` works."""

from experiments.figures import *  # noqa: F403
from experiments.figures import __all__ as __all__
