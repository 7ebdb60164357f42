"""The text of an .inp file, edited line by line so that all else stays as the user wrote it."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from epaowf.errors import InputError
from epaowf.units import elapsed

_TOKEN = re.compile(r'"([^"\r\n]*)"?|([^ \t\r\n]+)')


def tokens(line: str) -> list[str]:
    """A line's words as EPANET splits them."""
    return [quoted or plain for quoted, plain in _TOKEN.findall(line.partition(";")[0])]


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


@dataclass(frozen=True)
class InpFile:
    """An immutable .inp text. Each edit returns a new one."""

    name: str
    lines: tuple[str, ...]  # each with its own line end
    encoding: str = "utf-8"

    @classmethod
    def from_text(cls, text: str, name: str = "network.inp", encoding: str = "utf-8") -> "InpFile":
        return cls(name, tuple(re.findall(r"[^\n]*\n|[^\n]+", text)), encoding)

    def to_bytes(self) -> bytes:
        """The file in the user's encoding."""
        return "".join(self.lines).encode(self.encoding)

    def sectioned(self) -> Iterator[tuple[str, str]]:
        """Each line with the name of its section, such as `PUMPS`; a heading's is empty."""
        section = ""
        for line in self.lines:
            if section != "END" and line.lstrip().startswith("["):
                section = line.strip()[1:].partition("]")[0].upper()
                yield "", line
            else:
                yield section, line

    def rows(self, section: str) -> list[list[str]]:
        """The words of each line of a section that has any."""
        return [words for name, line in self.sectioned() if name == section and (words := tokens(line))]

    def edit(self, section: str, change: Callable[[str], str]) -> "InpFile":
        """Pass each line of a section that has words through `change`; an empty answer removes the line."""
        lines = (change(line) if name == section and tokens(line) else line for name, line in self.sectioned())
        return replace(self, lines=tuple(line for line in lines if line))

    def drop(self, section: str, unwanted: Callable[[list[str]], bool]) -> "InpFile":
        return self.edit(section, lambda line: "" if unwanted(tokens(line)) else line)

    def add(self, section: str, rows: Iterable[str]) -> "InpFile":
        """Append rows to a section, which is created before [END] if the file has none."""
        end = "\r\n" if self.lines and self.lines[0].endswith("\r\n") else "\n"
        added = [row + end for row in rows]
        if not added:
            return self
        heading = f"[{section}]"
        own = [
            i
            for i, (name, line) in enumerate(self.sectioned())
            if (name == section and line.strip()) or (not name and line.strip().upper().startswith(heading))
        ]
        if own:
            place = own[-1] + 1
        else:
            ends = (i for i, line in enumerate(self.lines) if line.strip().upper().startswith("[END]"))
            place, added = next(ends, len(self.lines)), [heading + end, *added, end]
        before = [line if line.endswith("\n") else line + end for line in self.lines[:place]]
        return replace(self, lines=(*before, *added, *self.lines[place:]))

    def with_time(self, keyword: str, seconds: int) -> "InpFile":
        """Set `Duration` or `Hydraulic Timestep` in [TIMES]."""
        cleared = self.drop("TIMES", lambda words: words[0].upper().startswith(keyword[:4].upper()))
        return cleared.add("TIMES", [f" {keyword} {elapsed(seconds)}"])


def read_inp(source: Any) -> InpFile:
    """Read a path, a name in WNTR's model library, or a WNTR model."""
    if not isinstance(source, str | Path):
        import wntr

        with TemporaryDirectory() as scratch:
            path = Path(scratch, "network.inp")
            wntr.network.write_inpfile(source, str(path))
            return read_inp(path)
    path = _locate(Path(source))
    data = path.read_bytes()
    try:
        return InpFile.from_text(data.decode("utf-8"), path.name)
    except UnicodeDecodeError:
        return InpFile.from_text(data.decode("latin-1"), path.name, "latin-1")


def _locate(path: Path) -> Path:
    if path.is_file():
        return path
    # Found without importing WNTR, which takes seconds.
    spec = find_spec("wntr")
    library = Path(spec.origin).parent / "library" / "networks" if spec and spec.origin else Path()
    if path.name == str(path) and (library / f"{path}.inp").is_file():
        return library / f"{path}.inp"
    names = ", ".join(sorted(file.stem for file in library.glob("*.inp")))
    raise InputError(f"no network file {path}; WNTR's model library has {names}")
