"""What a scheduling method hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epaowf.arrays import Bools, Floats, Ints
from epaowf.network.inpfile import InpFile


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each row holds from its time until the next row's."""

    links: tuple[str, ...]
    times: Ints  # seconds from the start; the first is 0
    on: Bools  # [row, link]

    @classmethod
    def from_slots(cls, links: Sequence[str], on: Bools, slot_seconds: int) -> "Schedule":
        """From `on[slot, link]`, keeping the rows where something switches."""
        rows = np.flatnonzero(np.append(True, (on[1:] != on[:-1]).any(axis=1)))
        return cls(tuple(links), rows * slot_seconds, on[rows])

    def at(self, times: Ints) -> Bools:
        """[time, link]"""
        return self.on[self.times.searchsorted(times, "right") - 1]


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a model expects EPANET to compute, in SI and kW, by the user's IDs."""

    times: Ints  # the periods' starts, then the horizon's end
    head: dict[str, Floats]  # at each period's start
    flow: dict[str, Floats]  # at each period's start
    level: dict[str, Floats]  # above the tank's elevation, at each of `times`
    power: dict[str, Floats]  # through each period
    cost: float


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule with its exported file. Only a replay of that file says whether it holds and what it costs."""

    schedule: Schedule
    inp: InpFile
    method: str
    solver: str | None = None
    prediction: Prediction | None = None
    max_residual: float | None = None  # m; of the head-loss law
    lower_bound: float | None = None  # proven
    bound_assumes: str | None = None
    notes: tuple[str, ...] = ()  # sentences for the report
    figures: dict[str, float] = field(default_factory=dict)  # the method's own measurements, for the summary
