"""Will it hold tomorrow? An exported file replayed under seeded demand errors."""

import logging
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from epaowf.arrays import Floats
from epaowf.epanet.demands import perturb
from epaowf.epanet.simulate import simulate
from epaowf.errors import InputError
from epaowf.executor import Failure, cores, run_each
from epaowf.network.inpfile import InpFile
from epaowf.outcome import Outcome
from epaowf.problem import Problem
from epaowf.report import measures
from epaowf.report.summary import Json
from epaowf.rules import Violation, violations

log = logging.getLogger(__name__)

DEMAND_ERROR = 0.1
_MOST_SCENARIOS = 100_000
_CLUSTER_SHARES = 32
_PERCENTILES = {"min": 0, "p05": 5, "median": 50, "p95": 95, "max": 100}


@dataclass(frozen=True)
class _Trial:
    completed: bool
    cost: float
    lowest: Floats  # [tank]
    end: Floats  # [tank]
    worst: dict[str, Violation]  # by rule


@dataclass(frozen=True)
class Scenarios:
    count: int
    demand_error: float

    def __post_init__(self) -> None:
        if not (isinstance(self.count, int) and 0 <= self.count <= _MOST_SCENARIOS):
            raise InputError(f"scenarios must be a whole number from 0 to {_MOST_SCENARIOS}, not {self.count!r}")
        if not (isinstance(self.demand_error, int | float) and 0 <= self.demand_error <= 1):
            raise InputError(f"demand_error must be from 0 to 1, such as 0.1 for 10%, not {self.demand_error!r}")

    def run(self, outcome: Outcome, scheduler: str | None) -> Json | None:
        """How often each rule breaks, and the spread of cost and levels. The split over workers changes nothing."""
        if not (self.count and outcome.plan):
            return None
        problem = outcome.problem
        shares = np.array_split(np.arange(self.count), min(self.count, _CLUSTER_SHARES if scheduler else cores()))
        answers = dict(run_each(partial(self._replay, problem, outcome.plan.inp), shares, scheduler))
        trials: list[_Trial] = []
        for position, share in enumerate(shares):
            if isinstance(answer := answers[position], Failure):
                log.warning("%d scenarios are left out: %s", len(share), answer.reason)
            else:
                trials += answer
        if not trials:
            raise InputError(f"no scenario could be replayed: {answer.reason}")
        whole = [trial for trial in trials if trial.completed]
        return {
            "count": len(trials),
            "demand_error": self.demand_error,
            "held": sum(not trial.worst for trial in trials),
            "rules": _rules(trials),
            "cost": _spread([trial.cost for trial in whole]),
            "tanks": {
                name: {"lowest": _spread([t.lowest[i] for t in whole]), "end": _spread([t.end[i] for t in whole])}
                for i, name in enumerate(problem.network.tank_names)
            },
        }

    def _replay(self, problem: Problem, inp: InpFile, numbers: np.ndarray) -> list[_Trial]:
        trials = []
        for number in numbers.tolist():
            seed = int(problem.study.seed), number
            errors = partial(perturb, seconds=problem.seconds, error=self.demand_error, seed=seed)
            run = simulate(inp, problem.seconds, prepare=errors)
            levels = measures.levels(problem, run)
            worst = {each.rule: each for each in sorted(violations(problem, run), key=lambda each: each.size)}
            trials.append(_Trial(run.completed, problem.cost(run), levels.min(axis=0), levels[-1], worst))
        return trials


def _rules(trials: list[_Trial]) -> Json:
    rules = {}
    for rule, count in Counter(rule for trial in trials for rule in trial.worst).most_common():
        worst = max((trial.worst[rule] for trial in trials if rule in trial.worst), key=lambda each: each.size)
        rules[rule] = {"count": count, "worst": worst.message}
    return rules


def _spread(values: list[float]) -> Json | None:
    return {name: np.percentile(values, rank) for name, rank in _PERCENTILES.items()} if values else None
