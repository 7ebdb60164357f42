"""What was read in a network file, and what can be scheduled."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from epaowf.epanet.facts import Network
from epaowf.epanet.simulate import Run, simulate
from epaowf.epanet.toolkit import WARNINGS
from epaowf.network.inpfile import InpFile, read_inp
from epaowf.network.rings import describe_rings
from epaowf.network.syntax import rules, starts
from epaowf.tariff.prices import pattern_prices
from epaowf.units import DAY, elapsed

_EMPTY = 1e-6  # m above a tank's minimum
_MOST_NAMES = 12


def inspect(source: Any) -> dict[str, Any]:
    """Facts ready for JSON, in the file's own units, about a path, a library name or a WNTR model."""
    inp = read_inp(source)
    run = simulate(inp, DAY)
    network, units = run.network, run.network.units
    facts = {
        "format_version": 1,
        "network": inp.name,
        "encoding": str(inp.encoding),
        "units": {"flow": units.flow_name, "length": units.length_name, "pressure": units.pressure_name},
        "counts": _counts(inp, network),
        "seconds": {
            name: getattr(network, name)
            for name in ("duration", "hydraulic_step", "pattern_step", "pattern_start", "clock_start")
        },
        "pumps": list(_pumps(inp, network)),
        "tanks": list(_tanks(network)),
        "prices": _prices(network),
        "own_controls": _own_controls(run),
        "methods": _methods(inp, network),
        "rings": describe_rings(inp),
    }
    return facts | {"next": list(_next_steps(inp, facts))}


def describe(facts: dict[str, Any]) -> str:
    """The facts of `inspect` as a few lines of text."""
    units, prices = facts["units"], facts["prices"]
    rows = {
        "Read": f"{facts['encoding']}; flows in {units['flow']}, pressures in {units['pressure']}",
        "Holds": ", ".join(f"{n} {name[: -1 if n == 1 else None]}" for name, n in facts["counts"].items() if n),
        "Times": ", ".join(f"{name.replace('_', ' ')} {elapsed(time)}" for name, time in facts["seconds"].items()),
        "Pumps": _listed([f"{p['id']} ({' and '.join(p['driven_by']) or 'no controls'})" for p in facts["pumps"]]),
        "Tanks": _listed([f"{t['id']} (from {t['initial_level']:g} {units['length']})" for t in facts["tanks"]]),
        "Prices": f"{prices['lowest']:g} to {prices['highest']:g} per kWh in [ENERGY]" if prices else "none",
        "Today": _today(facts["own_controls"]),
        "Rings": facts["rings"]["verdict"],
    }
    lines = [facts["network"], *(f"  {label:8}{text}" for label, text in rows.items()), "", "Scheduling"]
    for method in facts["methods"]:
        verdict = "yes" if method["available"] else f"no: {method['reason']}"
        lines.append(f"  --physics {method['physics']} --method {method['method']}: {verdict}")
    return "\n".join([*lines, "", "Next", *(f"  {step}" for step in facts["next"])])


def _counts(inp: InpFile, network: Network) -> dict[str, int]:
    kinds = Counter(network.node_kinds + network.link_kinds)
    pipes = kinds["pipe"] + kinds["check valve"]
    return {
        **{f"{kind}s": kinds[kind] for kind in ("junction", "reservoir", "tank")},
        "pipes": pipes,
        "pumps": kinds["pump"],
        "valves": len(network.links) - pipes - kinds["pump"],
        "controls": len(inp.rows("CONTROLS")),
        "rules": len(rules(inp.lines)),
    }


def _pumps(inp: InpFile, network: Network) -> Iterator[dict[str, Any]]:
    drivers = {
        "controls": {words[1] for words in inp.rows("CONTROLS")},
        "rules": set(_ruled_links(inp)),
        "a pattern": {words[0] for words in inp.rows("PUMPS") if any(starts([w], "PATT") for w in words[3::2])},
    }
    for link in network.pumps:
        name, (suction, delivery) = network.links[link], network.ends[link]
        driven_by = [driver for driver, links in drivers.items() if name in links]
        yield {"id": name, "from": network.nodes[suction], "to": network.nodes[delivery], "driven_by": driven_by}


def _ruled_links(inp: InpFile) -> Iterator[str]:
    acting = False
    for words in inp.rows("RULES"):
        acting = starts(words, "THEN") or starts(words, "ELSE") or (acting and starts(words, "AND"))
        if acting:
            yield words[2]


def _tanks(network: Network) -> Iterator[dict[str, Any]]:
    for i, name in enumerate(network.tank_names):
        levels = {key: getattr(network, key)[i] for key in ("min_level", "initial_level", "max_level")}
        yield {"id": name} | {key: round(float(level) / network.units.length, 6) for key, level in levels.items()}


def _prices(network: Network) -> dict[str, float] | None:
    values = pattern_prices(
        network.pump_names, network.price_patterns, network.pattern_step, network.pattern_start, DAY
    ).values
    if not values.any():
        return None
    return {"lowest": float(values.min()), "highest": float(values.max()), "demand_charge": network.demand_charge}


def _own_controls(run: Run) -> dict[str, Any]:
    """How the file's own operation fares over a day."""
    empty = (run.levels[1:] <= run.network.min_level + _EMPTY).any(axis=0)
    return {
        "runs_through": run.runs_through,
        "stops_at": None if run.completed else int(run.times[-1]),
        "warnings": [text for code, text in WARNINGS.items() if code in run.warnings],
        "empty_tanks": [run.network.tank_names[i] for i in np.flatnonzero(empty)],
    }


def _today(own: dict[str, Any]) -> str:
    faults = [f"EPANET warns that {warning}" for warning in own["warnings"]]
    if own["empty_tanks"]:
        faults.append(f"these tanks run empty: {_listed(own['empty_tanks'])}")
    if own["stops_at"] is not None:
        faults.append(f"EPANET stops at {elapsed(own['stops_at'])}")
    elif not own["runs_through"]:
        faults.append("some demand is cut off")
    return "in a day under the file's own controls, " + ("; ".join(faults) or "EPANET finds no fault")


def _methods(inp: InpFile, network: Network) -> list[dict[str, Any]]:
    reasons = {("as-built", "search"): None if len(network.pumps) else "there is no pump"}
    return [
        {"physics": physics, "method": method, "available": reason is None, "reason": reason}
        for (physics, method), reason in reasons.items()
    ]


def _next_steps(inp: InpFile, facts: dict[str, Any]) -> Iterator[str]:
    if inp.encoding.wide:
        yield "EPANET cannot open this encoding, so the scheduled file will be in UTF-8."
    if not facts["pumps"]:
        yield "There is no pump to schedule: add one in EPANET, or replace an inflow with one through [pumped_inflows]."
        return
    if not facts["tanks"]:
        yield "There is no tank, so pumping cannot move to cheaper hours: a schedule only chooses which pumps run."
    if facts["own_controls"]["empty_tanks"]:
        yield "Tanks run empty today, which no schedule may do: check the demands, and which links the controls open."
    if not facts["prices"]:
        yield "The file has no prices: give a tariff, a CSV file with rows such as `07:00,0.14`."
    yield f'Run: epaowf schedule "{inp.name}"{"" if facts["prices"] else " --tariff prices.csv"} --out results'


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return (", ".join(names[:_MOST_NAMES]) or "none") + (f" and {more} more" if more > 0 else "")
