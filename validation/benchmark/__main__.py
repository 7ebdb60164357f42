"""Run the benchmark and write docs/results.md. Nothing else should run on the machine meanwhile."""

import argparse
import csv
import json
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from validation.benchmark import measure
from validation.benchmark.page import page

_FIGURES = Path(__file__).with_name("figures.json")
_PAGE = Path(__file__).resolve().parents[2] / "docs" / "results.md"
_HORIZONS = (24, 72, 168)  # h
_GROWTH_SECONDS = 30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds targets.csv, referee.py and studies/")
    parser.add_argument("--only", nargs="*", help="run these studies, and keep the stored figures of the rest")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--growth", help="also run this study over horizons up to a week")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    referee = folder / "referee.py"
    figures = json.loads(_FIGURES.read_text()) if _FIGURES.exists() else {"studies": {}, "growth": {}}

    def store() -> None:
        _FIGURES.write_text(json.dumps(figures, separators=(",", ":")) + "\n")
        _PAGE.write_text(page(figures), encoding="utf-8")

    with (folder / "targets.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if arguments.only is None or row["study"] in arguments.only]
    for row in rows:
        study, seconds = folder / "studies" / f"{row['study']}.toml", float(row["seconds"])
        figures["studies"][row["study"]] = found = {
            **{key: float(row[key]) if row[key] else None for key in ("seconds", "target", "best_known")},
            "runs": [measure.ours(study, seconds, seed, referee) for seed in range(arguments.seeds)],
            "peer": measure.peer(study, seconds, referee),
        }
        print(row["study"], [run["cost"] for run in found["runs"]], "peer", found["peer"]["cost"], flush=True)
        store()
    if arguments.growth:
        study = folder / "studies" / f"{arguments.growth}.toml"
        figures["growth"] = {arguments.growth: {hours: _stretched(study, hours, referee) for hours in _HORIZONS}}
    store()


def _stretched(study: Path, hours: int, referee: Path) -> measure.Figures:
    """The same study over `hours`, with as many starts a day."""
    keys = tomllib.loads(study.read_text())
    keys |= {key: str(study.parent / keys[key]) for key in ("network", "tariff") if key in keys}
    keys |= {"hours": hours, "max_starts": keys["max_starts"] * hours // keys["hours"]}
    with TemporaryDirectory() as scratch:
        longer = Path(scratch, study.name)
        longer.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        return measure.ours(longer, _GROWTH_SECONDS, 0, referee)


if __name__ == "__main__":
    main()
