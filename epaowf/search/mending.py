"""Clearing EPANET's warnings, which come from a combination of pumps and so escape a linear model."""

import numpy as np

from epaowf.arrays import Bools
from epaowf.epanet.stepper import Step
from epaowf.search.timetable import paint, switches
from epaowf.search.trials import Trial, Trials

_PASSES = 4
_STEPS_A_PASS = 8


def clear_warnings(trials: Trials, trial: Trial) -> Trial:
    """Flip a link through each step that warns. The best trial on the way is returned."""
    best, timetable = trial, trials.timetable
    for _ in range(_PASSES):
        on = trial.on.copy()
        # The solution at the horizon's end belongs to the last slot.
        firsts = np.minimum(trial.times // timetable.grid, timetable.slots - 1)
        lasts = np.maximum(-(-np.append(trial.times[1:], 0) // timetable.grid), firsts + 1)
        for i in [i for i, step in enumerate(trial.steps) if trials.warns(step)][:_STEPS_A_PASS]:
            _flip_one(trials, on, trial.steps[i], int(firsts[i]), int(lasts[i]))
        if (timetable.tidy(on) == trial.on).all():
            break
        trial = trials.run(on, trial)
        best = min(best, trial, key=lambda trial: trial.merit(trials.weight))
    return best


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
