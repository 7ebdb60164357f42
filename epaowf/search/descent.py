"""Successive linear programming on the switch times, within a trust region."""

from collections.abc import Iterator

import numpy as np

from epaowf.search.linear import Lineariser
from epaowf.search.program import Program
from epaowf.search.trials import Trial, Trials

_LONGEST_MOVE = 2 * 3600  # s
_MISSES_BEFORE_RETREAT = 2


class Descent:
    def __init__(self, trials: Trials, random: np.random.Generator) -> None:
        self._trials, self._random = trials, random
        self._lineariser, self._program = Lineariser(trials, random), Program(trials)

    def descend(self, start: Trial, seconds: float, to_beat: float = np.inf, cap: float = np.inf) -> Iterator[Trial]:
        """Yield each trial on the way down, moving switches by up to `seconds` at first."""
        trials, grid = self._trials, self._trials.timetable.grid
        weight, radius = trials.weight, max(1.0, seconds / grid)
        best = current = start
        misses = 0
        self._lineariser.forget()
        for iteration in range(1000):
            if not current.complete:
                return
            if iteration % 6 == 5:
                self._lineariser.forget()
            response = self._lineariser.respond(current, round(radius), weight, radius * grid >= 300, cap)
            on, promised = self._program.step(current, response, weight, 0.01 * radius)
            moved = (on != current.on).any()
            if moved:
                current = trials.run(on, current)
                yield current
            gain = best.merit(weight) - current.merit(weight)
            if gain > 0:
                best, misses = current, 0
                if gain > 0.5 * promised:
                    radius = min(radius * 1.5, max(1, _LONGEST_MOVE / grid))
                if gain > 1e-4 * abs(best.cost):
                    continue
            elif moved and current.complete and misses < _MISSES_BEFORE_RETREAT:
                # A step that overshoots a curved limit is usually put right by the next, shorter one.
                misses, radius = misses + 1, max(1, radius / 2)
                continue
            current, misses = best, 0
            if radius <= 1 or best.cost > to_beat + abs(to_beat) * 4e-6 * radius * grid * 4:
                if not best.breach or weight > 20 * trials.weight or best.cost > to_beat:
                    return
                weight, radius = weight * 5, max(2, 1200 / grid)
            radius = max(1, radius / 2)
