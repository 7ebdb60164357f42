"""Successive linear programming on the switch times, in strides that shrink to a minute or two."""

import numpy as np

from epaowf.search.linear import Lineariser
from epaowf.search.mending import clear_warnings
from epaowf.search.program import Program
from epaowf.search.trials import Stage, Trial, Trials
from epaowf.units import HOUR

_LAST_REACH = 90  # s
_REPAIR_REACH = 600  # s; strides shorter than this are repaired with more care
_BOLD, _TIMID = 0.01, 0.2  # friction, as a share of the value of water
_SETBACK = 0.05  # the share of the cost that a stride of an hour may lose and still be taken
_LEARNING = 0.2  # the share of a miss that is added to the margin
_WIDEST_MARGIN, _SECURE_MARGIN = 0.02, 0.001  # of a tank's depth


class Descent:
    """A stride goes for cost alone and overshoots the curved limits; timid moves then repair it."""

    def __init__(self, trials: Trials, random: np.random.Generator) -> None:
        self._trials, self._random = trials, random
        self._lineariser, self._program = Lineariser(trials, random), Program(trials)
        self._margins = np.zeros((3, len(trials.bases)))

    def descend(self, start: Trial, reach: float, strides: int) -> Stage:
        """Switches move by up to `reach` seconds at first."""
        trials, current, moving = self._trials, start, 1.0
        weight = trials.weight / 2
        self._margins[:] = 0
        for stride, seconds in enumerate(np.geomspace(reach, _LAST_REACH, strides).tolist()):
            if not current.complete:
                break
            if stride % 3 == 0:
                self._lineariser.forget()
            self._margins /= 2
            friction = _BOLD * min(1, seconds / _REPAIR_REACH) * 2 * self._random.random()
            yield (trial := self._move(current, seconds, friction, seconds > _REPAIR_REACH / 3, moving))
            if trial.merit(weight) < current.merit(weight) + abs(current.cost):
                trial = yield from self.repair(trial, seconds, 1 + 2 * (seconds < _REPAIR_REACH))
            if trial.merit(weight) < current.merit(weight) + _SETBACK * seconds / HOUR * abs(current.cost):
                current, moving = trial, min(1, 1.5 * moving)
            else:  # some link has a cliff beside it; leaving half of them alone may miss that one
                moving = max(0.25, moving / 2)
        return current

    def repair(self, trial: Trial, reach: float, tries: int) -> Stage:
        for attempt in range(tries):
            if not trial.breach or not trial.complete:
                break
            yield (moved := self._move(trial, max(reach, _REPAIR_REACH), _TIMID, attempt % 3 == 2, 1.0))
            if self._is_sane(moved, trial):
                trial = moved
        return trial

    def secure(self, trial: Trial, tries: int) -> Stage:
        """Repair at any cost. With many tanks, one or another is always missed by a hair, so all get a margin."""
        trials, network, moving = self._trials, self._trials.network, 1.0
        for attempt in range(tries):
            if not trial.breach or not trial.complete:
                break
            margin = _SECURE_MARGIN * (network.max_level - network.min_level) * min(1 + attempt, 6)
            self._margins = np.maximum(self._margins, np.minimum(margin, (network.max_level - trials.due) / 3))
            friction = _TIMID * 0.75**attempt  # a tank that fills by gravity takes much pumping elsewhere
            yield (moved := self._move(trial, 2 * _REPAIR_REACH, friction, attempt % 2 == 1, moving))
            if self._is_sane(moved, trial) and (moved.breach < trial.breach or not any(map(trials.warns, moved.steps))):
                trial, moving = moved, 1.0
            else:
                moving = 0.6
        return trial

    def _is_sane(self, moved: Trial, before: Trial) -> bool:
        most_breach = 10 * before.breach + self._trials.fault_flow * 60
        return moved.cost < before.cost + abs(before.cost) and moved.breach < most_breach

    def _move(self, trial: Trial, seconds: float, friction: float, new_spells: bool, moving: float) -> Trial:
        trials, network = self._trials, self._trials.network
        radius = max(1, round(seconds / trials.timetable.grid))
        links = np.flatnonzero(self._random.random(len(trial.on)) < max(moving, 2 / len(trial.on))).tolist()
        response = self._lineariser.respond(trial, links, radius, new_spells)
        on, predicted = self._program.step(trial, response, friction * trials.water_value, self._margins)
        if (on == trial.on).all():
            return trial
        moved = clear_warnings(trials, trials.run(on, trial))
        # Each limit learns a margin from how far it was missed.
        widest = _WIDEST_MARGIN * (network.max_level - network.min_level)
        self._margins = np.minimum(self._margins + _LEARNING * (moved.excess - predicted).clip(0), widest)
        return moved
