"""How sure each saving is."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import permutations

# Factors on the logit scale, and on the slopes of the schedule cost.
ASSUMPTIONS = {
    "half the scale": (0.5, 1.0),
    "twice the scale": (2.0, 1.0),
    "the slopes halved": (1.0, 0.5),
    "the slopes half as steep again": (1.0, 1.5),
}
# With speeds, other starts for the search: a factor on the log of the profile, and a shift in time.
OTHER_FITS = {
    "a flatter start": (0.5, 0),
    "a sharper start": (1.5, 0),
    "an earlier start": (1, -15),
    "a later start": (1, 15),
}
TIGHT = "tight hidden capacities"


@dataclass(frozen=True)
class Ranges:
    """Each label's saving under each of the assumptions; and why any has none.

    `left_out` are the cases that could not be fitted, or not about as well as the scenario itself.
    """

    savings: Mapping[str, Mapping[str, float]]
    troubles: Mapping[str, str]
    left_out: Collection[str] = ()

    def of(self, label: str, own: float) -> list[float]:
        """The least and the greatest, the scenario's `own` among them."""
        found = [own, *(savings[label] for savings in self.savings.values() if label in savings)]
        return [min(found), max(found)]

    def swaps(self, own: Mapping[str, float], margin: float) -> list[tuple[str, str, str]]:
        """Each policy that falls behind a worse one, and the first assumption that does it."""
        found: dict[tuple[str, str], str] = {}
        for name, savings in self.savings.items():
            for better, worse in permutations([label for label in own if label in savings], 2):
                if own[better] > own[worse] + margin and savings[worse] > savings[better] + margin:
                    found.setdefault((better, worse), name)
        return [(*pair, name) for pair, name in found.items()]
