"""Singh and Kekatos's problems for researchers: P1, P2, P3, and what the paper proves of their points. All in SI."""

import math
from typing import Any

import pandas as pd

from epaowf.network.graph import WaterGraph
from epaowf.network.rings import cycles
from epaowf.owf import problems, weight
from epaowf.owf import repair as _repair
from epaowf.owf.exactness import classify, recover_heads
from epaowf.owf.point import Point
from epaowf.owf.problems import Settings, Solution
from epaowf.owf.waterflow import water_flow
from epaowf.owf.weight import Bracket
from epaowf.pipeline import pose_study
from epaowf.solvers import new_model
from epaowf.study import as_study
from epaowf.valved.model import valved_graph

__all__ = [
    "classify",
    "cycles",
    "load",
    "native_model",
    "recover_heads",
    "repair",
    "search_weight",
    "solve_p1",
    "solve_p2",
    "solve_p3",
    "tables",
    "water_flow",
]


def load(study: Any, **settings: Any) -> WaterGraph:
    """The paper's model of a study, a study file or a network. `settings` are study keys."""
    return valved_graph(pose_study(as_study(study, **settings | {"physics": "valved"})))


def solve_p1(graph: WaterGraph, *, seconds: float = math.inf, start: Point | None = None, **options: Any) -> Solution:
    """The exact, non-convex problem, solved globally.

    Here and below the `options` are `solver` ("auto", "gurobi" or "scip"), `form` ("tight" or "literal"), the relative
    `gap` at which a solve counts as optimal, and `seed`.
    """
    return problems.solve_p1(graph, _settings(graph, **options), seconds, start)


def solve_p2(graph: WaterGraph, *, seconds: float = math.inf, start: Point | None = None, **options: Any) -> Solution:
    """The relaxation, whose `bound` is a lower bound on P1."""
    return solve_p3(graph, 0.0, seconds=seconds, start=start, **options)


def solve_p3(
    graph: WaterGraph, weight: float, *, seconds: float = math.inf, start: Point | None = None, **options: Any
) -> Solution:
    """The penalised relaxation. `weight` is in units of cost per m of head."""
    return problems.solve_p3(graph, weight, _settings(graph, **options), seconds, start)


def search_weight(graph: WaterGraph, *, seconds: float = 60.0, **options: Any) -> Bracket:
    """The cheapest exact point that a search over the weight finds, with a proven lower bound on P1."""
    *_, bracket = weight.search_weight(graph, _settings(graph, **options), seconds)
    return bracket


def repair(point: Point, *, seconds: float = math.inf, **options: Any) -> Point | None:
    """A physical point near an inexact one; None where none was found."""
    return _repair.repair(point, _settings(point.graph, **options), seconds)


def native_model(graph: WaterGraph, weight: float, solver: str, form: str = "tight") -> Any:
    """P3 as an unsolved `gurobipy.Model` or `pyscipopt.Model`."""
    return problems.state(new_model(solver), graph, weight, form=form).model.native


def tables(point: Point) -> dict[str, pd.DataFrame]:
    """The point's variables by period and ID, with those that follow from its flows (Lemma 1)."""
    graph = point.graph

    def table(values: Any, parts: Any) -> pd.DataFrame:
        return pd.DataFrame(values, pd.RangeIndex(len(graph.periods), name="period"), [part.name for part in parts])

    sources = [source.name for source in graph.sources]
    pipes = [pipe.name for pipe in graph.pipes]
    return {
        "head": table(point.head, graph.nodes),
        "flow": table(point.flow, graph.links),
        "injection": table(point.injection, graph.nodes),
        "level": table(point.level[1:], graph.tanks),
        "forward": table(point.flow > 0, graph.links)[pipes],
        "running": table(point.running, graph.pumps),
        "power": table(point.power, graph.pumps),
        "connected": table(point.giving | point.taking, graph.nodes)[sources],
        "filling": table(point.taking, graph.nodes)[[tank.name for tank in graph.tanks]],
        "residual": table(abs(point.drop - point.lawful_drop), graph.links)[pipes],
    }


def _settings(
    graph: WaterGraph, solver: str = "auto", form: str = "tight", gap: float = 1e-4, seed: int = 0
) -> Settings:
    return Settings(problems.pick_solver(graph, solver, form)[0], form, gap, seed)
