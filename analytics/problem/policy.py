"""Policies: one control a ramp, and how the controls divide up what commuters pay."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from sim import Place, Scenario
from sim.arrays import Floats
from sim.errors import index_of, located, quoted, require, require_known


class Control(StrEnum):
    NONE = "none"
    BOTTLENECK_TOLL = "bottleneck-toll"
    RAMP_METER = "ramp-meter"
    RAMP_TOLL = "ramp-toll"
    RESPONSIVE_METER = "responsive-meter"

    @property
    def on_ramp(self) -> bool:
        return self not in (Control.NONE, Control.BOTTLENECK_TOLL)

    @property
    def is_toll(self) -> bool:
        return self in (Control.BOTTLENECK_TOLL, Control.RAMP_TOLL)


_NAMES = {control.value: control for control in Control} | {
    "due": Control.NONE,
    "dso": Control.BOTTLENECK_TOLL,
    "pbp": Control.BOTTLENECK_TOLL,
    "rm": Control.RAMP_METER,
    "prm": Control.RAMP_METER,
    "rp": Control.RAMP_TOLL,
    "prp": Control.RAMP_TOLL,
}


@dataclass(frozen=True)
class Policy:
    """The control at each ramp, nearest first, and the names of any tariffs.

    `on_ramps` are where responsive meters go unless others are named.
    """

    controls: tuple[Control, ...]
    tariffs: tuple[str, ...] = ()
    on_ramps: tuple[int, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, text: str, scenario: Scenario) -> "Policy":
        """Read a policy for `scenario`, which must have the tariffs that it names."""
        # The farthest entry is the mainline itself.
        on_ramps = tuple(np.flatnonzero(scenario.entering)[:-1].tolist())
        policy = cls.parse(
            text, len(scenario.ramps), [ramp.name for ramp in scenario.ramps], on_ramps
        )
        with located(f"policy {quoted(text)}"):
            found = sorted(scenario.index("tariff", name) for name in policy.tariffs)
        return cls(policy.controls, tuple(scenario.tariffs[at].name for at in found), on_ramps)

    @classmethod
    def parse(
        cls, text: str, ramps: int, names: Sequence[str] = (), on_ramps: Sequence[int] = ()
    ) -> "Policy":
        """Read a policy such as "ramp-meter:1+ramp-toll:2,3" for a road of `ramps` ramps."""
        controls, tariffs = [Control.NONE] * ramps, list[str]()
        with located(f"policy {quoted(text)}"):
            require(isinstance(text, str), 'give text, such as "ramp-toll:2"')
            for term in text.split("+"):
                name, colon, numbers = (part.strip() for part in term.lower().partition(":"))
                require_known(name, [*_NAMES, "tariff"], f"{quoted(name)} is no control")
                if name == "tariff":
                    require(numbers, "say which tariff, as in tariff:peak")
                    require(numbers not in map(str.lower, tariffs), "a tariff is named twice")
                    tariffs.append(term.partition(":")[2].strip())
                    continue
                if _NAMES[name] is Control.NONE:
                    require(not colon and "+" not in text, f"{name!r} must stand alone")
                    continue
                unnamed = on_ramps if _NAMES[name] is Control.RESPONSIVE_METER else range(ramps)
                require(
                    colon or unnamed,
                    f"the only entry is the mainline's; to meter it, write {name}:{ramps}",
                )
                for ramp in (
                    _ramp_indices(term.partition(":")[2], ramps, names) if colon else unnamed
                ):
                    require(
                        controls[ramp] is Control.NONE,
                        f"ramp {ramp + 1} is named twice; give each ramp one control at most",
                    )
                    controls[ramp] = _NAMES[name]
            require(
                not (tariffs and any(control.is_toll for control in controls)),
                "a tariff goes alone or with meters, since the paper's tolls are worked out for a "
                "road with no other toll",
            )
        return cls(tuple(controls), tuple(tariffs))

    def __str__(self) -> str:
        terms = []
        for control in dict.fromkeys(self.controls):
            if control is not Control.NONE:
                numbers = [str(ramp + 1) for ramp in self.ramps_with(control)]
                whole = len(numbers) == len(self.controls)
                if control is Control.RESPONSIVE_METER:
                    whole = tuple(self.ramps_with(control)) == self.on_ramps
                terms.append(control.value if whole else f"{control}:{','.join(numbers)}")
        return "+".join([*terms, *(f"tariff:{name}" for name in self.tariffs)]) or "none"

    def ramps_with(self, control: Control) -> list[int]:
        return [ramp for ramp, its in enumerate(self.controls) if its is control]

    @property
    def has_tolls(self) -> bool:
        """Whether it has any of the paper's tolls, which a tariff is not."""
        return any(control.is_toll for control in self.controls)

    @property
    def is_optimal(self) -> bool:
        return all(control.is_toll for control in self.controls)

    def charges_ramp(self, ramp: int) -> bool:
        """Whether it charges the price that the optimum puts on a ramp's own capacity."""
        return self.is_optimal or self.controls[ramp] is Control.RAMP_TOLL

    def divide(self, prices: Floats) -> tuple[dict[Place, Floats], dict[Place, Floats]]:
        """Divide the optimal prices P_i, a row a ramp, into queues and tolls.

        P_i is paid in full under every policy. What the mainline downstream has not yet taken
        of it, share_i = P_i - M_{i-1}, is paid in the form that ramp i's control decides.
        """
        queues: dict[Place, Floats] = {}
        tolls: dict[Place, Floats] = {}
        mainline = np.zeros_like(prices[0])
        for ramp, control in enumerate(self.controls):
            place = Place("ramp" if control.on_ramp else "bottleneck", ramp)
            (tolls if control.is_toll else queues)[place] = prices[ramp] - mainline
            if not control.on_ramp:
                mainline = prices[ramp]
        return queues, tolls


def _ramp_indices(text: str, ramps: int, names: Sequence[str]) -> list[int]:
    """A number comes before a name that looks like one, and a whole name before its commas."""
    is_one = text.strip() in names and re.search(r"[^\d\s,]", text)
    indices = []
    for word in map(str.strip, [text] if is_one else text.split(",")):
        is_number = re.fullmatch(r"[0-9]{1,9}", word) and 1 <= int(word) <= ramps
        require(
            is_number or (names and re.search(r"[^\W\d]", word)),
            f"there is no ramp {quoted(word)}; give names, or numbers from 1 to {ramps}, joined by "
            "commas",
        )
        indices.append(int(word) - 1 if is_number else index_of(word, names, "ramp"))
    return indices
