"""One run of the command, or of the peer, with the referee's verdict."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from validation.benchmark.genetic import evolve

Figures = dict[str, Any]


def ours(study: Path, seconds: float, seed: int, referee: Path) -> Figures:
    with TemporaryDirectory() as out:
        flags = ["--time-limit", str(seconds), "--seed", str(seed), "--out", out]
        wall, memory = _watch([sys.executable, "-m", "epaowf", "schedule", str(study), *flags])
        summary = json.loads(Path(out, "summary.json").read_text())
        cost = _verdict(referee, study, Path(out, "scheduled.inp")) if summary["feasible"] else None
    history = [(round(step["seconds"], 1), round(step["cost"], 2)) for step in summary["history"]]
    return {
        "cost": cost,
        "claimed": summary["feasible"],
        "seconds": round(wall, 1),
        "megabytes": round(memory / 1e6),
        "share_in_solvers": summary["figures"].get("share_in_solvers"),
        "history": list(dict(history).items()),
    }


def peer(study: Path, seconds: float, referee: Path) -> Figures:
    with TemporaryDirectory() as out:
        scheduled = Path(out, "scheduled.inp")
        return {"cost": _verdict(referee, study, scheduled) if evolve(study, seconds, scheduled) else None}


def _watch(command: list[str]) -> tuple[float, int]:
    """The wall time, and the highest resident memory of the process and its children together."""
    began, peak = time.monotonic(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(0.2)
    return time.monotonic() - began, peak


def _verdict(referee: Path, study: Path, scheduled: Path) -> float | None:
    """The cost, or None where the referee refuses the schedule."""
    verdict = json.loads(subprocess.run([sys.executable, referee, study, scheduled], capture_output=True).stdout)
    return verdict["cost"] if verdict["feasible"] else None
