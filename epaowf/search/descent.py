"""Successive linear programming on the switch times, in strides that shrink to a minute or two."""

from dataclasses import replace

import numpy as np

from epaowf.arrays import Floats
from epaowf.search.linear import Lineariser
from epaowf.search.mending import clear_warnings, stop_short
from epaowf.search.program import Caution, Program
from epaowf.search.trials import Stage, Trial, Trials
from epaowf.units import HOUR

_LAST_REACH = 90  # s
_REPAIR_REACH = 600  # s; strides shorter than this are repaired with more care
_BOLD, _TIMID = 0.01, 0.2  # friction, as a share of the value of water
_DOUBT = 0.05  # at a repair's first try; it grows with each
_SETBACK = 0.05  # the share of the cost that a stride of an hour may lose and still be taken
_LEARNING = 0.2  # the share of a miss that is added to the margin
_WIDEST_MARGIN = 0.02  # of a tank's depth
_MOST_URGENCY = 64
_REPLANS = 2  # of a move that leads to a warning


class Descent:
    """A stride goes for cost alone and overshoots the curved limits; timid moves then repair it."""

    def __init__(self, trials: Trials, random: np.random.Generator) -> None:
        self._trials, self._random = trials, random
        self._lineariser, self._program = Lineariser(trials, random), Program(trials)
        self._margins, self._urgency = np.zeros((3, len(trials.bases))), np.ones((3, len(trials.bases)))
        self._is_shy = False

    def descend(self, start: Trial, reach: float, strides: int) -> Stage:
        """Switches move by up to `reach` seconds at first."""
        current, moving = start, 1.0
        self._margins[:], self._urgency[:] = 0, 1
        for stride, seconds in enumerate(np.geomspace(reach, _LAST_REACH, strides).tolist()):
            if not current.complete:
                break
            if stride % 3 == 0:
                self._lineariser.forget()
            self._margins /= 2
            self._is_shy = seconds < _REPAIR_REACH
            friction = _BOLD * min(1, seconds / _REPAIR_REACH) * 2 * self._random.random()
            yield (
                trial := self._move(current, seconds, self._caution(friction, 0), seconds > _REPAIR_REACH / 3, moving)
            )
            if self._merit(trial) < self._merit(current) + abs(current.cost):
                trial = yield from self.repair(trial, seconds, 1 + 2 * (seconds < _REPAIR_REACH), 0)
            if self._merit(trial) < self._merit(current) + _SETBACK * seconds / HOUR * abs(current.cost):
                current, moving = trial, min(1, 1.5 * moving)
            else:  # some link has a cliff beside it; leaving half of them alone may miss that one
                moving = max(0.25, moving / 2)
        return current

    def repair(self, trial: Trial, reach: float, tries: int, doubt: float = _DOUBT) -> Stage:
        moving = 1.0
        for attempt in range(tries):
            if not trial.breach or not trial.complete:
                break
            new_spells = attempt % 3 == 2 or self._urgency.max(initial=1) > 4
            caution = self._caution(_TIMID, doubt * min(attempt + 1, 4))
            yield (moved := self._move(trial, max(reach, _REPAIR_REACH), caution, new_spells, moving))
            trial, moving = (moved, 1.0) if self._is_sane(moved, trial) else (trial, 0.6)
        return trial

    def _caution(self, friction: float, doubt: float) -> Caution:
        return Caution(friction * self._trials.water_value, doubt, self._margins, self._urgency, self._is_shy)

    def _merit(self, trial: Trial) -> float:
        urgent = (trial.excess.clip(0) * (self._urgency - 1)).sum(axis=0) @ self._trials.network.area
        return trial.cost + self._trials.weight / 2 * (trial.breach + float(urgent))

    def _is_sane(self, moved: Trial, before: Trial) -> bool:
        most_breach = 10 * before.breach + self._trials.fault_flow * 60
        return moved.cost < before.cost + abs(before.cost) and moved.breach < most_breach

    def _move(self, trial: Trial, seconds: float, caution: Caution, new_spells: bool, moving: float) -> Trial:
        trials = self._trials
        radius = max(1, round(seconds / trials.timetable.grid))
        links = np.flatnonzero(self._random.random(len(trial.on)) < max(moving, 2 / len(trial.on))).tolist()
        response = self._lineariser.respond(trial, links, radius, new_spells)
        for replans in range(_REPLANS, -1, -1):
            on, predicted = self._program.step(trial, response, caution)
            moved = trial if (on == trial.on).all() else trials.run(on, trial)
            if not replans or (moves := stop_short(trials, trial, moved, response.moves)) == response.moves:
                break
            response = replace(response, moves=moves)
        self._learn(trial, predicted, moved := clear_warnings(trials, moved))
        return moved

    def _learn(self, trial: Trial, predicted: Floats, moved: Trial) -> None:
        """A limit gets a margin from how far it was missed, and more weight where it was left broken on purpose."""
        network = self._trials.network
        widest = _WIDEST_MARGIN * (network.max_level - network.min_level)
        self._margins = np.minimum(self._margins + _LEARNING * (moved.excess - predicted).clip(0), widest)
        neglected = (predicted > 0.5 * trial.excess) & (trial.excess > 0) & (moved.excess > 0)
        self._urgency = (self._urgency * np.where(neglected, 2, 0.9)).clip(1, _MOST_URGENCY)
