"""A plan as EPANET replays it."""

from dataclasses import dataclass

from epaowf.epanet.simulate import Run, simulate
from epaowf.plan import Plan
from epaowf.problem import Problem
from epaowf.rules import Violation, violations

FINE_STEP = 300  # s


@dataclass(frozen=True, eq=False)
class Replay:
    run: Run
    cost: float
    violations: list[Violation]

    @property
    def rank(self) -> tuple[bool, int, float]:
        """Lowest for the cheapest that holds, else for the one that runs through and breaks the fewest rules."""
        return not self.run.runs_through, len(self.violations), self.cost


def replay(problem: Problem, plan: Plan, hydraulic_step: int | None = None) -> Replay:
    run = simulate(plan.inp, problem.seconds, hydraulic_step)
    return Replay(run, problem.cost(run), violations(problem, run))


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where no schedule holds, `plan` is the nearest attempt, or None with its replays if there was none."""

    problem: Problem
    plan: Plan | None
    replay: Replay | None
    fine: Replay | None  # the same file at a hydraulic step of FINE_STEP
    seconds: float
    stopped: str  # "converged", "time limit", "work limit", "interrupted" or "replayed"
    diagnosis: tuple[str, ...] = ()  # why nothing holds, and what to relax
    impossible: bool = False  # proven, not merely not found
    history: tuple[tuple[float, float], ...] = ()  # seconds and cost of each better schedule that held

    @property
    def feasible(self) -> bool:
        return self.replay is not None and not self.replay.violations
