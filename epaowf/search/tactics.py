"""The ways to a better schedule. Each is one round of the search."""

from random import Random

import numpy as np

from epaowf.arrays import Bools
from epaowf.search.annealing import anneal
from epaowf.search.changes import Changes
from epaowf.search.descent import Descent
from epaowf.search.dynamic import WIDEST_SIMULATED, Dynamic
from epaowf.search.record import Record
from epaowf.search.trials import Stage, Trial, Trials
from epaowf.search.twins import find_twins
from epaowf.units import HOUR

_COARSE_GRID = 1800  # s; from this on, a slot is too long a stride for a linear model
_NARROWEST_BEAM, _FINE_GRID_BEAM = 60, 180
_MOST_ESTIMATES = 10_000_000  # in one sweep, which bounds its memory
_ESTIMATES_A_SIMULATION = 40  # in the same time
_MOST_SWEPT_TANKS = 4  # on a fine grid; with more, a beam is too sparse to beat a descent
_TRIES = 2500  # of one annealing
_FEWEST_STRIDES = 3
_HEAT = 0.005
_PROMISING = 0.003  # a schedule within this share of the best cost is polished


class Tactics:
    def __init__(self, trials: Trials, record: Record, worker: int) -> None:
        self._trials, self._record = trials, record
        seed = (int(trials.problem.study.seed), worker)
        self._random = Random(str(seed))
        self._descent = Descent(trials, np.random.default_rng(seed))
        self._changes = Changes(trials.timetable, self._random)
        self._own = trials.timetable.sample(trials.problem.own_schedule())
        self._worker, self._restarts = worker, 0
        self._width, self._estimated_width = _NARROWEST_BEAM * (1 + worker % 2), 20 * WIDEST_SIMULATED
        self._twins: list[list[int]] = []
        self._fillers: list[Bools] = []  # guesses at the tanks that cannot well be kept from filling
        self.is_coarse = trials.timetable.grid >= _COARSE_GRID
        self.can_sweep = self.can_anneal = False

    @property
    def best(self) -> Trial:
        assert self._record.best
        return self._record.best

    def reconnoitre(self) -> Stage:
        """Try idle pumps and today's operation, and learn from them what the network allows."""
        trials, network = self._trials, self._trials.network
        yield (idle := trials.run(np.zeros_like(self._own)))
        yield (today := trials.run(self._own))
        self._twins = find_twins(trials, today)
        due_full = network.max_level - trials.due < 0.02 * (network.max_level - network.min_level)
        # Where today's tanks shut and reopen every few seconds, they are better kept from filling after all.
        chatters = len(today.steps) > 3 * len(idle.steps) + 4 * len(self._own) * trials.timetable.max_starts
        runs = [idle] if chatters else [today, idle]
        self._fillers = [due_full | trials.is_full(run.levels.max(axis=0)) for run in runs]
        has_few_tanks = 0 < len(trials.bases) <= (np.inf if self.is_coarse else _MOST_SWEPT_TANKS)
        self.can_sweep = has_few_tanks and self._affordable_width() > 10 * _NARROWEST_BEAM
        self.can_anneal = trials.solves_left() > 2 * _TRIES * len(self.best.steps)
        return today

    def cap(self) -> float:
        """A limit on power for the next round: under a demand charge, mostly the best schedule's peak or less."""
        if not self._trials.problem.prices.demand_charge or self.best.breach or self._random.random() < 0.2:
            return np.inf
        return max(sum(step.power) for step in self.best.steps[:-1]) * min(1.02, self._random.uniform(0.5, 1.3))

    def restart(self) -> Stage:
        """Descend from today's operation or, by turns where there is time for it, from idle pumps."""
        self._restarts += 1
        is_odd, is_slow = (self._restarts + self._worker) % 2, not (self.can_sweep or self.can_anneal)
        from_own = (is_odd or is_slow) and self._trials.problem.baseline.runs_through
        fillers = self._fillers[0] if self._restarts == 1 else self._random.choice(self._fillers)
        # On a slow network, every other worker begins with a short descent, so that some schedule holds early.
        most_strides = _FEWEST_STRIDES if is_slow and self._restarts == 1 and not is_odd else np.inf
        return self._descend(self._own if from_own else np.zeros_like(self._own), fillers, 2 * HOUR, most_strides)

    def reheat(self) -> Stage:
        """Descend again from near the best."""
        on = self.best.on
        for _ in range(self._random.randrange(3)):
            on = self._changes.kick(on)
        fillers = self._trials.is_full(self.best.levels.max(axis=0))
        return self._descend(on, fillers, 600 * 10 ** self._random.random())

    def anneal(self) -> Stage:
        return self._anneal(self.best.on, _HEAT * 10 ** -self._random.random())

    def sweep(self) -> Stage:
        """Dynamic programming on whole hours, with a wider beam each time. A finer grid then polishes its result."""
        trials, random = self._trials, self._random
        width = self._next_width()
        dynamic = Dynamic(trials, self._twins, self.best.steps[0], random.uniform(1.5, 4.5))
        trials.set_tanks("lent")
        dynamic.survey(min(width * 2 // 3, random.randrange(200, 300)), random.uniform(2, 3) * trials.water_value)
        trials.set_tanks("exact")
        found = None
        for found in dynamic.solve(width):
            yield found
        if dynamic.is_exhaustive:  # what is left are schedules that graze a limit, which only EPANET can judge
            self._estimated_width = 0
        if found is None or self.is_coarse:
            return found or (yield from self.restart())
        if self.can_anneal and self._is_promising(found, 10):
            found = yield from self._anneal(found.on, _HEAT * random.uniform(0.4, 1))
        return min(found, (yield from self._descend(found.on, True, 600)), key=lambda trial: trial.rank)

    def repair(self, on: Bools) -> Stage:
        yield (given := self._trials.run(on))
        return (yield from self._descent.repair(given, HOUR, 12))

    def polish(self) -> Stage:
        """Look only close to the best."""
        return self._anneal(self.best.on, _HEAT / 10) if self.is_coarse else self._descend(self.best.on, True, HOUR)

    def _next_width(self) -> int:
        """Three times the last of its kind. Estimates take over, mostly, where the best schedule fills no tank."""
        trials, best, affordable = self._trials, self.best, 0.8 * self._affordable_width()
        is_smooth = not best.steps[0].others and not trials.is_full(best.levels).any()
        if self.is_coarse and is_smooth and self._width > _FINE_GRID_BEAM and self._random.random() < 0.85:
            roomy = _MOST_ESTIMATES / Dynamic.transitions_a_row(trials, self._twins)
            width = min(self._estimated_width, roomy, _ESTIMATES_A_SIMULATION * (affordable - WIDEST_SIMULATED / 3))
            if width > 2 * WIDEST_SIMULATED:
                self._estimated_width = 3 * int(width)
                return int(width)
        width = max(_NARROWEST_BEAM, min(self._width, affordable))
        self._width = min(3 * self._width, WIDEST_SIMULATED if self.is_coarse else _FINE_GRID_BEAM)
        return int(width)

    def _affordable_width(self) -> float:
        trials = self._trials
        solves = Dynamic.transitions_a_row(trials, self._twins) * max(1, HOUR / trials.network.hydraulic_step)
        return trials.solves_left() / solves

    def _is_promising(self, trial: Trial, leniency: float = 1) -> bool:
        return trial.cost < self._record.cost + leniency * _PROMISING * abs(trial.cost)

    def _anneal(self, on: Bools, heat: float) -> Stage:
        trials = self._trials
        trials.set_tanks("lent")
        best = trials.run(on)
        for trial in anneal(trials, best, self._random, min(_TRIES, 4 * on.size), heat):
            yield trial
            best = min(best, trial, key=lambda trial: trial.rank)
        return best

    def _descend(self, on: Bools, fillers: Bools | bool, reach: float, most_strides: float = np.inf) -> Stage:
        """First with all tanks but `fillers` kept from filling, then with none."""
        trials, descent = self._trials, self._descent
        trials.set_tanks("smooth", fillers)
        yield (trial := trials.run(on))
        solves_a_stride = 8 * len(trial.steps) + 25 * len(on) + 10 * len(trials.bases)
        strides = min(most_strides, 0.3 * trials.solves_left() / solves_a_stride, 20 * (reach / HOUR) ** 0.3)
        trial = yield from descent.descend(trial, reach, max(_FEWEST_STRIDES, int(strides)))
        if trial.excess[2].max(initial=0) > 0:  # a tank that is let fill may chatter
            trial = yield from descent.repair(trial, 0, 3)
        trials.set_tanks("lent")
        yield (trial := trials.run(trial.on))
        trial = yield from descent.repair(trial, 0, 20 if self._record.cost == np.inf else 9)
        if self._is_promising(trial):
            polished = yield from descent.descend(trial, 300, 4)
            polished = yield from descent.repair(polished, 0, 6)
            trial = min(trial, polished, key=lambda trial: trial.rank)
        return trial
