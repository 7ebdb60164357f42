"""Carrying many states through one period with the same links on: in EPANET, or by a fit to a sample of that."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb
from operator import mul
from typing import NamedTuple

import numpy as np

from epaowf.arrays import Floats, Ints
from epaowf.epanet.stepper import Step
from epaowf.search.cost_to_go import spread
from epaowf.search.trials import Trials

_MOST_STEPS = 40  # in one period
_SAMPLES, _CANDIDATES = 300, 4000
_MOST_TERMS, _HIGHEST_DEGREE = 60, 5


class Arrivals(NamedTuple):
    """The states that came through without a fault. Heads are in the file's unit."""

    rows: Ints
    energy: Floats  # its cost
    peak: Floats  # kW
    heads: Floats
    others: Floats


class Passage:
    def __init__(self, trials: Trials, begin: int, end: int, running: int) -> None:
        self._trials, self._begin, self._end, self._running = trials, begin, end, running
        self._prices = (trials.problem.prices.per_kilowatt(np.array([begin, end]))[0] / (end - begin)).tolist()

    def simulate(self, heads: Floats, others: Floats) -> Arrivals:
        stepper = self._trials.stepper
        found = [
            (row, *self._bill(steps), *stepper.heads(), *stepper.others())
            for row, steps in self._runs(heads, others)
            if not any(map(self._trials.fault, steps))
        ]
        table = np.array(found).reshape(len(found), 3 + heads.shape[1] + others.shape[1])
        return Arrivals(table[:, 0].astype(int), table[:, 1], table[:, 2], *np.hsplit(table[:, 3:], [heads.shape[1]]))

    def estimate(self, heads: Floats, others: Floats) -> Arrivals:
        """A polynomial in the heads stands in for EPANET. It holds only while no tank fills and no control acts."""
        trials, tanks = self._trials, heads.shape[1]
        candidates = np.arange(0, len(heads), -(-len(heads) // _CANDIDATES))
        sample = candidates[spread(heads[candidates], _SAMPLES)]
        runs = [(row, steps, trials.stepper.heads()) for row, steps in self._runs(heads[sample], others[sample])]
        fewest = min((len(steps) for _, steps, _ in runs), default=0)
        smooth = {sample[row]: self._outputs(steps, last) for row, steps, last in runs if len(steps) == fewest}
        terms = _monomials(heads)
        if len(smooth) < 1.5 * terms.shape[1]:
            arrivals = self.simulate(heads[sample], others[sample])
            return arrivals._replace(rows=sample[arrivals.rows])
        fitted = terms @ np.linalg.lstsq(terms[list(smooth)], np.array([*smooth.values()]), rcond=1e-7)[0]
        trials.estimates += len(heads)
        rows = np.flatnonzero((fitted[:, 2 + tanks :] > 0).all(axis=1))
        return Arrivals(rows, fitted[rows, 0], fitted[rows, 1], fitted[rows, 2 : 2 + tanks], others[rows])

    def _runs(self, heads: Floats, others: Floats) -> Iterator[tuple[int, list[Step]]]:
        """The stepper stands at the period's end as each is yielded."""
        stepper = self._trials.stepper
        for row, state in enumerate(zip(heads.tolist(), others.tolist(), strict=True)):
            self._trials.check_budget()
            steps: list[Step] = []
            stepper.resume(self._begin, *state)
            if stepper.run(self._begin, self._end, self._running, steps, _MOST_STEPS):
                yield row, steps

    def _bill(self, steps: list[Step]) -> tuple[float, float]:
        energy, peak, until = 0.0, 0.0, self._end
        for step in reversed(steps):
            energy += (until - step.time) * sum(map(mul, self._prices, step.power))
            peak, until = max(peak, sum(step.power)), step.time
        return energy, peak

    def _outputs(self, steps: list[Step], last: list[float]) -> list[float]:
        """The bill, the last heads, then what must stay positive."""
        trials = self._trials
        levels = np.array([*(step.heads for step in steps[1:]), last]) * trials.network.units.length - trials.bases
        room = np.append(levels - trials.lowest, np.minimum(trials.highest, trials.network.max_level) - levels)
        # A pressure below zero warns too, but its margin is the smoother sign of that.
        calm = 0.5 - any(trials.warns(step) and step.margin >= 0 for step in steps)
        return [*self._bill(steps), *last, *room, *(min(step.margin, 50) for step in steps), calm]


def _monomials(points: Floats) -> Floats:
    """[point, term], up to the highest degree that a sample can fix."""
    axes = ((points - points.mean(axis=0)) / (np.ptp(points, axis=0) / 2 + 1e-9)).T.copy()
    terms: dict[tuple[int, ...], Floats] = {(): np.ones(len(points))}
    for degree in range(1, _HIGHEST_DEGREE + 1):
        if degree == 1 or comb(len(axes) + degree, degree) <= _MOST_TERMS:
            for factors in combinations_with_replacement(range(len(axes)), degree):
                terms[factors] = terms[factors[:-1]] * axes[factors[-1]]
    return np.array([*terms.values()]).T
