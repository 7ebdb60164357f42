"""report.html: one self-contained page."""

from html import escape

from epaowf.outcome import Outcome
from epaowf.report.summary import Json
from epaowf.report.wording import verdict


def page(outcome: Outcome, summary: Json) -> str:
    return "<!doctype html><meta charset=utf-8>" + "".join(f"<p>{escape(line)}</p>" for line in verdict(summary))
