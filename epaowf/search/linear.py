"""How a trial's levels, pressures and cost respond to small changes of its timetable.

This is the derivative of EPANET's own stepping scheme. Each step moves the levels by its flows times its length,
so a change is carried forward by the measured response of the flows to the levels. A step that ends because a
tank fills, or reaches a control's level, ends sooner or later instead.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epaowf.arrays import Bools, Floats, Ints
from epaowf.epanet.stepper import Step
from epaowf.search.timetable import switches
from epaowf.search.trials import Trial, Trials
from epaowf.search.watch import Watch
from epaowf.units import HOUR

_UNSOUND = (1, 3, 6, 110)  # codes of a solution that has not converged, or draws water from nowhere
_NUDGE = 0.03  # m of level
_MOST_NUDGES = 600  # beyond these, the steps of an hour share one response
_MOST_NEW_SPELLS = 250
_MOST_REBOUND = 0.3  # of a change in a tank's level, that outlasts its filling
_MOST_GAIN = 5  # water moved by a control, for each unit more in the tank that sets it off


class Move(NamedTuple):
    """Flip `link` for some slots, from `slot` on (`way` 1) or back from it (`way` -1)."""

    link: int
    slot: int
    way: int
    room: int  # the most slots
    is_new: bool  # makes a new run or rest, and so takes a start


@dataclass(frozen=True, eq=False)
class Response:
    """Columns are per slot of each move, then per metre spilt at each of `peaks`."""

    moves: list[Move]
    peaks: list[tuple[int, int]]  # step and tank where a tank comes near its top without filling
    merit: Floats  # [column]
    effort: Floats  # [column]: the m3 that it shifts
    levels: Floats  # [step, tank, column]
    spare: Floats  # [step, watched junction]: the head, in m, that the trial has to spare
    margins: Floats  # [step, watched junction, column]: the change in that


class Lineariser:
    def __init__(self, trials: Trials, random: np.random.Generator) -> None:
        self._trials, self._random = trials, random
        network = trials.network
        self._rise = network.units.flow / network.area  # m/s for a unit of inflow
        triggers = [*enumerate(network.max_level), *trials.stepper.triggers]
        self._trigger_tanks = np.array([tank for tank, _ in triggers], dtype=np.int64)
        self._trigger_levels = np.array([level for _, level in triggers])
        self._slopes: dict[tuple[int, int], Floats] = {}
        self._watch = Watch(trials.problem)
        prices = trials.problem.prices
        self._price_times = prices.times[1:][(np.diff(prices.values, axis=0) != 0).any(axis=1)]
        self._price_slots = self._price_times // trials.timetable.grid

    def forget(self) -> None:
        """Measure the response to the levels afresh."""
        self._slopes.clear()

    def respond(self, trial: Trial, links: list[int], radius: int, new_spells: bool) -> Response:
        trials, steps, times = self._trials, trial.steps, trial.times
        tanks, count = len(self._rise), len(steps)
        after, before = trials.problem.prices.at(times), trials.problem.prices.at(np.maximum(times - 1, 0))

        onward, arriving = self._rates(steps, after), self._rates(steps[:1] + steps[:-1], before)
        grid, network = trials.timetable.grid, trials.network

        def push(move: Move, i: int) -> tuple[Floats, Floats] | None:
            """What a slot of the move adds before step `i` and after it; None where EPANET objects to it."""
            bit = 1 << move.link
            on_clock = times[i] % network.report_step == 0 or times[i] % network.pattern_step == 0 or i == count - 1
            if not (on_clock or move.is_new or steps[i].running ^ steps[i - 1].running != bit):
                return move.way * arriving[i], -move.way * onward[i]
            base = steps[i if move.way > 0 else i - 1]
            flipped = trials.snapshot(base, base.running ^ bit, steps[i].heads)
            if trials.warns(flipped) and not trials.warns(base):
                return None
            if move.way > 0:
                return self._rates([flipped], after[i])[0], -onward[i]
            return self._rates([flipped], before[i])[0] - arriving[i], 0 * onward[i]

        pushes = {}
        # In order of time, each snapshot starts from flows that are nearly right.
        for move in sorted(self._moves(trial, links, radius, new_spells), key=lambda move: (move.slot, move.way)):
            i = int(times.searchsorted(min(move.slot * grid, times[-1])))
            if pushed := push(move, i):
                pushes[move] = i, pushed
        moves, peaks = list(pushes), self._peaks(trial, onward[:, :tanks], radius)
        change = np.zeros((count + 1, tanks + 1, len(moves) + len(peaks)))
        for column, (i, pushed) in enumerate(pushes.values()):
            change[i : i + 2, :, column] = grid * np.array(pushed)
        effort = network.area @ np.abs(change[:, :tanks].sum(axis=0))
        for column, (step, tank) in enumerate(peaks, len(moves)):
            change[step, tank, column] = -1

        junctions, signs, spare = self._watch.tightest(steps)
        carries, heads = self._carries(trial, onward[:, :tanks] != 0, after, junctions)
        events = self._events(trial, arriving[:, :tanks])
        for i in range(count):
            now = change[i]
            if i in events:
                now += self._jump(events[i], arriving[i], onward[i], trial.levels[i])[:, None] * now[events[i]]
            change[i + 1] += now + carries[i] @ now[:tanks]
        merit, levels = change[count, tanks] / HOUR, change[:count, :tanks]
        return Response(moves, peaks, merit, effort, levels, spare, signs[:, None] * heads @ levels)

    def _rates(self, steps: list[Step], prices: Floats) -> Floats:
        """For each step, the rate of each level and then of the merit."""
        trials = self._trials
        rates = np.array([[*step.inflows, HOUR * trials.weight * trials.fault(step)] for step in steps])
        rates[:, :-1] *= self._rise
        rates[:, -1] += (prices * [step.power for step in steps]).sum(axis=1)
        return rates

    def _moves(self, trial: Trial, links: list[int], radius: int, new_spells: bool) -> list[Move]:
        timetable = self._trials.timetable
        slots, grid = timetable.slots, timetable.grid
        on_grid = trial.times[trial.times % grid == 0]
        hours = np.union1d(
            on_grid[(on_grid % HOUR == 0) | np.isin(on_grid, self._price_times)] // grid, [slots]
        ).tolist()
        moves, fresh = [], []
        for link, row in zip(links, trial.on[links], strict=True):
            own = switches(row).tolist()
            # A move stops at the next switch, price change or outage: beyond it, the response is another.
            outages = switches(timetable.available[link]).tolist()
            stops = sorted({0, slots, *own, *outages, *self._price_slots.tolist()})
            following, preceding = dict(pairwise(stops)), dict(pairwise(stops[::-1]))
            for slot in [*own, slots] if own[:1] == [0] else own:
                moves += [
                    Move(link, slot, way, min(radius, abs(nearest[slot] - slot)), False)
                    for way, nearest in ((1, following), (-1, preceding))
                    if slot in nearest and timetable.available[link, slot - (way < 0)]
                ]
            if new_spells and timetable.spare_starts(row) > 0:
                for slot in hours:
                    if slot % slots not in own:
                        ahead = next((stop for stop in stops if stop > slot), slot) - slot
                        behind = slot - preceding.get(slot, slot)
                        fresh += [
                            Move(link, slot, way, min(max(radius, *timetable.shortest), room), True)
                            for way, room in ((1, ahead), (-1, behind))
                            if room and timetable.available[link, slot - (way < 0)]
                        ]
        chosen = self._random.permutation(len(fresh))[: min(_MOST_NEW_SPELLS, max(12, len(fresh) // 2))]
        return moves + [fresh[i] for i in chosen]

    def _peaks(self, trial: Trial, rates: Floats, radius: int) -> list[tuple[int, int]]:
        levels = trial.levels
        room = self._trials.network.max_level - levels
        reach = 2 * radius * self._trials.timetable.grid * np.abs(rates).max(axis=0)
        rising = np.diff(levels, axis=0, prepend=np.inf, append=-np.inf) > 0
        near = (
            ~self._trials.kept
            & rising[:-1]
            & ~rising[1:]
            & (room < reach)
            & (room > 1.5 * np.abs(np.roll(rates, 1, axis=0)) + 1e-9)
        )
        # A tank that chatters at its top has thousands of peaks; the last of each hour stands for the rest.
        steps, tanks = (where.tolist() for where in near.nonzero())
        return list({(trial.times[i] // HOUR, tank): (i, tank) for i, tank in zip(steps, tanks, strict=True)}.values())

    def _events(self, trial: Trial, arriving: Floats) -> dict[int, int]:
        """The tank that ends the step before, by step."""
        gaps = np.abs(trial.levels[:, self._trigger_tanks] - self._trigger_levels)
        gaps[:, self._trials.kept.nonzero()[0]] = np.inf
        speeds = np.abs(arriving[:, self._trigger_tanks])
        steps, triggers = ((gaps[1:] <= 1.5 * speeds[1:]) & (gaps[:-1] > 1e-9) & (speeds[1:] > 1e-7)).nonzero()
        return dict(zip((steps + 1).tolist(), self._trigger_tanks[triggers].tolist(), strict=True))

    def _jump(self, tank: int, arriving: Floats, onward: Floats, levels: Floats) -> Floats:
        """What a metre more in `tank` does to each level and to the merit, by bringing its event forward."""
        jump, area = (onward - arriving) / arriving[tank], self._trials.network.area
        # A new step changes every flow a little. Where the tank creeps, that would swamp the event's own effect.
        fills = self._trials.is_full(levels)[tank]
        if fills:  # a tank that drains faster than it filled would multiply the change each time, without end
            jump /= max(1, -jump[tank] / (1 + _MOST_REBOUND))
        moved = np.abs(jump[:-1]) @ area / area[tank] - abs(jump[tank])
        own, jump = jump[tank], jump / max(1, moved / (1 if fills else _MOST_GAIN))
        jump[tank] = own
        return jump

    def _carries(self, trial: Trial, is_open: Bools, prices: Floats, junctions: Ints) -> tuple[Floats, Floats]:
        """What a metre more in each tank adds, in each step: to each level and the merit; to each junction's head."""
        tanks, first_node = len(self._rise), len(self._rise) + prices.shape[1]
        rows = np.append(np.arange(first_node), first_node + junctions)
        # A shut tank does not respond, and no tank overshoots its neighbours within a step.
        slopes = np.array([slope[rows] for slope in self._level_slopes(trial)]) * is_open[:, None]
        lengths = np.diff(trial.times, append=trial.times[-1])[:, None, None]
        flows = lengths * slopes[:, :tanks] * is_open[..., None]
        flows /= np.maximum(1, -flows.diagonal(axis1=1, axis2=2) / 0.8)[:, None]
        return np.hstack((flows, lengths * prices[:, None] @ slopes[:, tanks:first_node])), slopes[:, first_node:]

    def _level_slopes(self, trial: Trial) -> list[Floats]:
        """For each step, the slope of each tank's rate, each pump's power and each node's head in each tank's level."""
        steps, hours = trial.steps, trial.times // HOUR
        by_state = len(steps) * len(self._rise) <= _MOST_NUDGES
        keys = [
            (hour // (1 + by_state), step.running * by_state) for hour, step in zip(hours.tolist(), steps, strict=True)
        ]
        for i in np.argsort(-np.diff(trial.times, append=trial.times[-1]), kind="stable").tolist():
            if keys[i] not in self._slopes:
                self._slopes[keys[i]] = self._measure(steps[i], trial.levels[i])
        return [self._slopes[key] for key in keys]

    def _measure(self, step: Step, levels: Floats) -> Floats:
        trials, network = self._trials, self._trials.network
        length = network.units.length

        def values(solved: Step) -> Floats:
            return np.concatenate((self._rise * solved.inflows, solved.power, length * np.array(solved.node_heads)))

        # From just under the top, so that a tank that is shut now is measured as it is when open.
        lowered = np.minimum(levels, network.max_level - 1e-3).clip(network.min_level + 2 * _NUDGE)
        heads = ((lowered + trials.bases) / length).tolist()
        trials.snapshot(step, step.running, heads)  # settles the flows beyond the file's accuracy
        plain = trials.snapshot(step, step.running, heads)
        unnudged = values(plain)
        slopes = np.zeros((len(unnudged), len(heads)))
        for tank in range(len(heads)):
            nudged = [*heads[:tank], heads[tank] - _NUDGE / length, *heads[tank + 1 :]]
            solved = trials.snapshot(step, step.running, nudged)
            if {plain.code, solved.code}.isdisjoint(_UNSOUND):
                slopes[:, tank] = (unnudged - values(solved)) / _NUDGE
        # A higher tank loses water, and the others gain no more than that. Anything else is the solver's noise.
        flows = slopes[: len(heads)] * network.area[:, None]
        loss = -flows.diagonal().clip(None, 0)
        gains = flows.clip(0) * (1 - np.eye(len(heads)))
        gains *= np.minimum(1, loss / (gains.sum(axis=0) + 1e-12))
        slopes[: len(heads)] = (gains - np.diag(loss)) / network.area[:, None]
        return slopes
