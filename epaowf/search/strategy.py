"""Which tactic runs when, and when to stop."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator

from epaowf.arrays import Bools
from epaowf.search.record import Record
from epaowf.search.tactics import Tactics
from epaowf.search.trials import Stage, Trial, Trials

log = logging.getLogger(__name__)

_PATIENCE = 200  # rounds without a gain
_AGREEMENT = 15  # rounds that it counts for when a fresh start ends at the best cost again
_GAIN = 1e-4  # a smaller share of the cost is no progress
_ROUND = 100  # solves that any round counts for, over its own

_Tactic = Callable[[], Stage]


def explore(trials: Trials, record: Record, worker: int) -> Iterator[Trial]:
    """Tactics take turns by the work that each has had, so that the course depends on no clock."""
    tactics = Tactics(trials, record, worker)
    yield from tactics.reconnoitre()
    spent: dict[_Tactic, float] = defaultdict(float)
    lowest: dict[_Tactic, float] = defaultdict(lambda: math.inf)
    idle = 0
    while idle < _PATIENCE:
        shares = _shares(tactics, sweeps_lead=lowest[tactics.sweep] <= lowest[tactics.restart])
        tactic = min(shares, key=lambda tactic: spent[tactic] / shares[tactic])
        before, began = tactics.best, trials.effort
        trials.cap = tactics.cap()
        reached = yield from tactic()
        spent[tactic] += trials.effort - began + _ROUND
        if not reached.breach:
            lowest[tactic] = min(lowest[tactic], reached.cost)
        log.debug("%s reached %.6g, with a breach of %.3g", tactic.__name__, reached.cost, reached.breach)
        step = _GAIN * abs(before.cost)
        if tactics.best.breach < 0.99 * before.breach or (not before.breach and tactics.best.cost < before.cost - step):
            idle = 0
        elif tactic in (tactics.restart, tactics.sweep) and not reached.breach and reached.cost < before.cost + step:
            idle += _AGREEMENT
        else:
            idle += 1


def correct(trials: Trials, record: Record, given: Bools) -> Iterator[Trial]:
    """Make `given` hold, then win back what that cost."""
    tactics = Tactics(trials, record, 0)
    yield from tactics.repair(given)
    for tactic in (tactics.anneal, tactics.reheat) * _PATIENCE:
        if not tactics.best.breach:
            break
        yield from tactic()
    yield from tactics.polish()


def _shares(tactics: Tactics, sweeps_lead: bool) -> dict[_Tactic, float]:
    """Of the work, for each tactic that the network's size allows."""
    coarse = tactics.is_coarse
    shares = {
        tactics.restart: 0.05 if coarse else 1,
        tactics.sweep: (12 if coarse else 5 if sweeps_lead else 1) * tactics.can_sweep,
        tactics.reheat: 0.1 if coarse else 2,
        tactics.anneal: 1 if coarse else 0.7 * tactics.can_anneal,
    }
    if coarse and not tactics.can_sweep:
        shares[tactics.restart] = shares[tactics.reheat] = 1
    return {tactic: share for tactic, share in shares.items() if share}
