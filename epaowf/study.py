"""What the user asks for. Numbers are in the .inp file's own units."""

import difflib
import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any

from epaowf.errors import InputError


def _key(default: Any, kind: Any, meaning: str, least: float = -math.inf, most: float = math.inf) -> Any:
    """A plain key, which is also a flag. `kind` is a type, or the tuple of allowed words."""
    return field(default=default, metadata={"kind": kind, "meaning": meaning, "range": (least, most)})


def _table() -> Any:
    return field(default_factory=dict, metadata={"kind": dict})


@dataclass(frozen=True)
class Study:
    """A network, its prices, the rules that a schedule must keep, and how to look for one."""

    network: Any = field(metadata={"kind": Path, "meaning": "the .inp file, or a name in WNTR's model library"})
    _: KW_ONLY
    tariff: Any = _key(None, Path, "a price file; without one, the network's [ENERGY] holds")
    tariff_start: str | None = _key(None, str, "the date to pick from a long price file")
    tariff_unit: str | None = _key(None, ("kWh", "MWh"), "the energy unit of the prices")
    tariff_column: str | None = _key(None, str, "the column that holds the price")
    tariff_sheet: str | None = _key(None, str, "the workbook's sheet that holds the prices")
    tariff_decimal: str | None = _key(None, ("point", "comma"), "the decimal mark of prices such as 1,234")
    tariff_fill: str | None = _key(None, ("hold", "repeat"), "fill a gap with the last price, or another day's")
    tariff_dates: str | None = _key(None, ("day-first", "month-first"), "how to read 01/02/2024")
    tariff_timezone: str | None = _key(None, str, "the network's time zone, such as Europe/London")

    hours: float = _key(24, float, "the horizon", 0.25, 168)
    switch_minutes: int | None = _key(None, int, "pumps switch at multiples of this (5; a relaxation's 60)", 1, 1440)
    hydraulic_minutes: int | None = _key(None, int, "the hydraulic step to optimise at (the file's)", 1, 1440)
    max_starts: int | None = _key(None, int, "starts per pump in the horizon (3 a day)", 0, 1000)
    min_run_minutes: float = _key(0, float, "the shortest run of a pump", 0, 10080)
    min_rest_minutes: float = _key(0, float, "the shortest rest of a pump", 0, 10080)
    min_pressure: float | None = _key(None, float, "at every junction with a demand (14 m, 20 psi)", 0, 1e5)
    max_pressure: float | None = _key(None, float, "at every junction with a demand", 0, 1e5)
    full_tanks: bool = _key(True, bool, "whether a tank may fill up")
    end_level: str = _key("initial", ("initial", "baseline"), "the level at or above which each tank ends")
    pumps: Sequence[str] | None = _key(None, list, "the pumps to schedule (all); the rest keep their controls")
    links: Sequence[str] = _key((), list, "valves and pipes to open and close along with the pumps")
    min_pressure_at: Mapping[str, float] = _table()
    reserve_level: Mapping[str, float] = _table()
    out_of_service: Mapping[str, Sequence[Sequence[float]]] = _table()  # [from, to] in hours from the start

    physics: str = _key("as-built", ("as-built", "valved"), "the network as it is, or the paper's model of it")
    method: str = _key("auto", ("auto", "relaxation", "search"), "how to look for the schedule")
    solver: str = _key("auto", ("auto", "gurobi", "scip"), "the solver of a relaxation")
    time_limit: float = _key(60, float, "seconds after which the best schedule so far is returned", 1, 86400)
    seed: int = _key(0, int, "of the search's random choices", 0, 2**31 - 1)
    work: int | None = _key(None, int, "hydraulic solves per search worker, for a repeatable result", 1, 1e12)
    workers: int = _key(2, int, "processes that search side by side", 1, 64)

    penalty_weight: float | None = _key(None, float, "the weight of the relaxation's penalty (automatic)", 0, 1e9)
    formulation: str = _key("tight", ("tight", "literal"), "the tightened relaxation, or the paper's big-M form")
    pump_model: Mapping[str, Mapping[str, float]] = _table()
    pipe_coefficient: Mapping[str, float] = _table()
    pumped_inflows: Mapping[str, Mapping[str, Any]] = _table()
    fixed_direction: Mapping[str, str] = _table()
    fixed_status: Mapping[str, str] = _table()

    def __post_init__(self) -> None:
        for key in fields(self)[1:]:
            value = getattr(self, key.name)
            if value is not None or key.default is not None:
                _check(key.name, value, key.metadata["kind"], *key.metadata.get("range", ()))

    @classmethod
    def load(cls, path: str | Path, **settings: Any) -> "Study":
        """Read a study file, whose paths are relative to it. `settings` win over its keys."""
        path = Path(path)
        try:
            keys = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"cannot read the study {path}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from None
        for key in ("network", "tariff"):
            if isinstance(keys.get(key), str) and (Path(keys[key]).suffix or (path.parent / keys[key]).is_file()):
                keys[key] = path.parent / keys[key]
        return _build(keys | settings)

    def replace(self, **settings: Any) -> "Study":
        """A copy with some keys changed."""
        return _build({key.name: getattr(self, key.name) for key in fields(self)} | settings)


def _build(keys: dict[str, Any]) -> Study:
    known = [key.name for key in fields(Study)]
    for key in keys.keys() - known:
        hint = "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(key, known, 1))
        raise InputError(f"unknown study key {key}{hint}")
    if "network" not in keys:
        raise InputError('the study has no key network; add network = "FILE.inp"')
    return Study(**keys)


def _check(name: str, value: Any, kind: Any, least: float = -math.inf, most: float = math.inf) -> None:
    if isinstance(kind, tuple):
        good, wanted = value in kind, " or ".join(kind)
    elif kind in (int, float):
        number = isinstance(value, int | float) and not isinstance(value, bool)
        good = number and least <= value <= most and (kind is float or value == int(value))
        wanted = f"a {'whole ' * (kind is int)}number from {least:g} to {most:g}"
    elif kind is list:
        good, wanted = isinstance(value, list | tuple) and all(isinstance(v, str) for v in value), "a list of IDs"
    elif kind is dict:
        good, wanted = isinstance(value, Mapping), "a table by ID"
    else:
        good, wanted = kind is Path or isinstance(value, kind), "true or false" if kind is bool else "text"
    if not good:
        raise InputError(f"{name} must be {wanted}, not {value!r}")
