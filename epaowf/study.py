"""What the user asks for. Numbers are in the .inp file's own units."""

import difflib
import math
import os
import re
import reprlib
import sys
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from epaowf.errors import InputError
from epaowf.text import MEGABYTE, decode, read_bytes

MAX_BYTES = 5 * MEGABYTE

_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")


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
    tariff: Any = field(
        default=None, metadata={"kind": Path, "meaning": "a price file; without one, the network's [ENERGY] holds"}
    )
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
    pumps: tuple[str, ...] | None = _key(None, list, "the pumps to schedule (all); the rest keep their controls")
    links: tuple[str, ...] = _key((), list, "valves and pipes to open and close along with the pumps")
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

    def __new__(cls, /, *network: Any, **keys: Any) -> "Study":
        """Refuse an unknown key by name, and before Python does."""
        known = [key.name for key in fields(cls)]
        for key in (key for key in keys if key not in known):
            hint = "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(key.lower(), known, 1))
            raise InputError(f"unknown study key {key}{hint}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for key in fields(self)[1:]:
            value = getattr(self, key.name)
            if value is not None or key.default is not None:
                value = _checked(key.name, value, key.metadata["kind"], *key.metadata.get("range", ()))
                object.__setattr__(self, key.name, value)
        if self.min_pressure is not None and self.max_pressure is not None and self.min_pressure > self.max_pressure:
            raise InputError(f"min_pressure {self.min_pressure:g} is above max_pressure {self.max_pressure:g}")
        for name in ("switch_minutes", "min_run_minutes", "min_rest_minutes"):
            if (getattr(self, name) or 0) > 60 * self.hours:
                raise InputError(f"{name} {getattr(self, name):g} is longer than the horizon, hours {self.hours:g}")

    @classmethod
    def load(cls, path: str | Path, **settings: Any) -> "Study":
        """Read a study file, whose paths are relative to it. `settings` win over its keys."""
        path = Path(path)
        keys = _read_toml(path)
        for key in ("network", "tariff"):
            if isinstance(keys.get(key), str):
                file = path.parent / os.path.expanduser(keys[key].replace("\\", "/"))
                in_library = key == "network" and not Path(keys[key]).suffix and not os.path.exists(file)
                keys[key] = keys[key] if in_library else file
        keys |= settings
        if "network" not in keys:
            cls.__new__(cls, **keys)  # it may be misspelt
            raise InputError(f'{path.name} has no key network; add network = "FILE.inp" above any [table]')
        return cls(**keys)

    def replace(self, **settings: Any) -> "Study":
        """A copy with some keys changed."""
        return replace(self, **settings)


def as_study(source: Any, **settings: Any) -> Study:
    """From a study, a study file or a network. `settings` win over the study's own keys."""
    if isinstance(source, Study):
        return source.replace(**settings)
    if isinstance(source, str | Path) and Path(source).suffix.lower() == ".toml":
        return Study.load(source, **settings)
    return Study(source, **settings)


def _read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, "study", MAX_BYTES))[0].rstrip("\0\x1a")
    text = re.sub(r"\r+\n?", "\n", text)
    text = re.sub(r"(?m)^[^\"'#\n]*", lambda bare: bare[0].replace("\xa0", " "), text)  # pasted from a web page
    # Between double quotes TOML takes the \t of "data\tariff.csv" for a tab.
    text = re.sub(r'(?m)^\s*(network|tariff)\s*=\s*"[^"\n]*"', lambda path: _SEPARATOR.sub("/", path[0]), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        shown = ": `" + text.split("\n")[int(place[1]) - 1].strip()[:80] + "`" if place else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}") from None


def _checked(name: str, value: Any, kind: Any, least: float = -math.inf, most: float = math.inf) -> Any:
    """The value in its plain form. An ID or a date may come without quotes, and a number from numpy."""
    plain: Any = None
    if isinstance(kind, tuple):
        wanted = " or ".join(kind)
        plain = next((word for word in kind if isinstance(value, str) and word.lower() == value.lower()), None)
    elif kind in (int, float):
        wanted = f"a {'whole ' * (kind is int)}number from {least:,.12g} to {most:,.13g}"
        if _is_number(value) and least <= value <= most and (kind is float or value == int(value)):
            plain = int(value) if kind is int or isinstance(value, Integral) else float(value)
    elif kind is list:
        wanted = 'a list of IDs, such as ["P1", "P2"]'
        if isinstance(value, list | tuple) and all(map(_is_text, value)):
            plain = tuple(map(str, value))
    elif kind is dict:
        wanted = "a table by ID, whose numbers are finite"
        if isinstance(value, Mapping) and all(map(_is_text, value)) and _is_finite(value):
            plain = {str(key): entry for key, entry in value.items()}
    elif kind is bool:
        wanted, plain = "true or false", value if isinstance(value, bool) else None
    elif kind is str:
        wanted, plain = "text", str(value) if _is_text(value) or isinstance(value, date) else None
    else:
        return value  # a path or a table, which its reader checks
    if plain is None:
        raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}")
    return plain


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_text(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool) and value != ""


def _is_finite(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return all(map(_is_finite, value.values() if isinstance(value, Mapping) else value))
    return not _is_number(value) or abs(value) < sys.float_info.max
