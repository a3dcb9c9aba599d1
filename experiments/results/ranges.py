"""How sure each saving is: its range over other assumptions, most with a fit of their own.

This module lists the assumptions and holds what was found. `experiments.runs.ranges` runs the fits.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import permutations

from sim.model.values_of_time import USUAL_SPREAD

# Factors on the logit scale, and on the slopes of the schedule cost.
ASSUMPTIONS = {
    "half the scale": (0.5, 1.0),
    "twice the scale": (2.0, 1.0),
    "the slopes halved": (1.0, 0.5),
    "the slopes half as steep again": (1.0, 1.5),
}
# A fit to speeds is also searched for again from other starting profiles. Each start is a factor on
# the logarithm of the fitted profile, and the minutes by which that profile is moved later.
OTHER_FITS = {
    "a flatter start": (0.5, 0),
    "a sharper start": (1.5, 0),
    "an earlier start": (1, -15),
    "a later start": (1, 15),
}
# Here each capacity that the fit could not measure is as low as the observations allow.
TIGHT = "tight hidden capacities"
SPREAD = f"a spread of {USUAL_SPREAD:g} in values of time"
USUAL_ELASTICITY = 0.5
_HIGHEST_ELASTICITY = 10.0  # that a scenario may have


def other_elasticities(given: float) -> dict[str, float]:
    """Return the elasticities that a range tries, by the name of the assumption.

    They need no new fit, since an elasticity changes nothing on today's road.
    """
    values = [given / 2, min(2 * given, _HIGHEST_ELASTICITY)] if given else [USUAL_ELASTICITY]
    return {f"an elasticity of {value:g}": value for value in values}


@dataclass(frozen=True)
class Ranges:
    """The `savings` by assumption and then by label, and the `troubles` that explain any gaps.

    `left_out` are the assumptions under which the road could not be fitted, or not about as well as
    in the scenario itself.
    """

    savings: Mapping[str, Mapping[str, float]]
    troubles: Mapping[str, str]
    left_out: Collection[str] = ()

    @property
    def without_new_fit(self) -> list[str]:
        """The assumptions that were tried on the scenario's own fit."""
        return [name for name in self.savings if name not in (*ASSUMPTIONS, *OTHER_FITS, TIGHT)]

    def of(self, label: str, own: float) -> list[float]:
        """Return a case's least and greatest saving, counting its `own` in the scenario itself."""
        found = [own, *(savings[label] for savings in self.savings.values() if label in savings)]
        return [min(found), max(found)]

    def swaps(self, own: Mapping[str, float], margin: float) -> list[tuple[str, str, str]]:
        """Return (better, worse, assumption) for each pair of cases whose order can turn round.

        `better` saves more than `worse` in their `own` savings, and less under the assumption,
        which is the first that does this. Differences of up to `margin` do not count.
        """
        found: dict[tuple[str, str], str] = {}
        for name, savings in self.savings.items():
            for better, worse in permutations([label for label in own if label in savings], 2):
                if own[better] > own[worse] + margin and savings[worse] > savings[better] + margin:
                    found.setdefault((better, worse), name)
        return [(*pair, name) for pair, name in found.items()]
