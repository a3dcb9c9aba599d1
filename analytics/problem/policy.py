"""Policies: which control each ramp has, how a policy is written, and what commuters pay under it.

A policy is written as terms joined by "+", such as "ramp-meter:1+ramp-toll:2,3". It can have two
kinds of toll. *The paper's tolls*, bottleneck-toll and ramp-toll, are worked out from the prices of
the optimum. A *tariff* is a timetable of tolls that the user supplies, as in "tariff:peak".
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from sim import Place, Scenario
from sim.arrays import Floats
from sim.errors import index_of, located, quoted, require, require_known


class Control(StrEnum):
    """What a policy does at one ramp, or at the bottleneck just after it."""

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


# A control can also be named by the paper's abbreviation for a policy that uses it.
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
    """The control at each ramp, from the one nearest the destination, and the tariffs' names.

    `on_ramps` are the ramps that "responsive-meter" stands for when it names none.
    """

    controls: tuple[Control, ...]
    tariffs: tuple[str, ...] = ()
    on_ramps: tuple[int, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, text: str, scenario: Scenario) -> "Policy":
        """Read a policy for `scenario`, which must have the tariffs that it names."""
        # The farthest entry is the mainline itself, and so is not an on-ramp.
        on_ramps = tuple(np.flatnonzero(scenario.entering)[:-1].tolist())
        names = [ramp.name for ramp in scenario.ramps]
        policy = cls.parse(text, len(scenario.ramps), names, on_ramps)
        with located(f"policy {quoted(text)}"):
            indices = sorted(scenario.index("tariff", name) for name in policy.tariffs)
        tariffs = tuple(scenario.tariffs[index].name for index in indices)
        return cls(policy.controls, tariffs, on_ramps)

    @classmethod
    def parse(
        cls, text: str, ramps: int, names: Sequence[str] = (), on_ramps: Sequence[int] = ()
    ) -> "Policy":
        """Read a policy such as "ramp-meter:1+ramp-toll:2,3" for a road of `ramps` ramps.

        The text may call ramps by their `names`. A control that lists no ramps goes at all of them,
        except that a responsive meter goes only at `on_ramps`.
        """
        controls = [Control.NONE] * ramps
        tariffs: list[str] = []
        with located(f"policy {quoted(text)}"):
            require(isinstance(text, str), 'give text, such as "ramp-toll:2"')
            for term in text.split("+"):
                name, colon, argument = term.partition(":")
                name = name.lower().strip()
                argument = argument.strip()
                require_known(name, [*_NAMES, "tariff"], f"{quoted(name)} is no control")
                if name == "tariff":
                    require(argument, "say which tariff, as in tariff:peak")
                    is_new = argument.lower() not in map(str.lower, tariffs)
                    require(is_new, "a tariff is named twice")
                    tariffs.append(argument)
                    continue
                control = _NAMES[name]
                if control is Control.NONE:
                    require(not colon and "+" not in text, f"{name!r} must stand alone")
                    continue
                chosen: Sequence[int]
                if colon:
                    chosen = _ramp_indices(argument, ramps, names)
                else:
                    chosen = on_ramps if control is Control.RESPONSIVE_METER else range(ramps)
                    require(
                        chosen,
                        f"the only entry is the mainline's; to meter it, write {name}:{ramps}",
                    )
                for ramp in chosen:
                    require(
                        controls[ramp] is Control.NONE,
                        f"ramp {ramp + 1} is named twice; give each ramp one control at most",
                    )
                    controls[ramp] = control
            require(
                not (tariffs and any(control.is_toll for control in controls)),
                "a tariff goes alone or with meters, since the paper's tolls are worked out for a "
                "road with no other toll",
            )
        return cls(tuple(controls), tuple(tariffs))

    def __str__(self) -> str:
        """Return the policy as it is written, with ramp numbers only where they are needed."""
        terms = []
        for control in dict.fromkeys(self.controls):
            if control is Control.NONE:
                continue
            ramps = self.ramps_with(control)
            if control is Control.RESPONSIVE_METER:
                is_everywhere = tuple(ramps) == self.on_ramps
            else:
                is_everywhere = len(ramps) == len(self.controls)
            numbers = ",".join(str(ramp + 1) for ramp in ramps)
            terms.append(control.value if is_everywhere else f"{control}:{numbers}")
        terms += [f"tariff:{name}" for name in self.tariffs]
        return "+".join(terms) or "none"

    def ramps_with(self, control: Control) -> list[int]:
        return [ramp for ramp, present in enumerate(self.controls) if present is control]

    @property
    def has_tolls(self) -> bool:
        """Whether the policy has any of the paper's tolls. A tariff does not count."""
        return any(control.is_toll for control in self.controls)

    @property
    def is_optimal(self) -> bool:
        """Whether every ramp has one of the paper's tolls, which brings about the optimum."""
        return all(control.is_toll for control in self.controls)

    def charges_ramp(self, ramp: int) -> bool:
        """Return whether the policy charges the optimum's price for a ramp's own capacity."""
        return self.is_optimal or self.controls[ramp] is Control.RAMP_TOLL

    def divide(self, prices: Floats) -> tuple[dict[Place, Floats], dict[Place, Floats]]:
        """Return the queues and the tolls in which the optimal prices P_i are paid, by place.

        `prices` has a row for each ramp. A trip from ramp i pays all of P_i under every policy. The
        mainline downstream takes some of it, and ramp i's control collects the rest: as a toll if
        it is one, and otherwise as a queue, at the meter or else at the bottleneck.

        For example, let P be 4 and 10. With "ramp-toll:2", bottleneck 1 has a queue of 4, and ramp
        2 a toll of 6. With "ramp-toll:1", ramp 1 has a toll of 4, which those from ramp 2 do not
        pay, so bottleneck 2 has a queue of 10.
        """
        queues: dict[Place, Floats] = {}
        tolls: dict[Place, Floats] = {}
        mainline = np.zeros_like(prices[0])
        for ramp, control in enumerate(self.controls):
            place = Place("ramp" if control.on_ramp else "bottleneck", ramp)
            if control.is_toll:
                tolls[place] = prices[ramp] - mainline
            else:
                queues[place] = prices[ramp] - mainline
            if not control.on_ramp:
                mainline = prices[ramp]
        return queues, tolls


def _ramp_indices(text: str, ramps: int, names: Sequence[str]) -> list[int]:
    """Return the indices of the ramps in a list of numbers or names, such as "2, Main St".

    If a word could be a ramp's number or its name, it is the number. If the whole text is one
    ramp's name, such as "Main St, north", it is not split at its commas.
    """
    looks_like_numbers = not re.search(r"[^\d\s,]", text)
    if text in names and not looks_like_numbers:
        words = [text]
    else:
        words = [word.strip() for word in text.split(",")]
    indices = []
    for word in words:
        is_number = re.fullmatch(r"[0-9]{1,9}", word) and 1 <= int(word) <= ramps
        has_a_letter = re.search(r"[^\W\d]", word)
        require(
            is_number or (names and has_a_letter),
            f"there is no ramp {quoted(word)}; give names, or numbers from 1 to {ramps}, joined by "
            "commas",
        )
        indices.append(int(word) - 1 if is_number else index_of(word, names, "ramp"))
    return indices
