"""The results page, from the stored figures."""

import math
from collections.abc import Iterable
from statistics import median_high

from validation.benchmark.measure import Figures
from validation.paper.pages import table

_PAGE = """\
# Results

Written by `python -m validation.benchmark FOLDER --growth STUDY`, on two cores of an otherwise idle Linux machine.
`FOLDER` holds the studies, their targets, and a referee that judges an exported file with EPANET alone; it is not part
of this repository. Every cost is the referee's, in the unit of the study's prices. Each run is
`epaowf schedule STUDY.toml --time-limit SECONDS --seed N`, and a figure is the median of the seeds.
A target is met where the median reaches it and every seed holds, within the limit plus 10% plus 5 s, in under 2 GB.
[Methods](methods.md#missed-targets) explains those that are missed.

## Cost

The peer is pymoo's binary genetic algorithm on hourly statuses, with a population of 100 on each core, one seed, and
the same time limit. It uses epaowf's own EPANET loop. "None" means that no schedule held.

{costs}

The best known costs of hourly AnyTown are the optima that EPANET-BB proves (Rocha et al., 2026). The others come from
simulated annealing on switch times.

## Time and memory

Times are in seconds. The whole process is timed from outside; the other times leave out Python's start.
Memory is the peak of all processes together.

{times}

## Longer horizons

{growth}
"""


def page(figures: Figures) -> str:
    studies = figures["studies"].items()
    costs = [
        "study",
        "limit, s",
        "seeds that hold",
        "cost",
        "range",
        "target",
        "met",
        "peer",
        "to peer",
        "to best known",
    ]
    times = ["study", "first schedule", "peer's cost reached", "of the peer's time", "longest process", "memory, MB"]
    growth = ["study", "hours", "cost a day", "first schedule", "within 1% of its last cost", "process", "memory, MB"]
    longer = [(name, int(hours), run) for name, runs in figures["growth"].items() for hours, run in runs.items()]
    return _PAGE.format(
        costs=table(costs, [[name, *_costs(study)] for name, study in studies]),
        times=table([*times, "in EPANET or LP"], [[name, *_times(study)] for name, study in studies]),
        growth=table(growth, [[name, hours, *_growth(hours, run)] for name, hours, run in longer]),
    )


def _costs(study: Figures) -> list[str]:
    held = [run["cost"] for run in study["runs"] if run["cost"] is not None]
    cost, target, peer = _median(run["cost"] for run in study["runs"]), study["target"], study["peer"]["cost"]
    is_lean = all(run["seconds"] <= 1.1 * study["seconds"] + 5 and run["megabytes"] < 2000 for run in study["runs"])
    met = is_lean and len(held) == len(study["runs"]) and cost <= (target or math.inf)
    return [
        f"{study['seconds']:g}",
        f"{len(held)} of {len(study['runs'])}",
        _shown(cost, ",.2f", "none"),
        f"{min(held):,.2f} to {max(held):,.2f}" if len(held) > 1 else "",
        _shown(target, ",g", "any"),
        "yes" if met else "**no**",
        _shown(peer, ",.2f", "none"),
        _shown(peer and cost / peer, ".4f"),
        _shown(study["best_known"] and cost / study["best_known"], ".4f"),
    ]


def _times(study: Figures) -> list[str]:
    runs, peer = study["runs"], study["peer"]["cost"]
    level = peer and _median(_time_to(run, peer + 0.01) for run in runs)
    return [
        _shown(_median(_time_to(run, math.inf) for run in runs), ".1f"),
        _shown(level, ".1f", "never" if peer else ""),
        _shown(level and level / study["seconds"], ".1%"),
        f"{max(run['seconds'] for run in runs):.0f}",
        f"{max(run['megabytes'] for run in runs)}",
        _shown(_median(run["share_in_solvers"] for run in runs), ".0%"),
    ]


def _growth(hours: int, run: Figures) -> list[str]:
    cost = run["cost"]
    return [
        _shown(cost and cost * 24 / hours, ",.2f", "none"),
        _shown(_time_to(run, math.inf), ".1f"),
        _shown(cost and _time_to(run, 1.01 * cost), ".1f"),
        f"{run['seconds']:.0f}",
        f"{run['megabytes']}",
    ]


def _time_to(run: Figures, cost: float) -> float | None:
    return next((seconds for seconds, reached in run["history"] if reached <= cost), None)


def _median(values: Iterable[float | None]) -> float:
    """A missing value counts as the worst."""
    return median_high(math.inf if value is None else value for value in values)


def _shown(value: float | None, form: str, otherwise: str = "") -> str:
    return otherwise if value is None or value == math.inf else format(value, form)
