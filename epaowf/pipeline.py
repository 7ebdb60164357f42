"""Read, optimise, export, replay: from a study to an outcome."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import Any

from epaowf.diagnosis import advice
from epaowf.errors import Impossible, InputError
from epaowf.impossibility import impossibility
from epaowf.network.inpfile import read_inp
from epaowf.outcome import FINE_STEP, Outcome, Replay, replay
from epaowf.plan import Plan
from epaowf.problem import Problem, pose
from epaowf.rules import violations
from epaowf.study import Study
from epaowf.workers import Ended, Workers

log = logging.getLogger(__name__)

_RESTARTS = 4  # of crashed search workers
_BOUND_SECONDS = 8
_GRACE = 1.5  # s for a worker to hand in its last plan


@dataclass
class _Harvest:
    """What the workers sent. Each worker's plans get better as they come."""

    plans: dict[int, list[Plan]] = field(default_factory=lambda: defaultdict(list))
    history: list[tuple[float, float]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    proof: str | None = None
    stopped: str = "converged"


def optimise(study: Study) -> Outcome:
    """The cheapest schedule found within the study's time limit. Ctrl-C returns the best so far."""
    started = time.monotonic()
    problem = pose_study(study)
    _require_something_to_optimise(problem)
    proof = impossibility(problem) if study.physics == "as-built" else None
    harvest = _harvest(problem, started, proof)
    plan, replayed = _best(problem, harvest)
    if plan and replayed and not replayed.violations and _has_time_for_a_bound(study, harvest, started):
        plan = _bounded(problem, plan)
    outcome = _outcome(problem, plan, replayed, started, harvest.stopped)
    if outcome.feasible:
        return replace(outcome, history=tuple(harvest.history))
    diagnosis = advice(problem, replayed, harvest.proof, harvest.stopped, harvest.faults)
    return replace(outcome, diagnosis=diagnosis, impossible=harvest.proof is not None)


def replay_given(study: Study, source: Any) -> Outcome:
    """Anyone's schedule, from a file or a DataFrame, exported and replayed."""
    from epaowf.schedule_file import read_schedule

    started = time.monotonic()
    problem = pose_study(study)
    schedule = read_schedule(source, problem)
    problem = replace(problem, links=schedule.links)
    if study.physics == "as-built":
        plan = Plan(schedule, problem.export(schedule), "given")
    else:
        from epaowf.valved.method import replay_plan

        try:
            plan = replay_plan(problem, schedule)
        except Impossible as proof:
            return Outcome(problem, None, None, None, time.monotonic() - started, "replayed", (str(proof),), True)
    return _outcome(problem, plan, replay(problem, plan), started, "replayed")


def pose_study(study: Study) -> Problem:
    inp = read_inp(study.network)
    if study.pumped_inflows:
        from epaowf.network.inflows import pump_inflows

        inp = pump_inflows(inp, study)
    return pose(study, inp)


def _require_something_to_optimise(problem: Problem) -> None:
    study, name = problem.study, problem.inp.name
    if not set(problem.links) & set(problem.network.pump_names):
        raise InputError(
            f"{name} has no pump to schedule; add one in EPANET, name one in pumps, "
            "or replace an inflow with a reservoir and a pump through [pumped_inflows]"
        )
    if not math.isfinite(problem.prices.values.sum() + problem.prices.demand_charge):
        raise InputError(f"a price or the demand charge in the [ENERGY] section of {name} is not a number")
    if not problem.prices.values.any():
        where = f"the [ENERGY] section of {name}" if study.tariff is None else "the tariff"
        raise InputError(f"every price in {where} is zero; give prices with --tariff FILE")
    if study.physics == "valved" and study.method == "search":
        raise InputError('physics "valved" is solved by the relaxation; method "search" needs physics "as-built"')


def _run_method(module: str, *arguments: Any) -> Iterator[Plan]:
    """Imported in the worker alone: the solvers and WNTR take seconds to load."""
    return import_module(module).plans(*arguments)


def _harvest(problem: Problem, started: float, proof: str | None) -> _Harvest:
    study, harvest = problem.study, _Harvest(proof=proof)
    searching = study.physics == "as-built" and study.method != "relaxation"
    # Where no schedule can hold, a short search still shows how near one can get.
    deadline = started + (min(study.time_limit, 5) if proof else study.time_limit)
    grace = _GRACE + 0.03 * study.time_limit
    with Workers() as workers:

        def launch(number: int) -> None:
            left = deadline - time.monotonic()
            if searching:
                workers.start(partial(_run_method, "epaowf.search.method", problem, left, number))
            else:
                package = "valved" if study.physics == "valved" else "asbuilt"
                workers.start(partial(_run_method, f"epaowf.{package}.method", problem, left))

        try:
            launched = int(study.workers) if searching else 1
            for number in range(launched):
                launch(number)
            for number, message in workers.messages(max(deadline, time.monotonic() + _GRACE) + grace):
                if isinstance(message, InputError):
                    raise message
                if isinstance(message, Impossible):
                    harvest.proof = str(message)
                elif isinstance(message, Plan):
                    _record(harvest, number, message, time.monotonic() - started)
                elif isinstance(message, Ended) and message.fault:
                    log.warning("an attempt failed: %s", message.fault)
                    harvest.faults.append(message.fault)
                    if searching and len(harvest.faults) <= _RESTARTS and time.monotonic() < deadline:
                        launch(launched)
                        launched += 1
        except KeyboardInterrupt:
            harvest.stopped = "interrupted"
            return harvest
    if time.monotonic() > deadline - 0.03 * study.time_limit:
        harvest.stopped = "time limit"
    elif searching and study.work:
        harvest.stopped = "work limit"
    return harvest


def _record(harvest: _Harvest, worker: int, plan: Plan, seconds: float) -> None:
    harvest.plans[worker] = [*harvest.plans[worker][-9:], plan]
    cost = plan.figures.get("replayed_cost")
    if cost is not None and (not harvest.history or cost < harvest.history[-1][1]):
        harvest.history.append((seconds, cost))
        log.info("a schedule that holds costs %.6g", cost)


def _best(problem: Problem, harvest: _Harvest) -> tuple[Plan | None, Replay | None]:
    """The cheapest plan that holds in its replay, else the one that breaks the fewest rules."""
    judged = []
    for plans in [*(harvest.plans[worker] for worker in sorted(harvest.plans)), _own_operation(problem)]:
        for plan in reversed(plans):
            judged.append((plan, replay(problem, plan)))
            if not judged[-1][1].violations:
                break
    return min(judged, key=lambda pair: pair[1].rank) if judged else (None, None)


def _has_time_for_a_bound(study: Study, harvest: _Harvest, started: float) -> bool:
    spare = started + study.time_limit - time.monotonic()
    is_wanted = study.physics == "as-built" and study.method == "auto"
    return is_wanted and harvest.stopped == "converged" and spare > _BOUND_SECONDS


def _prove_bound(problem: Problem, seconds: float) -> Iterator[tuple[float, str] | None]:
    from epaowf.asbuilt.bound import lower_bound

    yield lower_bound(problem, seconds)


def _bounded(problem: Problem, plan: Plan) -> Plan:
    """The plan with the relaxation's lower bound, where it has one."""
    with Workers() as workers, suppress(KeyboardInterrupt):
        workers.start(partial(_prove_bound, problem, 0.6 * _BOUND_SECONDS))
        for _, message in workers.messages(time.monotonic() + _BOUND_SECONDS):
            if isinstance(message, tuple):
                return replace(plan, lower_bound=message[0], bound_assumes=message[1])
    return plan


def _own_operation(problem: Problem) -> list[Plan]:
    """Today's operation as a plan, where it keeps every rule."""
    if problem.study.physics != "as-built" or violations(problem, problem.baseline):
        return []
    schedule = problem.own_schedule()
    return [Plan(schedule, problem.export(schedule), "own controls")]


def _outcome(problem: Problem, plan: Plan | None, replayed: Replay | None, started: float, stopped: str) -> Outcome:
    fine = replay(problem, plan, FINE_STEP) if plan else None
    return Outcome(problem, plan, replayed, fine, time.monotonic() - started, stopped)
