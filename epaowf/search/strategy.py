"""Which methods run, in what order, and when to stop."""

from collections.abc import Callable, Iterator
from random import Random

import numpy as np

from epaowf.arrays import Bools
from epaowf.plan import Schedule
from epaowf.search.annealing import anneal
from epaowf.search.changes import Changes
from epaowf.search.descent import Descent
from epaowf.search.dynamic import Dynamic
from epaowf.search.record import Record
from epaowf.search.trials import Stage, Trial, Trials
from epaowf.search.twins import find_twins
from epaowf.units import HOUR
import os
E=lambda k,d: float(os.environ.get(k,d))

Tactic = Callable[[], Iterator[Trial]]

_COARSE_GRID = 1800  # s; on this and above, a slot is too long a stride for a linear model
_IDLE_ROUNDS = 30
_GAIN = 1e-4  # a smaller share of the cost is no progress
_NARROWEST_BEAM, _WIDEST_BEAM = 60, 1500
_FEWEST_TRIES = 5000  # annealing needs about this many runs to be of use


class Strategy:
    """Tactics take turns by the work that each has had, so that the course depends on no clock."""

    def __init__(self, trials: Trials, record: Record, worker: int) -> None:
        self._trials, self._record, self._restarts = trials, record, worker
        seed = (int(trials.problem.study.seed), worker)
        self._random = Random(str(seed))
        self._descent = Descent(trials, np.random.default_rng(seed))
        self._changes = Changes(trials.timetable, self._random)
        self._own = trials.timetable.sample(trials.problem.own_schedule())
        self._width = _NARROWEST_BEAM * (1 + worker % 2)
        self._groups: list[list[int]] = []
        self._fillers: list[Bools] = []

    def explore(self) -> Iterator[Trial]:
        trials, record, stepper = self._trials, self._record, self._trials.stepper
        yield from self._reconnoitre()
        shares = self._shares()
        spent = dict.fromkeys(shares, 0)
        idle, last_gain = 0, 0
        while idle < _IDLE_ROUNDS or stepper.solves < 3 * last_gain:
            tactic = min(shares, key=lambda tactic: spent[tactic] / shares[tactic])
            before, began = self._best.rank, stepper.solves
            trials.cap = self._cap()
            yield from tactic()
            if os.environ.get('DBG'): print(f'   {tactic.__name__} {__import__("time").monotonic()-trials.began:.1f}s {self._best.cost:.2f}/{self._best.breach:.1f}')
            spent[tactic] += stepper.solves - began + 100
            idle += 1
            if self._best.rank < (before[0] * (1 - 100 * _GAIN), before[1] - _GAIN * abs(before[1])):
                idle, last_gain = 0, stepper.solves

    def correct(self, schedule: Schedule) -> Iterator[Trial]:
        trials = self._trials
        yield (given := trials.run(trials.timetable.sample(schedule)))
        yield from self._descent.repair(given, HOUR, 12)
        for _ in range(_IDLE_ROUNDS):
            if not self._best.breach:
                return
            yield from self._anneal()

    @property
    def _best(self) -> Trial:
        assert self._record.best
        return self._record.best

    def _reconnoitre(self) -> Iterator[Trial]:
        """Find the twins, and the tanks that cannot well be kept from filling."""
        trials, network = self._trials, self._trials.network
        yield (idle := trials.run(np.zeros_like(self._own)))
        yield (today := trials.run(self._own))
        self._groups = find_twins(trials, today)
        due_full = network.max_level - trials.due < 0.02 * (network.max_level - network.min_level)
        self._fillers = [due_full | (run.levels.max(axis=0) > network.max_level - 1e-3) for run in (today, idle)]

    def _shares(self) -> dict[Tactic, float]:
        trials = self._trials
        coarse, left = trials.timetable.grid >= _COARSE_GRID, trials.solves_left()
        shares: dict[Tactic, float] = {self._restart: 0.05 if coarse else E('RS',1)}
        if left > 10 * _NARROWEST_BEAM * Dynamic.solves_a_row(trials, self._groups):
            shares[self._widen] = 6 if coarse else E('DP',1)
        shares[self._reheat] = 0.05 if coarse else E('RH',2)
        if coarse or left > _FEWEST_TRIES * len(self._best.steps):
            shares[self._anneal] = 1 if coarse else E('SA',2)
        return shares

    def _cap(self) -> float:
        """Under a demand charge, mostly the best schedule's peak or less."""
        if not self._trials.problem.prices.demand_charge or self._best.breach or self._random.random() < 0.2:
            return np.inf
        return max(sum(step.power) for step in self._best.steps[:-1]) * min(1.02, self._random.uniform(0.5, 1.3))

    def _restart(self) -> Iterator[Trial]:
        """Descend from today's operation or from idle pumps, by turns."""
        self._restarts += 1
        from_own = self._restarts % 2 and self._trials.problem.baseline.runs_through
        fillers = self._fillers[0 if self._restarts <= 2 else self._random.randrange(2)]
        yield from self._descend(self._own if from_own else np.zeros_like(self._own), fillers, 2 * HOUR)

    def _reheat(self) -> Iterator[Trial]:
        """Descend again from near the best."""
        random, best, network = self._random, self._best, self._trials.network
        on = best.on
        for _ in range(random.randrange(3)):
            on = self._changes.kick(on)
        fillers = best.levels.max(axis=0) > network.max_level - 1e-4
        yield from self._descend(on, fillers, 600 * 10 ** random.random())

    def _anneal(self) -> Iterator[Trial]:
        trials = self._trials
        trials.set_tanks("lent")
        tries = min(E('TR',2000), 4 * self._best.on.size)
        yield from anneal(trials, trials.run(self._best.on), self._random, int(tries), E('H',0.005) * 10 ** -self._random.random())

    def _widen(self) -> Iterator[Trial]:
        """Dynamic programming, with a wider beam each time."""
        trials = self._trials
        affordable = 0.8 * trials.solves_left() / Dynamic.solves_a_row(trials, self._groups)
        width, self._width = int(min(self._width, affordable)), min(3 * self._width, _WIDEST_BEAM)
        if width < _NARROWEST_BEAM:
            return
        trials.set_tanks("lent")
        dynamic = Dynamic(trials, self._groups, self._best.steps[0], self._random.uniform(1.5, 4.5))
        dynamic.survey(min(width // 2, self._random.randrange(200, 300)), self._random.uniform(2, 3) * trials.water_value)
        trials.set_tanks("exact")
        found = None
        for found in dynamic.solve(width):
            yield found
        if found and trials.timetable.grid < _COARSE_GRID:
            yield from self._descend(found.on, True, 900)

    def _descend(self, on: Bools, fillers: Bools | bool, reach: float) -> Iterator[Trial]:
        """First with all tanks but `fillers` kept from filling, then with none."""
        trials, descent = self._trials, self._descent
        trials.set_tanks("smooth", fillers)
        yield (trial := trials.run(on))
        solves_a_stride = 8 * len(trial.steps) + 25 * len(on) + 10 * len(trials.bases)
        strides = int(np.clip(0.3 * trials.solves_left() / solves_a_stride, 3, E('ST',20) * (reach / HOUR) ** 0.3))
        trial = yield from descent.descend(trial, reach, strides)
        trials.set_tanks("lent")
        yield (trial := trials.run(trial.on))
        trial = yield from descent.repair(trial, 0, 9)
        if trial.cost < self._record.cost + 0.003 * abs(trial.cost):
            trial = yield from descent.descend(trial, 300, 4)
            yield from descent.repair(trial, 0, 6)
