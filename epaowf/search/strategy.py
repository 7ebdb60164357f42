"""Which methods run, in what order, and when to stop."""

from collections.abc import Generator, Iterator
from itertools import count
from random import Random

import numpy as np

from epaowf.arrays import Bools
from epaowf.plan import Schedule
from epaowf.search.annealing import anneal
from epaowf.search.changes import Changes
from epaowf.search.descent import Descent
from epaowf.search.dynamic import Dynamic
from epaowf.search.record import Record
from epaowf.search.trials import Tanks, Trial, Trials
from epaowf.search.twins import find_twins
from epaowf.units import HOUR

Stage = Generator[Trial, None, Trial]  # yields what it tries, and returns its best
_IDLE_ROUNDS = 6


class Strategy:
    def __init__(self, trials: Trials, record: Record, worker: int) -> None:
        self._trials, self._record, self._worker = trials, record, worker
        seed = (int(trials.problem.study.seed), worker)
        self._random = Random(str(seed))
        self._descent = Descent(trials, np.random.default_rng(seed))
        self._changes = Changes(trials.timetable, self._random)

    def explore(self) -> Iterator[Trial]:
        trials = self._trials
        own = trials.timetable.sample(trials.problem.own_schedule())
        yield (today := trials.run(own))
        for on in (own, np.zeros_like(own)):
            best = yield from self._descend(on, "smooth", HOUR)
            yield from self._descend(best.on, "lent", 600)
        groups = find_twins(trials, today)
        width = int(min(0.3 * trials.solves_left() / Dynamic.solves_a_row(trials, groups), 10 * trials.timetable.slots))
        if width > 50:
            trials.set_tanks("exact")
            dynamic = Dynamic(trials, groups, today.steps[0])
            dynamic.survey(width // 4, 2.5 * trials.water_value)
            yield from dynamic.solve(width)
        yield from self._rounds()

    def correct(self, schedule: Schedule) -> Iterator[Trial]:
        yield from self._descend(self._trials.timetable.sample(schedule), "lent", 1800)
        for trial in self._rounds():
            if self._record.cost < np.inf:
                return
            yield trial

    def _rounds(self) -> Iterator[Trial]:
        trials, record, idle = self._trials, self._record, 0
        for _ in count():
            assert record.best
            before = record.cost
            trials.set_tanks("exact")
            yield from anneal(trials, trials.run(record.best.on), self._random, 20 * trials.timetable.slots, 0.005)
            yield from self._descend(self._changes.kick(record.best.on), "lent", 1800)
            idle = 0 if record.cost < before - 1e-4 * abs(record.cost) else idle + 1
            if idle > _IDLE_ROUNDS:
                return

    def _descend(self, on: Bools, tanks: Tanks, seconds: float) -> Stage:
        trials = self._trials
        trials.set_tanks(tanks)
        yield (best := trials.run(on))
        for trial in self._descent.descend(best, seconds):
            yield trial
            best = min(best, trial, key=lambda trial: trial.merit(20 * trials.weight))
        return best
