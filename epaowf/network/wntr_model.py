"""An .inp text as a WNTR model."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from epaowf.network.inpfile import InpFile


def to_wntr(inp: InpFile) -> Any:
    import wntr

    with TemporaryDirectory() as scratch:
        path = Path(scratch, "network.inp")
        path.write_text("".join(inp.lines), encoding="utf-8", newline="")
        return wntr.network.WaterNetworkModel(str(path))
