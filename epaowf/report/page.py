"""report.html: one self-contained page."""

import json
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from epaowf import outputs
from epaowf.outcome import Outcome
from epaowf.problem import DEFAULT_PRESSURE, Problem
from epaowf.report import measures
from epaowf.report.drawing import clock
from epaowf.report.figures import figures
from epaowf.report.summary import Json
from epaowf.report.wording import amount, findings, headline, some
from epaowf.study import Study

_PHYSICS = {
    "as-built": "as built: the network exactly as the file has it, with only its controls changed",
    "valved": "valved: the export adds pump bypasses and tank and reservoir valves that the real network may lack",
}


def page(outcome: Outcome, summary: Json) -> str:
    problem, run = outcome.problem, outcome.replay and outcome.replay.run
    loader = PackageLoader(__package__, "templates")
    jinja = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    jinja.filters |= {"amount": amount, "clock": partial(clock, problem), "share": _share}
    return jinja.get_template("report.html").render(
        s=summary,
        problem=problem,
        files=outputs.VALID if outcome.feasible else outputs.NOT_VALID,
        headline=headline(summary),
        findings=list(findings(summary)),
        assumptions=dict(_assumptions(problem, summary)),
        spells={link: measures.spells(run, link) for link in problem.links} if run else {},
        prices=_prices(problem),
        figures=figures(outcome) if run else None,
        study_file=study_file(summary["settings"]),
    )


def study_file(settings: Json) -> str:
    """The settings that differ from the defaults, as TOML."""
    defaults = {key.name: key.default for key in fields(Study)}
    given = {key: value for key, value in settings.items() if value not in (defaults[key], [], {}) or key == "seed"}
    return "\n".join(f"{key} = {_toml(value)}" for key, value in given.items())


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _share(fraction: float | None) -> str:
    return "n/a" if fraction is None else f"{fraction:.1%}"


def _prices(problem: Problem) -> dict[tuple[str, ...], list[tuple[int, float]]]:
    """Each change of price, by the pumps that pay it."""
    changes = {}
    for pumps, series in measures.price_groups(problem).items():
        rows = np.flatnonzero(np.diff(series, prepend=np.inf))
        changes[pumps] = list(zip(problem.prices.times[rows].tolist(), series[rows].tolist(), strict=True))
    return changes


def _assumptions(problem: Problem, summary: Json) -> Iterator[tuple[str, str]]:
    study, network, unit = problem.study, problem.network, problem.network.units.pressure_name
    yield "Physics", _PHYSICS[study.physics]
    if inflows := some(study.pumped_inflows):
        yield "Added", f'a reservoir and a pump for the inflow at {inflows}, always on under "own controls"'
    step = f"{network.hydraulic_step / 60:g}-minute hydraulic step"
    yield "Horizon", f"{study.hours:g} hours from {clock(problem, 0)}, with the file's demands and a {step}"
    charge = problem.prices.demand_charge
    yield "Prices", problem.prices.source + (f"; a demand charge of {charge:g} per kW of the peak" if charge else "")

    grid = problem.period if study.physics == "valved" else problem.grid
    pumps = [f"at most {problem.max_starts} starts each", f"switches on a {grid // 60}-minute grid"]
    pumps += [f"runs of at least {study.min_run_minutes:g} min"] * bool(problem.min_run)
    pumps += [f"rests of at least {study.min_rest_minutes:g} min"] * bool(problem.min_rest)
    pumps += [f"out of service for a time: {some(problem.outages)}"] * bool(problem.outages)
    others = [name for name, pump in summary["pumps"].items() if not pump["scheduled"]]
    pumps += [f"left to their own controls: {some(others)}"] * bool(others)
    yield "Pumps", "; ".join(pumps)

    least = DEFAULT_PRESSURE / network.units.pressure if study.min_pressure is None else study.min_pressure
    pressure = [f"at least {least:.4g} {unit} at every junction with a demand"]
    pressure += [f"at most {study.max_pressure} {unit}"] * (study.max_pressure is not None)
    pressure += [f"its own minimum at {some(study.min_pressure_at)}"] * bool(study.min_pressure_at)
    pressure += [f"eased at {some(problem.eased)}"] * bool(problem.eased)
    yield "Pressure", "; ".join(pressure)

    end = "its initial level" if study.end_level == "initial" else "where the file's own controls leave it"
    tanks = ["none runs empty" if study.full_tanks else "none runs empty or full", f"each ends at or above {end}"]
    tanks += [f"a reserve in {some(study.reserve_level)}"] * bool(study.reserve_level)
    yield "Tanks", "; ".join(tanks) if network.tank_names else "the network has none"
