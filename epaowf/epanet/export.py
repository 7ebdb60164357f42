"""A schedule written into the user's file as time controls."""

import math
from collections.abc import Collection

import numpy as np

from epaowf.epanet.facts import Network
from epaowf.network.inpfile import InpFile, quoted, tokens
from epaowf.plan import Schedule
from epaowf.tariff.prices import Prices
from epaowf.units import HOUR, elapsed


def export(inp: InpFile, network: Network, schedule: Schedule, seconds: int, tariff: Prices | None = None) -> InpFile:
    """The file with the scheduled links driven by the schedule alone, for `seconds`."""
    statuses, controls = [], []
    for link, on in zip(schedule.links, schedule.on.T, strict=True):
        setting = network.on_setting[network.link_index[link]]
        action = ("CLOSED", "OPEN" if setting is None else f"{setting:.10g}")
        statuses.append(f" {quoted(link)} {action[int(on[0])]}")
        for row in np.flatnonzero(on[1:] != on[:-1]) + 1:
            controls.append(f" LINK {quoted(link)} {action[int(on[row])]} AT TIME {control_time(schedule.times[row])}")
    scheduled = release(inp, schedule.links).add("STATUS", statuses).add("CONTROLS", controls)
    return scheduled if network.duration == seconds else scheduled.with_time("Duration", seconds)


def release(inp: InpFile, links: Collection[str]) -> InpFile:
    """The file without the statuses, controls, rule actions and speed patterns that drive `links`."""

    def without_pattern(line: str) -> str:
        words = tokens(line)
        keywords = [word.upper()[:4] for word in words]
        if words[0] not in links or "PATT" not in keywords[3::2]:
            return line
        at = 3 + 2 * keywords[3::2].index("PATT")
        comment = line[line.index(";") :] if ";" in line else line[len(line.rstrip("\r\n")) :]
        return " " + " ".join(map(quoted, words[:at] + words[at + 2 :])) + " " + comment

    inp = inp.drop("STATUS", lambda words: len(words) == 2 and words[0] in links)
    return inp.drop("CONTROLS", lambda words: words[1] in links).edit("PUMPS", without_pattern)


def control_time(seconds: int) -> str:
    """A time that EPANET reads as exactly `seconds`: it truncates, and some `h:mm` fall just short in binary."""
    hours, minutes, rest = seconds // HOUR, seconds // 60 % 60, seconds % 60
    if int(HOUR * (hours + minutes / 60 + rest / HOUR)) == seconds:
        return elapsed(seconds)
    return f"{(math.floor(seconds / HOUR * 1e5) + 1) / 1e5:.5f} ;{elapsed(seconds)}"
