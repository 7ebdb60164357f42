"""The text that the toolkit is given, and its complaints traced back to the user's lines."""

import re
from collections.abc import Iterator
from hashlib import sha256
from itertools import pairwise

from epaowf.network.inpfile import InpFile
from epaowf.network.syntax import MAX_WORDS, heading, rules, starts, tokens

_MAX_ID_BYTES = 31
_MAX_LINE_BYTES = 1023  # EPANET reads the rest as another line
_SAFE_LENGTH = 100  # a much longer word overruns the buffer of EPANET's error message
_UNUSED = ("", "TITLE", "LABELS", "BACKDROP", "END")
_MOST_REASONS = 5
# Where the element is defined that an error found after reading ends with.
_DEFINED_IN = {
    225: "TANKS",
    226: "PUMPS",
    227: "PUMPS",
    230: "CURVES",
    231: "CURVES",
    232: "PATTERNS",
    234: "JUNCTIONS",
}

_full_ids: dict[str, str] = {}


def toolkit_text(inp: InpFile) -> str:
    """The rows that matter, naming no other file, each with its line number as its comment."""
    codec = "utf-8" if inp.encoding.wide else inp.encoding.codec
    rows = []
    for number, (section, line) in enumerate(inp.sectioned(), 1):
        if section in _UNUSED:
            if not section and heading(line) is not None:
                rows.append(f"{tokens(line)[0][:_SAFE_LENGTH]} ;{number}\n")
        elif not _names_a_file(section, line):
            rows += [f"{row} ;{number}\n" for row in _rows(line, codec) if row]
    return "".join(rows)


def full_id(name: str) -> str:
    """The user's ID, for one that the toolkit returns."""
    return _full_ids.get(name, name)


def _names_a_file(section: str, line: str) -> bool:
    keywords = {"OPTIONS": ("HYDR", "MAP"), "REPORT": ("FILE",)}.get(section, ())
    return any(starts(tokens(line), keyword) for keyword in keywords)


def _rows(line: str, codec: str) -> Iterator[str]:
    if len(line) < 2 * _SAFE_LENGTH and line.isascii() and '"' not in line and "\0" not in line:
        yield line.partition(";")[0].strip(" \t\r\n")
        return
    data = line.encode(codec, errors="replace")
    for k in range(0, len(data), _MAX_LINE_BYTES):
        words = tokens(data[k : k + _MAX_LINE_BYTES].decode(codec, errors="ignore"))
        yield " ".join(_safe(word, codec) for word in words[:MAX_WORDS])


def _safe(word: str, codec: str) -> str:
    """An ID goes by a stand-in if it has a space, or if it is too long for EPANET only once it is in UTF-8."""
    too_long = len(word.encode()) > _MAX_ID_BYTES >= len(word.encode(codec, errors="replace"))
    if not (too_long or " " in word or "\t" in word):
        return word.encode()[:_SAFE_LENGTH].decode(errors="ignore") or '""'
    stand_in = "~" + sha256(word.encode()).hexdigest()[:16]
    _full_ids[stand_in] = word
    return stand_in


def reasons(inp: InpFile, report: str) -> str:
    """The errors in EPANET's report, each with the line at fault."""
    lines = [line.strip() for line in report.splitlines()] + [""]
    found = {}
    for text, echo in pairwise(lines):
        if match := re.match(r"(?:Input )?Error (\d+): *(.*)", text):
            code, why = int(match[1]), " ".join(map(full_id, match[2].split()))
            why = why.removesuffix(": section contents ignored.").rstrip(":")
            number = _line_number(inp, code, match[2], echo)
            shown = " ".join(inp.lines[number - 1].partition(";")[0].split())[:80] if number else ""
            found[f"line {number}, `{shown}`: {why} (error {code})" if number else f"{why} (error {code})"] = code
    # These only sum up the others.
    causes = [reason for reason, code in found.items() if code not in (110, 200, 233)] or list(found)
    more = len(causes) - _MOST_REASONS
    return "; ".join(causes[:_MOST_REASONS]) + (f"; and {more} more" if more > 0 else "")


def _line_number(inp: InpFile, code: int, message: str, echo: str) -> int | None:
    if numbered := re.search(r" ;(\d+)$", echo):
        return int(numbered[1])
    name = full_id(message.rstrip(":").rpartition(" ")[2])
    if code in _DEFINED_IN:
        rows = enumerate(inp.sectioned(), 1)
        return next((n for n, (own, line) in rows if own == _DEFINED_IN[code] and tokens(line)[:1] == [name]), None)
    # A rule's line is echoed without its comment.
    clause = [full_id(word) for word in echo.split()]
    named_first = sorted(rules(inp.lines), key=lambda rule: tokens(inp.lines[rule[0]])[1:] != [name])
    return next((i + 1 for rule in named_first for i in rule if tokens(inp.lines[i]) == clause), None)
