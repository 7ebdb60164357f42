"""Clearing EPANET's warnings, which come from a combination of pumps and so escape a linear model."""

from collections.abc import Callable, Iterator
from itertools import islice

from epaowf.arrays import Bools
from epaowf.epanet.stepper import Step
from epaowf.search.linear import Move
from epaowf.search.timetable import paint, switches
from epaowf.search.trials import Trial, Trials

_PASSES = 4
_STEPS_A_PASS = 8


def stop_short(trials: Trials, base: Trial, moved: Trial, moves: list[Move]) -> list[Move]:
    """`moves`, with less room for each that took `base` into a faulty step of `moved`."""
    moves, changed = list(moves), base.on != moved.on
    for step, first, last in islice(_faulty_steps(trials, moved, trials.fault), 4 * _STEPS_A_PASS):
        for link in changed[:, first].nonzero()[0].tolist():
            if not trials.fault(trials.snapshot(step, step.running ^ 1 << link)):
                for i, move in enumerate(moves):
                    clear = first - move.slot if move.way > 0 else move.slot - last
                    if move.link == link and first - last < clear < move.room:
                        moves[i] = move._replace(room=max(clear, 0))
    return moves


def clear_warnings(trials: Trials, trial: Trial) -> Trial:
    """Flip a link through each step that warns. The best trial on the way is returned."""
    best, timetable = trial, trials.timetable
    for _ in range(_PASSES):
        on = trial.on.copy()
        for step, first, last in islice(_faulty_steps(trials, trial, trials.warns), _STEPS_A_PASS):
            _flip_one(trials, on, step, first, last)
        if (timetable.tidy(on) == trial.on).all():
            break
        trial = trials.run(on, trial)
        best = min(best, trial, key=lambda trial: trial.merit(trials.weight))
    return best


def _faulty_steps(trials: Trials, trial: Trial, fault: Callable[[Step], float]) -> Iterator[tuple[Step, int, int]]:
    """Each with its first slot and the one after its last. The horizon's end belongs to the last slot."""
    grid, slots = trials.timetable.grid, trials.timetable.slots
    for step, until in zip(trial.steps, [*trial.times[1:].tolist(), 0], strict=True):
        if fault(step):
            first = min(step.time // grid, slots - 1)
            yield step, first, max(-(-until // grid), first + 1)


def _flip_one(trials: Trials, on: Bools, step: Step, first: int, last: int) -> None:
    """Of the links that clear the warning, the one that switches nearest to it."""
    timetable, spans = trials.timetable, []
    for link, row in enumerate(on):
        reaches = [(min(first, slot), max(last, slot)) for slot in (*switches(row).tolist(), 0, len(row))]
        start, end = min(reaches, key=lambda span: span[1] - span[0])
        spans.append((end - start, link, start))
    for length, link, start in sorted(spans):
        value = not step.running >> link & 1
        if timetable.available[link, first] and not trials.warns(trials.snapshot(step, step.running ^ 1 << link)):
            if length > 3 * (last - first) and timetable.spare_starts(on[link]) > 0:
                start, length = first, last - first
            paint(on[link], start, length, value)
            return
