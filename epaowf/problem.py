"""A study resolved against its network: everything that a method needs, in SI."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epaowf.arrays import Floats
from epaowf.epanet.export import export
from epaowf.epanet.facts import Network
from epaowf.epanet.simulate import Run, simulate
from epaowf.errors import InputError
from epaowf.network.inpfile import InpFile, read_inp
from epaowf.plan import Schedule
from epaowf.study import Study
from epaowf.tariff.files import read_tariff
from epaowf.tariff.prices import Prices, pattern_prices
from epaowf.units import DAY, HOUR, elapsed

DEFAULT_PRESSURE = 14.0  # m
_PRESSURE_ALLOWANCE = 0.5  # m below what the file's own controls give a junction that misses the default
_STARTS_A_DAY = 3


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays run over the network's nodes or tanks; times are seconds from the start."""

    study: Study
    inp: InpFile
    network: Network
    prices: Prices
    baseline: Run  # the file's own operation
    links: tuple[str, ...]  # what is scheduled: pumps, then valves and pipes
    seconds: int
    grid: int  # switches fall on multiples of this
    period: int  # of a relaxation
    max_starts: int
    min_run: int
    min_rest: int
    outages: dict[str, list[tuple[int, int]]]
    min_pressure: Floats  # [node]; -inf where there is no rule
    max_pressure: Floats  # [node]; inf where there is no rule
    eased: tuple[str, ...]  # junctions held below the default pressure, to about what they get today
    reserve_level: Floats  # [tank]; its minimum level unless the study sets more
    end_level: Floats  # [tank]
    tolerated_warnings: frozenset[int]  # the kinds that the file's own operation causes

    def export(self, schedule: Schedule) -> InpFile:
        """The user's file, run by `schedule`."""
        tariff = None if self.study.tariff is None else self.prices
        return export(self.inp, self.network, schedule, self.seconds, tariff)

    def own_schedule(self) -> Schedule:
        """What the file's own controls do, as far as they run."""
        rows = slice(max(1, len(self.baseline.times) - 1))
        on = self.baseline.on[rows, [self.network.link_index[name] for name in self.links]]
        return Schedule(self.links, self.baseline.times[rows], on)

    def cost(self, run: Run) -> float:
        pumps = [run.network.pump_names.index(name) for name in self.prices.pumps]
        return self.prices.cost(run.times, run.power[:, pumps])


def pose(study: Study, inp: InpFile | None = None) -> Problem:
    """Resolve the study against `inp`, by default its own network."""
    inp = inp or read_inp(study.network)
    seconds = round(study.hours * 60) * 60
    if study.hydraulic_minutes:
        inp = inp.with_time("Hydraulic Timestep", 60 * int(study.hydraulic_minutes))
    baseline = simulate(inp, seconds)
    network = baseline.network
    links = _scheduled_links(study, network)
    min_pressure, eased = _min_pressures(study, baseline)
    max_pressure = math.inf if study.max_pressure is None else study.max_pressure * network.units.pressure
    return Problem(
        study=replace(study, network=study.network if isinstance(study.network, str) else inp.name),
        inp=inp,
        network=network,
        prices=_prices(study, network, seconds),
        baseline=baseline,
        links=links,
        seconds=seconds,
        grid=60 * int(study.switch_minutes or 5),
        period=60 * int(study.switch_minutes or 60),
        max_starts=math.ceil(_STARTS_A_DAY * seconds / DAY) if study.max_starts is None else int(study.max_starts),
        min_run=round(60 * study.min_run_minutes),
        min_rest=round(60 * study.min_rest_minutes),
        outages=_outages(study, links),
        min_pressure=min_pressure,
        max_pressure=np.where(network.served, max_pressure, np.inf),
        eased=eased,
        reserve_level=_reserve_levels(study, network),
        end_level=_end_levels(study, baseline),
        tolerated_warnings=frozenset(baseline.warnings.tolist() if baseline.runs_through else ()) - {0},
    )


def _require(key: str, names: Iterable[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{key} names {name!r}, which is not {what}")


def _is_amount(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e6


def _amounts(key: str, table: Mapping[str, float], known: Collection[str], what: str) -> Mapping[str, float]:
    _require(key, table, known, what)
    for name, value in table.items():
        if not _is_amount(value):
            raise InputError(f"{key} of {name} must be a number from 0 to a million, not {value!r}")
    return table


def _scheduled_links(study: Study, network: Network) -> tuple[str, ...]:
    pumps = network.pump_names if study.pumps is None else study.pumps
    _require("pumps", pumps, network.pump_names, "a pump of the network")
    kinds = zip(network.links, network.link_kinds, strict=True)
    closable = {name for name, kind in kinds if kind not in ("pump", "check valve")}
    _require("links", study.links, closable, "a valve or a pipe without a check valve")
    return tuple(dict.fromkeys([*pumps, *study.links]))


def _prices(study: Study, network: Network, seconds: int) -> Prices:
    if study.tariff is None:
        timing = network.pattern_step, network.pattern_start, seconds
        prices = pattern_prices(network.pump_names, network.price_patterns, *timing)
    else:
        prices = read_tariff(study, network.clock_start, seconds, network.pump_names)
    return replace(prices, demand_charge=network.demand_charge)


def _outages(study: Study, links: tuple[str, ...]) -> dict[str, list[tuple[int, int]]]:
    _require("out_of_service", study.out_of_service, links, "a scheduled pump or link")

    def is_span(span: Any) -> bool:
        return isinstance(span, list | tuple) and len(span) == 2 and all(map(_is_amount, span)) and span[0] < span[1]

    for name, spans in study.out_of_service.items():
        if not isinstance(spans, list | tuple) or not all(map(is_span, spans)):
            raise InputError(f"out_of_service of {name} must list [from, to] hours, such as [[2, 5]], not {spans!r}")
    return {
        name: [(round(start * HOUR), round(end * HOUR)) for start, end in spans]
        for name, spans in study.out_of_service.items()
    }


def _min_pressures(study: Study, baseline: Run) -> tuple[Floats, tuple[str, ...]]:
    network = baseline.network
    stated = study.min_pressure
    floors = np.where(network.served, DEFAULT_PRESSURE if stated is None else stated * network.units.pressure, -np.inf)
    eased = np.zeros(len(floors), dtype=bool)
    # Once a tank has run empty, today's pressures say nothing about what a junction should get.
    sound = np.logical_and.accumulate(baseline.supplied & (baseline.levels > network.min_level + 1e-6).all(axis=1))
    sound[0] = baseline.supplied[0]
    if stated is None and sound.any():
        lowest = baseline.pressure[sound].min(axis=0)
        eased = lowest < floors
        allowed = np.maximum(lowest - _PRESSURE_ALLOWANCE, np.where(lowest >= 0, 0.0, -np.inf))
        floors = np.where(eased, allowed, floors)
    junctions = {name for name, kind in zip(network.nodes, network.node_kinds, strict=True) if kind == "junction"}
    for name, floor in _amounts("min_pressure_at", study.min_pressure_at, junctions, "a junction").items():
        floors[network.node_index[name]], eased[network.node_index[name]] = floor * network.units.pressure, False
    return floors, tuple(network.nodes[i] for i in np.flatnonzero(eased))


def _reserve_levels(study: Study, network: Network) -> Floats:
    stated = _amounts("reserve_level", study.reserve_level, network.tank_names, "a tank")
    reserve = np.array([stated.get(name, 0.0) for name in network.tank_names]) * network.units.length
    for i in np.flatnonzero(reserve > network.initial_level + 1e-9):
        start = f"{network.initial_level[i] / network.units.length:g} {network.units.length_name}"
        raise InputError(f"reserve_level of {network.tank_names[i]} is above the tank's initial level, {start}")
    return np.maximum(reserve, network.min_level)


def _end_levels(study: Study, baseline: Run) -> Floats:
    if study.end_level == "initial":
        return baseline.network.initial_level
    if not baseline.completed:
        raise InputError(
            f'end_level "baseline" needs the file\'s own controls to run through, but EPANET stops at '
            f'{elapsed(baseline.times[-1])}; use end_level "initial"'
        )
    return baseline.levels[-1]
