"""An open EPANET project that is stepped from any state, as fast as Python allows.

This is the search's inner loop, so it calls the C functions directly and keeps to lists in the file's own
units. (The numpy getters of epanet-plus 0.3 never free their arrays.)
"""

import math
from array import array
from collections.abc import Sequence
from operator import le, sub
from time import perf_counter
from typing import NamedTuple

import numpy as np
from epanet import (
    EN_getlinkvalue,
    EN_getnodevalue,
    EN_getnodevalues,
    EN_nextH,
    EN_runH,
    EN_setlinkvalue,
    EN_setnodevalue,
    EN_settimeparam,
)

from epaowf.arrays import Floats
from epaowf.epanet.facts import Network
from epaowf.epanet.toolkit import FIRST_ERROR, Project, en

_HEAD, _DEMAND, _ENERGY, _LEVEL, _STEP = en.HEAD, en.DEMAND, en.ENERGY, en.TANKLEVEL, en.HYDSTEP
_STATUS, _SETTING, _STATE, _CLOSED = en.STATUS, en.SETTING, en.PUMP_STATE, en.PUMP_CLOSED
_NEVER = 2**30  # s
_NEAR = 1e-9  # in the file's length unit
EDGE = 2e-4  # a tank this near a limit, in the file's length unit, has reached it
_LOAN = 0.25  # of a tank's depth


class Step(NamedTuple):
    """One hydraulic solution, in the file's units and kW."""

    time: int
    running: int  # bit i is set where scheduled link i is on
    heads: list[float]  # of the tanks; beyond a tank's limits where it is overdrawn or overfilled
    others: list[float]  # the state of the links that keep their own controls
    inflows: list[float]
    power: list[float]
    margin: float  # the head to spare at the junction that is nearest a pressure limit
    code: int  # EPANET's warning or error
    node_heads: "array[float]"


class Stepper:
    """`project` is the file less the old controls of `links`. From time 0, steps are those of the exported file."""

    def __init__(
        self, project: Project, network: Network, links: Sequence[str], floors: Floats, ceilings: Floats
    ) -> None:
        self.solves = 0
        self.seconds_inside = 0.0
        self._project, self._network = project, network
        self._links = [(network.link_index[name] + 1, network.on_setting[network.link_index[name]]) for name in links]
        self._tanks, self._pumps = (network.tanks + 1).tolist(), (network.pumps + 1).tolist()
        self._others = [
            i + 1 for i, name in enumerate(network.links) if name not in links and self._is_controlled(i + 1)
        ]
        scale = network.units.length
        self._floors = ((network.elevation + floors) / scale).tolist()
        self._ceilings = ((network.elevation + ceilings) / scale).tolist() if np.isfinite(ceilings).any() else None
        self._bases = [en.getnodevalue(project, tank, en.ELEVATION) for tank in self._tanks]
        self._initial = [en.getnodevalue(project, tank, _LEVEL) for tank in self._tanks]
        self._loans = (_LOAN * (network.max_level - network.min_level) / scale).tolist()
        self._brims = [self._find_brim(tank) for tank in self._tanks]
        self.keep_open([False] * len(self._tanks), EDGE)
        self._debts: dict[int, float] = {}
        self._running = 0
        # EPANET's own report clock cannot be wound back, so `run` ends steps at report times itself.
        en.settimeparam(project, en.REPORTSTEP, _NEVER)
        en.settimeparam(project, en.DURATION, _NEVER)
        if en.getoption(project, en.UNBALANCED) < 0:  # go on with a warning where the file would stop
            en.setoption(project, en.UNBALANCED, 0)
        self.restart(0)

    @property
    def triggers(self) -> list[tuple[int, float]]:
        """The tank and level, in m, of each control that a tank's level sets off."""
        found = (en.getcontrol(self._project, i + 1) for i in range(en.getcount(self._project, en.CONTROLCOUNT)))
        scale = self._network.units.length
        return [(self._tanks.index(node), level * scale) for *_, node, level in found if node in self._tanks]

    def keep_open(self, tanks: Sequence[bool], dregs: float) -> None:
        """Let these tanks rise past their top, and lend water to any that falls within `dregs` of its bottom."""
        network = self._network
        self._bottoms = ((network.elevation[network.tanks] + network.min_level) / network.units.length + dregs).tolist()
        tops = (base + brim - EDGE for base, brim in zip(self._bases, self._brims, strict=True))
        self._tops = [top if kept else math.inf for top, kept in zip(tops, tanks, strict=True)]

    def restart(self, running: int) -> None:
        """Go to time 0 as a fresh run of the exported file would, first guesses included."""
        for tank, level, brim in zip(self._tanks, self._initial, self._brims, strict=True):
            EN_setnodevalue(self._project, tank, _LEVEL, min(level, brim))
        for i, (link, setting) in enumerate(self._links):
            on = running >> i & 1
            if link in self._pumps:
                EN_setlinkvalue(self._project, link, en.INITSETTING, on * (setting or 1.0))
            if on and setting is not None and link not in self._pumps:
                EN_setlinkvalue(self._project, link, en.INITSETTING, setting)
            else:
                EN_setlinkvalue(self._project, link, en.INITSTATUS, on)
        en.initH(self._project, en.INITFLOW)
        self._running, self._debts = running, {}

    def resume(self, time: int, heads: Sequence[float], others: Sequence[float]) -> None:
        """Go to a state that a run has reached."""
        EN_settimeparam(self._project, en.HTIME, time)
        self._set_heads(heads)
        for link, state in zip(self._others, others, strict=True):
            if state > 0:
                EN_setlinkvalue(self._project, link, _SETTING, state)
            else:
                EN_setlinkvalue(self._project, link, _STATUS, -state)

    def solve(self, time: int, running: int) -> Step:
        """The hydraulics now, with the links of `running` on."""
        project = self._project
        if running != self._running:
            self._switch(running)
        began = perf_counter()
        code = EN_runH(project)[0]
        everywhere = EN_getnodevalues(project, _HEAD)[1]
        inflows = [EN_getnodevalue(project, tank, _DEMAND)[1] for tank in self._tanks]
        power = [EN_getlinkvalue(project, pump, _ENERGY)[1] for pump in self._pumps]
        self.seconds_inside += perf_counter() - began
        self.solves += 1
        heads = [everywhere[tank - 1] for tank in self._tanks]
        for i, debt in self._debts.items():
            heads[i] -= debt
        margin = min(map(sub, everywhere, self._floors))
        if self._ceilings:
            margin = min(margin, min(map(sub, self._ceilings, everywhere)))
        return Step(time, running, heads, self.others(), inflows, power, margin, code, array("f", everywhere))

    def run(self, time: int, until: int, running: int, steps: list[Step], most_steps: int) -> bool:
        """Append the steps from `time` up to `until`; False where EPANET fails, halts or crawls.

        A tank that runs empty is lent water and shows as overdrawn. So a schedule that falls short still
        says by how much, where EPANET would cut junctions off.
        """
        project, step, report = self._project, self._network.hydraulic_step, self._network.report_step
        while time < until:
            steps.append(solved := self.solve(time, running))
            if solved.code >= FIRST_ERROR or len(steps) > most_steps:
                return False
            EN_settimeparam(project, _STEP, min(step, until - time, report - time % report))
            began = perf_counter()
            taken = EN_nextH(project)[1]
            self.seconds_inside += perf_counter() - began
            if not taken:
                return False
            time += taken
            heads = self.heads()
            if self._debts or any(map(le, heads, self._bottoms)) or any(map(le, self._tops, heads)):
                self._set_heads(heads)
        return True

    def heads(self) -> list[float]:
        heads = [EN_getnodevalue(self._project, tank, _HEAD)[1] for tank in self._tanks]
        for i, debt in self._debts.items():
            heads[i] -= debt
        return heads

    def others(self) -> list[float]:
        """A link's speed or setting where it has one, else 0 for closed and -1 for open."""
        if not self._others:
            return []
        states = []
        for link in self._others:
            is_pipe = self._network.link_kinds[link - 1] in ("pipe", "GPV")
            setting = 0 if is_pipe else EN_getlinkvalue(self._project, link, _SETTING)[1]
            states.append(setting or -(EN_getlinkvalue(self._project, link, _STATE)[1] != _CLOSED))
        return states

    def _switch(self, running: int) -> None:
        changed = running ^ self._running
        while changed:
            i = changed.bit_length() - 1
            changed ^= 1 << i
            (link, setting), on = self._links[i], running >> i & 1
            if on and setting is not None:
                EN_setlinkvalue(self._project, link, _SETTING, setting)
            else:
                EN_setlinkvalue(self._project, link, _STATUS, on)
        self._running = running

    def _set_heads(self, heads: Sequence[float]) -> None:
        self._debts = debts = {}
        for i, head in enumerate(heads):
            if head <= self._bottoms[i]:
                debts[i] = self._bottoms[i] + self._loans[i] - head
            elif head >= self._tops[i]:
                debts[i] = self._tops[i] - self._loans[i] / 6 - head
            head += debts.get(i, 0.0)
            level, brim = head - self._bases[i], self._brims[i]
            EN_setnodevalue(self._project, self._tanks[i], _LEVEL, level if level < brim - _NEAR else brim)

    def _is_controlled(self, link: int) -> bool:
        return bool(en.getlinkvalue(self._project, link, en.LINK_INCONTROL))

    def _find_brim(self, tank: int) -> float:
        """The highest level that EPANET takes: only exactly there does it count a tank as full."""
        top = en.getnodevalue(self._project, tank, en.MAXLEVEL)
        low, high = top - _NEAR, top + _NEAR
        while math.nextafter(low, high) < high and high - low > 1e-16:
            middle = (low + high) / 2
            low, high = (low, middle) if EN_setnodevalue(self._project, tank, _LEVEL, middle)[0] else (middle, high)
        return low
