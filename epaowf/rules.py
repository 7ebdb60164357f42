"""The study's rules, checked on an EPANET run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epaowf.arrays import Bools, Floats, Ints
from epaowf.epanet.simulate import Run
from epaowf.epanet.toolkit import WARNINGS
from epaowf.problem import Problem
from epaowf.units import elapsed

TOLERANCE = 1e-3  # on levels and pressures, in the file's units
BRIM = 1e-6  # a tank this near a limit, in the file's length unit, is empty or full
_CLOCK_TOLERANCE = 1  # s


@dataclass(frozen=True)
class Violation:
    """The worst breach of one rule at one element."""

    rule: str  # a study key, or "empty_tank", "warning" or "halted"
    element: str | None
    time: int  # seconds from the start
    size: float  # by how much, in `unit`
    unit: str
    message: str


def violations(problem: Problem, run: Run) -> list[Violation]:
    """Elements are matched by ID, so the run may be of a file with more in it than the problem's."""
    return [*_epanet(problem, run), *_tanks(problem, run), *_pressures(problem, run), *_switching(problem, run)]


def _epanet(problem: Problem, run: Run) -> Iterator[Violation]:
    if not run.completed:
        stop = int(run.times[-1])
        message = f"EPANET stops, or crawls in tiny steps, at {elapsed(stop)}"
        yield Violation("halted", None, stop, (problem.seconds - stop) / 60, "min", message)
    for code in sorted(set(run.warnings.tolist()) & WARNINGS.keys() - problem.tolerated_warnings):
        times = run.times[run.warnings == code]
        message = f"EPANET warns that {WARNINGS[code]} at {len(times)} steps, first at {elapsed(times[0])}"
        yield Violation("warning", None, int(times[0]), len(times), "steps", message)


def _tanks(problem: Problem, run: Run) -> Iterator[Violation]:
    network, scale, unit = problem.network, problem.network.units.length, problem.network.units.length_name
    for i, name in enumerate(network.tank_names):
        levels = run.levels[:, run.network.tank_names.index(name)] / scale
        bottom, top = network.min_level[i] / scale, network.max_level[i] / scale
        reserve, due = problem.reserve_level[i] / scale, problem.end_level[i] / scale
        empty = np.append(False, levels[1:] <= bottom + BRIM)
        if empty.any():
            yield _spell("empty_tank", name, run.times, empty, f"tank {name} runs empty")
        if not problem.study.full_tanks and (full := levels >= top - BRIM).any():
            yield _spell("full_tanks", name, run.times, full, f"tank {name} runs full")
        if reserve > bottom and levels.min() < reserve - TOLERANCE:
            time = int(run.times[levels.argmin()])
            message = f"tank {name} falls to {levels.min():.3f} {unit} at {elapsed(time)}, below {reserve:.3f}"
            yield Violation("reserve_level", name, time, float(reserve - levels.min()), unit, message)
        if run.completed and levels[-1] < due - TOLERANCE:
            message = f"tank {name} ends at {levels[-1]:.3f} {unit}, below {due:.3f}"
            yield Violation("end_level", name, problem.seconds, float(due - levels[-1]), unit, message)


def _spell(rule: str, name: str, times: Ints, during: Bools, what: str) -> Violation:
    first, minutes = int(times[during][0]), float(np.diff(times)[during[:-1]].sum() / 60)
    return Violation(rule, name, first, minutes, "min", f"{what} at {elapsed(first)}, for {minutes:.0f} min in all")


def _pressures(problem: Problem, run: Run) -> Iterator[Violation]:
    network, unit = problem.network, problem.network.units.pressure_name
    pressure = run.pressure[:, [run.network.node_index[name] for name in network.nodes]] / network.units.pressure

    def beyond(rule: str, limits: Floats, sign: int, verb: str, side: str) -> Iterator[Violation]:
        excess = sign * (pressure - limits)
        for i in np.flatnonzero(~(excess.max(axis=0) <= TOLERANCE)):
            step, name = excess[:, i].argmax(), network.nodes[i]
            time = int(run.times[step])
            what = f"{verb} to {pressure[step, i]:.2f} {unit}" if run.supplied[step] else "has no supply"
            message = f"junction {name} {what} at {elapsed(time)}, {side} {limits[i]:.2f} {unit}"
            yield Violation(rule, name, time, float(excess[step, i]), unit, message)

    yield from beyond("min_pressure", problem.min_pressure / network.units.pressure, -1, "falls", "below")
    yield from beyond("max_pressure", problem.max_pressure / network.units.pressure, 1, "rises", "above")


def _switching(problem: Problem, run: Run) -> Iterator[Violation]:
    """Runs, rests and starts are counted round the horizon's end, as in a repeating day."""
    times, ends = run.times[:-1], run.times[1:]
    for name in problem.links:
        on = run.on[:-1, run.network.link_index[name]]
        switches = on != np.roll(on, 1)
        when, started = times[switches], on[switches]
        if (extra := int(started.sum()) - problem.max_starts) > 0:
            message = f"{name} starts {started.sum()} times, more than {problem.max_starts}"
            yield Violation("max_starts", name, int(when[started][-extra]), extra, "starts", message)
        offset = np.minimum(when % problem.grid, -when % problem.grid)
        if offset.max(initial=0) > _CLOCK_TOLERANCE:
            time = int(when[offset.argmax()])
            message = f"{name} switches at {elapsed(time)}, off the {problem.grid // 60}-minute grid"
            yield Violation("switch_minutes", name, time, float(offset.max()), "s", message)
        lasts = np.diff(when, append=when[:1] + problem.seconds)
        for verb, least, these in (("run", problem.min_run, started), ("rest", problem.min_rest, ~started)):
            if these.any() and (shortest := lasts[these].min()) < least - _CLOCK_TOLERANCE:
                time = int(when[these][lasts[these].argmin()])
                message = f"{name} {verb}s only {shortest / 60:.0f} min from {elapsed(time)}, under {least / 60:.0f}"
                yield Violation(f"min_{verb}_minutes", name, time, float(least - shortest) / 60, "min", message)
        for start, end in problem.outages.get(name, ()):
            overlap = (np.minimum(ends, end) - np.maximum(times, start)).clip(0) * on
            if overlap.sum() > _CLOCK_TOLERANCE:
                time = int(max(start, times[overlap > 0][0]))
                message = f"{name} runs at {elapsed(time)}, while it is out of service"
                yield Violation("out_of_service", name, time, float(overlap.sum()) / 60, "min", message)
