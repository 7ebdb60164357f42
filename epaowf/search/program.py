"""The linear programme that picks how far to take each move."""

from collections.abc import Iterator
from itertools import pairwise
from time import monotonic, perf_counter
from typing import NamedTuple

import highspy
import numpy as np

from epaowf.arrays import Bools, Floats, Ints
from epaowf.search.linear import Response
from epaowf.search.rounding import polish
from epaowf.search.timetable import paint, spells
from epaowf.search.trials import Trial, Trials
from epaowf.search.watch import NEAR
from epaowf.units import HOUR

_BERTH = 2e-4  # m


class Caution(NamedTuple):
    """How a programme allows for its response being only an estimate."""

    friction: float  # the cost of each cubic metre shifted, which leaves alone the switches that have little to gain
    doubt: float  # the share by which each move's effect is taken to be worse
    margins: Floats  # [limit, tank]: m to spare
    urgency: Floats  # [limit, tank]: how many times the usual weight a breach has
    is_shy: bool  # of the controls that have not acted, whose effect the response cannot see


class Program:
    """One HiGHS instance, refilled at each step of a descent."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._highs = highspy.Highs()
        options: dict[str, bool | int | str] = {"output_flag": False, "threads": 1, "presolve": "off"}
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def step(self, trial: Trial, response: Response, caution: Caution) -> tuple[Bools, Floats]:
        """The timetable that the response favours, and the excess that it predicts for each limit of each tank."""
        moves, count, margins = response.moves, len(response.moves), caution.margins
        if not moves:
            return trial.on, trial.excess.clip(0)
        self._trials.programmes += 1
        room = np.array([move.room for move in moves])
        rows, slack, spare, limit, penalty = self._limits(trial, response, room, caution)
        limits, group = np.unique(limit, return_inverse=True)
        penalty = self._trials.weight * penalty[limits]
        spell_rows, spell_slack = self._spell_limits(trial, response)
        elastic = -1.0 * (group[:, None] == np.arange(len(penalty)))
        doubted = rows + caution.doubt * np.abs(rows) * (np.arange(rows.shape[1]) < count)
        matrix = np.block([[doubted, elastic], [spell_rows, np.zeros((len(spell_rows), len(penalty)))]])
        cost = np.concatenate((response.merit + caution.friction * response.effort, penalty))
        self._load(
            cost,
            np.concatenate((room, np.full(len(cost) - count, np.inf))),
            matrix,
            np.concatenate((spare, spell_slack)),
        )
        taken = self._solve(len(cost))
        barred = self._barred(trial, response, taken)
        room[barred] = 0
        self._highs.changeColsBounds(len(barred), barred, room[barred], room[barred])
        if taken[barred].any():
            taken = self._solve(len(cost))
        taken = self._dive(np.abs(rows[:, :count].T) @ penalty[group], taken)

        spilt = rows[:, count:] @ taken[count : rows.shape[1]]
        scale = np.concatenate((penalty[group], np.full(len(spell_rows), 10 * np.abs(cost).max())))
        scaled = matrix[:, :count] * scale[:, None]
        slots, _ = polish(
            taken[:count], room, cost[:count], scaled, np.concatenate((spare - spilt, spell_slack)) * scale
        )
        excess = np.zeros(margins.size + response.spare.size)
        np.maximum.at(excess, limit, rows[:, :count] @ slots + spilt - slack)
        on = trial.on.copy()
        for i in slots.nonzero()[0].tolist():
            first = moves[i].slot if moves[i].way > 0 else moves[i].slot - int(slots[i])
            paint(on[moves[i].link], first, int(slots[i]), not trial.on[moves[i].link, first])
        return self._trials.timetable.tidy(on), excess[: margins.size].reshape(margins.shape)

    def _limits(
        self, trial: Trial, response: Response, room: Ints, caution: Caution
    ) -> tuple[Floats, Floats, Floats, Ints, Floats]:
        """The rows within reach, their slack with and without margins, their limits; each limit's breach a metre."""
        trials, levels, change = self._trials, trial.levels, response.levels
        network, tanks, margins = trials.network, levels.shape[1], caution.margins
        rising = np.diff(levels, axis=0) > 0
        edge = np.ones((1, tanks), dtype=bool)
        # Between switches the turning points may move, so the hours are watched too.
        hourly = (trial.times % HOUR == 0)[1:, None]
        troughs, crests = ~rising & np.vstack((rising[1:], edge)), rising & np.vstack((~rising[1:], edge))
        steps, low = (troughs | hourly).nonzero()
        blocks = [(-change[steps + 1, low], levels[steps + 1, low] - trials.lowest[low], low)]
        blocks.append((-change[-1], levels[-1] - trials.due, tanks + np.arange(tanks)))
        watched = np.vstack((~edge, (crests | hourly) & trials.kept))
        for peak in response.peaks:
            watched[peak] = True
        steps, high = watched.nonzero()
        top = np.minimum(trials.highest, network.max_level)
        blocks.append((change[steps, high], top[high] - levels[steps, high], 2 * tanks + high))
        steps, junctions = _pinches(trial, response.spare)
        pinches = 3 * tanks + np.arange(len(steps))
        blocks.append((-response.margins[steps, junctions], response.spare[steps, junctions], pinches))
        if caution.is_shy:
            blocks += self._near_controls(trial, change, troughs, crests)
        rows, slack, limit = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        spare = slack - np.append(margins, np.full(len(pinches), margins.max(initial=0) / 4))[limit]
        # A metre more of head may take a metre more in any tank.
        metre = trials.fault_flow * HOUR / 2 + network.area.max(initial=0)
        penalty = np.append(caution.urgency * network.area, np.full(len(pinches), metre))
        moved = rows[:, : len(room)]
        reachable = moved.clip(0) @ room + np.abs(moved).max(axis=1, initial=0) > spare
        return rows[reachable], slack[reachable], spare[reachable], limit[reachable], penalty

    def _near_controls(
        self, trial: Trial, change: Floats, troughs: Bools, crests: Bools
    ) -> Iterator[tuple[Floats, Floats, Ints]]:
        """A level that turns short of a control's level stays short of it, as if that were one of the tank's limits."""
        is_quiet = np.array([before.others == after.others for before, after in pairwise(trial.steps)], dtype=bool)
        for tank, level in self._trials.stepper.triggers:
            gaps = trial.levels[1:, tank] - level
            for way, turns in ((1, troughs), (-1, crests)):
                steps = np.flatnonzero(turns[:, tank] & is_quiet & (way * gaps > 0))
                limit = tank + (1 - way) * trial.levels.shape[1]
                yield -way * change[steps + 1, tank], way * gaps[steps] - _BERTH, np.full(len(steps), limit)

    def _spell_limits(self, trial: Trial, response: Response) -> tuple[Floats, Floats]:
        """No run or rest is eaten from both ends beyond its length, or below the shortest allowed."""
        timetable = self._trials.timetable
        column = {(m.link, m.slot % timetable.slots, m.way): i for i, m in enumerate(response.moves) if not m.is_new}
        rows, slack = [], []
        for link, row in enumerate(trial.on):
            for first, length in zip(*(part.tolist() for part in spells(row)), strict=True):
                ends = [column.get(key) for key in ((link, first, 1), (link, (first + length) % timetable.slots, -1))]
                eaters = [i for i in ends if i is not None]
                shortest = timetable.shortest[int(row[first])]
                free = length - shortest if shortest > 1 else length
                if sum(response.moves[i].room for i in eaters) > free:
                    rows.append(np.bincount(eaters, minlength=len(response.merit)))
                    slack.append(free)
        return np.array(rows, dtype=float).reshape(len(rows), len(response.merit)), np.array(slack, dtype=float)

    def _barred(self, trial: Trial, response: Response, taken: Floats) -> Ints:
        """New spells beyond each link's most wanted ones, and the lesser way of a switch that is pulled both ways."""
        timetable, moves = self._trials.timetable, response.moves
        spare = [min(2, timetable.spare_starts(row)) for row in trial.on]
        pulled: set[tuple[int, int]] = set()
        barred = []
        for i in np.argsort(-taken[: len(moves)], kind="stable").tolist():
            link, slot, _, _, is_new = moves[i]
            if is_new:
                spare[link] -= 1
                if spare[link] < 0 or taken[i] < 1e-3:
                    barred.append(i)
            elif (link, slot % timetable.slots) in pulled:
                barred.append(i)
            elif taken[i] > 0:
                pulled.add((link, slot % timetable.slots))
        return np.array(sorted(barred), dtype=np.int64)

    def _dive(self, weights: Floats, taken: Floats) -> Floats:
        """Round the weightiest moves first, and let the lighter ones make up for it."""
        moves = len(weights)
        for _ in range(4):
            loose = (np.abs(taken[:moves] - taken[:moves].round()) > 1e-4).nonzero()[0]
            if len(loose) < 3:
                break
            fixed = np.sort(loose[np.argsort(-weights[loose])[: (len(loose) + 1) // 2]])
            self._highs.changeColsBounds(len(fixed), fixed, taken[fixed].round(), taken[fixed].round())
            again = self._solve(len(taken))
            taken = again if again.any() else taken
        return taken

    def _load(self, cost: Floats, upper: Floats, matrix: Floats, slack: Floats) -> None:
        """Rows are scaled to a largest entry of 1, and entries too small to matter are dropped."""
        scale = np.abs(matrix[:, np.isfinite(upper)]).max(axis=1, initial=1e-6)
        matrix = matrix / scale[:, None]
        rows, columns = (np.abs(matrix) > 1e-4).nonzero()
        highs, starts = self._highs, np.searchsorted(rows, np.arange(len(matrix)))
        highs.clearModel()
        highs.addVars(len(cost), np.zeros(len(cost)), upper)
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        highs.addRows(
            len(matrix), np.full(len(matrix), -np.inf), slack / scale, len(rows), starts, columns, matrix[rows, columns]
        )

    def _solve(self, columns: int) -> Floats:
        """Taking no move at all is the answer where HiGHS has none."""
        self._highs.setOptionValue(
            "time_limit", self._highs.getRunTime() + max(0.05, self._trials.deadline - monotonic())
        )
        began = perf_counter()
        self._highs.run()
        self._trials.seconds_solving += perf_counter() - began
        found = self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return np.array(self._highs.getSolution().col_value) if found else np.zeros(columns)


def _pinches(trial: Trial, spare: Floats) -> Ints:
    """The steps and junctions near a pressure limit. Of an hour's steps with the same pumps on, the tightest."""
    near = np.argwhere(np.abs(spare) < NEAR)
    near = near[np.argsort(-spare[near[:, 0], near[:, 1]])].tolist()
    tightest = {(trial.steps[i].time // HOUR, trial.steps[i].running, junction): (i, junction) for i, junction in near}
    return np.array([*tightest.values()], dtype=np.int64).reshape(-1, 2).T
