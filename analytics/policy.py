"""Policies: one control a ramp, and how the controls divide up what commuters pay."""

import re
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from sim.arrays import Floats
from sim.errors import located, quoted, require, require_known
from sim.place import Place


class Control(StrEnum):
    NONE = "none"
    BOTTLENECK_TOLL = "bottleneck-toll"
    RAMP_METER = "ramp-meter"
    RAMP_TOLL = "ramp-toll"

    @property
    def on_ramp(self) -> bool:
        return self in (Control.RAMP_METER, Control.RAMP_TOLL)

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
    """The control at each ramp, nearest first."""

    controls: tuple[Control, ...]

    @classmethod
    def parse(cls, text: str, ramps: int) -> "Policy":
        """Read a policy such as "ramp-meter:1+ramp-toll:2,3" for a road of `ramps` ramps."""
        controls = [Control.NONE] * ramps
        with located(f"policy {quoted(text)}"):
            for term in text.split("+"):
                name, colon, numbers = (part.strip() for part in term.lower().partition(":"))
                require_known(name, _NAMES, f"{quoted(name)} is no control")
                if _NAMES[name] is Control.NONE:
                    require(not colon and "+" not in text, f"{name!r} must stand alone")
                    continue
                for ramp in _ramp_indices(numbers, ramps) if colon else range(ramps):
                    require(
                        controls[ramp] is Control.NONE,
                        f"ramp {ramp + 1} is named twice; give each ramp one control at most",
                    )
                    controls[ramp] = _NAMES[name]
        return cls(tuple(controls))

    def __str__(self) -> str:
        if len(set(self.controls)) == 1:
            return self.controls[0].value
        return "+".join(
            f"{control}:{','.join(str(ramp + 1) for ramp in self.ramps_with(control))}"
            for control in dict.fromkeys(self.controls)
            if control is not Control.NONE
        )

    def ramps_with(self, control: Control) -> list[int]:
        return [ramp for ramp, its in enumerate(self.controls) if its is control]

    @property
    def has_tolls(self) -> bool:
        return any(control.is_toll for control in self.controls)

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


def _ramp_indices(text: str, ramps: int) -> list[int]:
    numbers = [number.strip() for number in text.split(",")]
    for number in numbers:
        require(
            re.fullmatch(r"[0-9]{1,9}", number) and 1 <= int(number) <= ramps,
            f"there is no ramp {quoted(number)}; give numbers from 1 to {ramps}, joined by commas",
        )
    return [int(number) - 1 for number in numbers]
