"""Dynamic programming over tank levels, a period at a time, with EPANET for the transitions.

A survey spreads states over all the levels that can be reached, and works backwards to estimate the cost to go
from each. A beam of partial schedules then runs forwards, ranked by that estimate. Its levels are never rounded.
A wide beam is carried by fits to EPANET, and only its finalists are run in full.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from epaowf.arrays import Bools, Floats, Ints
from epaowf.epanet.stepper import Step
from epaowf.search.cost_to_go import CostToGo, cells, spread
from epaowf.search.passage import Passage
from epaowf.search.trials import Trial, Trials
from epaowf.search.twins import take_turns
from epaowf.units import HOUR

WIDEST_SIMULATED = 1500  # the transitions of a wider beam are estimated
_FINALISTS = 200
_NOISE = 1e-3  # m; a resumed run differs a little from a straight one, which has the last word


class _Beam(NamedTuple):
    """Partial schedules, one a row."""

    actions: Ints  # [row, period]
    used: Ints  # [row, group]: starts, with those that closing the ring will take
    energy: Floats
    peak: Floats  # kW
    heads: Floats  # [row, tank], in the file's unit
    others: Floats

    def take(self, rows: Ints) -> "_Beam":
        parts: list[Any] = [part[rows] for part in self]
        return _Beam(*parts)


class Dynamic:
    """An action is how many of each group of twins are on. With more `fineness`, nearer states count as two."""

    def __init__(self, trials: Trials, groups: list[list[int]], start: Step, fineness: float) -> None:
        self._trials, self._groups, self._fineness = trials, groups, fineness
        timetable = trials.timetable
        self._slots = -(-HOUR // timetable.grid)  # in a period
        self._edges = [*range(0, trials.problem.seconds, self._slots * timetable.grid), trials.problem.seconds]
        self._counts = np.array(list(product(*(range(len(group) + 1) for group in groups))))  # [action, group]
        self._most_starts = timetable.max_starts * np.array([len(group) for group in groups])
        nothing, free = np.zeros((1, len(groups)), dtype=np.int64), np.zeros(1)
        self._start = _Beam(nothing[:, :0], nothing, free, free, np.array([start.heads]), np.array([start.others]))
        self._to_go: list[CostToGo] = []  # from the end of each period but the last
        self.is_exhaustive = True  # until the beam has had to be thinned

    @staticmethod
    def transitions_a_row(trials: Trials, groups: list[list[int]]) -> float:
        """The work that each row of a survey's or a beam's width takes."""
        actions = np.prod([len(group) + 1.0 for group in groups])
        return float(actions * trials.problem.seconds / HOUR)

    def survey(self, width: int, weight: float) -> None:
        """Estimate the cost to go, as if starts were free and a unit of breach cost `weight`."""
        beam, stages = self._start, []
        for period in range(len(self._edges) - 1):
            longer, parents = self._extend(beam, period, np.ones((len(beam.energy), len(self._counts)), dtype=bool))
            stages.append((beam, longer, parents))
            sound = longer.take(np.flatnonzero(self._breach(longer) == 0))
            if not len(sound.energy):
                return
            beam = sound.take(spread(self._places(sound), width))
        self._to_go = []
        for beam, longer, parents in reversed(stages[1:]):
            ahead = self._to_go[0](self._places(longer)) if self._to_go else weight * self._shortfall(longer)
            totals = longer.energy - beam.energy[parents] + weight * self._breach(longer) + ahead
            values = np.full(len(beam.energy), totals.max())
            np.minimum.at(values, parents, totals)
            self._to_go.insert(0, CostToGo(self._places(beam), values))

    def solve(self, width: int) -> Iterator[Trial]:
        """The cheapest schedules that reach the end levels, or come nearest, up to the first that holds."""
        trials, beam = self._trials, self._start
        for period in range(len(self._edges) - 1):
            if len(beam.energy) > width:
                self.is_exhaustive = False
                beam = self._thin(beam, width, self._to_go[period - 1](self._places(beam)) if self._to_go else 0.0)
            beam, _ = self._extend(beam, period, self._allowed(beam, period))
            beam = beam.take(np.flatnonzero(self._breach(beam) == 0))
            if not len(beam.energy):
                return
        short = self._shortfall(beam)
        for actions in beam.actions[np.lexsort((self._cost(beam), short))[:_FINALISTS]]:
            on = np.zeros(trials.timetable.available.shape, dtype=bool)
            for group, counts in zip(self._groups, self._counts[actions].T, strict=True):
                on[group] = take_turns(counts, len(group)).repeat(self._slots, axis=1)[:, : on.shape[1]]
            yield (trial := trials.run(trials.timetable.tidy(on)))
            if not trial.breach or short.min() > 0:
                return

    def _levels(self, beam: _Beam) -> Floats:
        return beam.heads * self._trials.network.units.length - self._trials.bases

    def _places(self, beam: _Beam) -> Floats:
        """Where distance is measured: between levels and volumes, so that small tanks count too."""
        return self._levels(beam) * np.sqrt(self._trials.network.area)

    def _cost(self, beam: _Beam) -> Floats:
        return beam.energy + self._trials.problem.prices.demand_charge * beam.peak

    def _breach(self, beam: _Beam) -> Floats:
        trials, levels = self._trials, self._levels(beam)
        return np.abs(levels - levels.clip(trials.lowest, trials.highest)) @ trials.network.area

    def _shortfall(self, beam: _Beam) -> Floats:
        return (self._trials.due - _NOISE - self._levels(beam)).clip(0) @ self._trials.network.area

    def _extend(self, beam: _Beam, period: int, allowed: Bools) -> tuple[_Beam, Ints]:
        """Each row carried through the period by each action allowed it, and the row that each came from."""
        trials, (begin, end) = self._trials, self._edges[period : period + 2]
        available = trials.timetable.available[:, period * self._slots : (period + 1) * self._slots]
        used, parts, parents = self._used(beam), [], []
        for action, counts in enumerate(self._counts):
            links = [link for group, n in zip(self._groups, counts, strict=True) for link in group[:n]]
            passage = Passage(trials, begin, end, sum(1 << link for link in links))
            tried = np.flatnonzero(allowed[:, action] & available[links].all())
            carry = passage.estimate if len(tried) > WIDEST_SIMULATED else passage.simulate
            rows, energy, peak, heads, others = carry(beam.heads[tried], beam.others[tried])
            parents.append(rows := tried[rows])
            history = np.column_stack((beam.actions[rows], np.full(len(rows), action)))
            bill = beam.energy[rows] + energy, np.maximum(beam.peak[rows], peak)
            parts.append(_Beam(history, used[rows, action], *bill, heads, others))
        joined: list[Any] = [np.concatenate(part) for part in zip(*parts, strict=True)]
        return _Beam(*joined), np.concatenate(parents)

    def _used(self, beam: _Beam) -> Ints:
        """[row, action, group]: the starts used once the action is taken."""
        if not beam.actions.size:
            return np.zeros((1, *self._counts.shape), dtype=np.int64)
        first, last = self._counts[beam.actions[:, :1]], self._counts[beam.actions[:, -1:]]
        return (
            beam.used[:, None] + (self._counts - last).clip(0) + (first - self._counts).clip(0) - (first - last).clip(0)
        )

    def _allowed(self, beam: _Beam, period: int) -> Bools:
        """[row, action]: by the rules on starts, runs and rests."""
        allowed = (self._used(beam) <= self._most_starts).all(axis=2)
        for way, shortest in zip((1, -1), self._trials.timetable.shortest if period else (), strict=False):
            recent = self._counts[beam.actions[:, shortest // -self._slots :]]
            fresh = (way * (recent - recent[:, -1:]) > 0).any(axis=1, keepdims=True)
            allowed &= ~(fresh & (way * (self._counts - recent[:, -1:]) > 0)).any(axis=2)
        return allowed

    def _thin(self, beam: _Beam, width: int, to_go: Floats | float) -> _Beam:
        """The estimate is rough, so the rows compete for each number of starts, and with their neighbours first."""
        beam = beam.take(np.argsort(self._cost(beam) + to_go, kind="stable"))
        places, starts = self._places(beam), beam.used.sum(axis=1)
        within = starts[:, None] <= np.arange(starts.max() + 1)
        keys = cells(places, self._fineness * np.sqrt(width))
        by_cell = np.argsort(keys, kind="stable")
        cell = np.cumsum(np.diff(keys[by_cell], prepend=0) != 0)
        fewest = np.minimum.accumulate(starts[by_cell] - cell * within.shape[1])
        leaders = np.sort(by_cell[np.diff(fewest, prepend=np.inf) < 0])
        standing = np.full(len(starts), len(starts))
        standing[leaders] = within[leaders].cumsum(axis=0)[np.arange(len(leaders)), starts[leaders]]
        return beam.take(np.argsort(standing, kind="stable")[:width])
