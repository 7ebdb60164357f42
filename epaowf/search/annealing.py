"""Annealing, for the ruggedness that filling tanks and long hydraulic steps leave in the cost."""

from collections.abc import Iterator
from random import Random

from epaowf.search.changes import Changes
from epaowf.search.trials import Trial, Trials

_COOLING = 30  # the first temperature over the last
_ADAPTATION = 1.004


def anneal(trials: Trials, start: Trial, random: Random, tries: int, heat: float) -> Iterator[Trial]:
    """Yield each trial that is accepted. `heat` is the first temperature, as a share of the cost."""
    changes = Changes(trials.timetable, random)
    current, weight = start, trials.water_value
    for attempt in range(tries):
        on = changes.nudge(current.on)
        if (on == current.on).all():
            continue
        temperature = heat * abs(start.cost) * _COOLING ** (-attempt / tries)
        trial = trials.run(on, current)
        if (not trial.breach and trial.cost < current.cost) or (
            trial.merit(weight) < current.merit(weight) + temperature * random.expovariate(1)
        ):
            yield (current := trial)
        elif not trial.breach and current.breach:
            yield trial
        # The weight settles where the walk keeps the rules half of the time.
        weight = (
            min(weight * _ADAPTATION, 100 * trials.water_value)
            if current.breach
            else max(weight / _ADAPTATION, trials.water_value / 20)
        )
