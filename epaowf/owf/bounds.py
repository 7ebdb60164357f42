"""Limits on every head, injection and flow of the paper's model, derived from the network.

Each holds at every physical point. They rest on three facts: water is conserved, it runs downhill
through pipes and so never circles without a pump, and a pipe loses at least c d^2.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from epaowf.arrays import Bools, Floats
from epaowf.network.graph import Junction, Pump, Reservoir, Tank, WaterGraph
from epaowf.owf.formulation import Bounds

_ROUNDS = 3
_SWEEPS = 4
_ROUNDING = 1e-13  # m3/s


@dataclass(frozen=True)
class _Block:
    """A bridge, or links that share cycles, with all that hangs from each of its nodes."""

    links: list[int]
    nodes: list[int]
    hanging: Bools  # [node of the block, node of the graph]


def derive_bounds(graph: WaterGraph) -> Bounds:
    injection = _own_injections(graph)
    head = _heads(graph, injection)
    flow = _own_flows(graph, head)
    blocks = _blocks(graph)
    bypass = np.stack([np.full(flow.shape[1:], -np.inf), np.full(flow.shape[1:], np.inf)])
    for _ in range(_ROUNDS):
        _balance_tanks(graph, injection)
        for block in blocks:
            _limit_block(graph, block, injection, flow)
            if len(block.links) == 1 and isinstance(pump := graph.links[block.links[0]], Pump):
                _limit_bypass(graph, pump, block, head, injection, flow, bypass)
        for _ in range(_SWEEPS):
            _conserve(graph, injection, flow)
    _narrow(bypass, flow[0], flow[1])
    return Bounds(head, injection, flow, bypass)


def _narrow(limits: Floats, low: Floats | float, high: Floats | float) -> None:
    """Gains as small as rounding are ignored: passed round the network they would grow until the limits cross."""
    limits[0] = np.where(low > limits[0] + _ROUNDING, low, limits[0])
    limits[1] = np.where(high < limits[1] - _ROUNDING, high, limits[1])


def _own_injections(graph: WaterGraph) -> Floats:
    limits = np.zeros((2, len(graph.periods), len(graph.nodes)))
    for i, node in enumerate(graph.nodes):
        if isinstance(node, Junction):
            limits[:, :, i] = -node.demand
        elif isinstance(node, Tank):
            most = node.area * (max(node.highest, node.initial) - min(node.lowest, node.initial)) / graph.durations
            limits[0, :, i] = [-most[t] * (node.fixed.get(t, "filling") == "filling") for t in graph.periods]
            limits[1, :, i] = [most[t] * (node.fixed.get(t, "emptying") == "emptying") for t in graph.periods]
    drawn = -limits[0].clip(max=0).sum(axis=1)
    for reservoir in graph.reservoirs:
        opened = [reservoir.fixed.get(t) != "closed" for t in graph.periods]
        limits[1, :, graph.node_index[reservoir.name]] = drawn * opened
    return limits


def _heads(graph: WaterGraph, injection: Floats) -> Floats:
    """Only pumps span the heads above every source, and those below every place that takes water."""
    floors = np.array([node.min_head if isinstance(node, Junction) else -np.inf for node in graph.nodes])
    ceilings = np.array([node.max_head if isinstance(node, Junction) else np.inf for node in graph.nodes])
    takers = [node.min_head for node in graph.junctions if node.demand.any()] + [tank.inlet for tank in graph.tanks]
    sources = [node.head.max() for node in graph.reservoirs] + [tank.highest for tank in graph.tanks]
    known = [level for level in [*takers, *sources, *floors] if np.isfinite(level)]
    span = sum(pump.gain for pump in graph.pumps)
    most_flow = -injection[0].clip(max=0).sum(axis=1) + sum(pump.max_flow for pump in graph.pumps)
    most_loss = float(np.max(sum(pipe.coefficient * most_flow**2 for pipe in graph.pipes)))
    # An inflow rises to whatever head it needs, and a demand without a floor sinks as far as it must.
    top = max(known) + span + most_loss * any((node.demand < 0).any() for node in graph.junctions)
    bottom = min(known) - span - most_loss * (-np.inf in takers)
    return np.array([np.maximum(floors, bottom), np.minimum(ceilings, top)])[:, None].repeat(len(graph.periods), 1)


def _own_flows(graph: WaterGraph, head: Floats) -> Floats:
    """What the range of heads can drive through each pipe, in the directions that the operator allows."""
    limits = np.empty((2, len(graph.periods), len(graph.links)))
    limits[0], limits[1] = -np.inf, np.inf
    for pipe in graph.pipes:
        for side, sign, barred_by in ((1, 1, "reverse"), (0, -1, "forward")):
            upstream, downstream = (graph.node_index[name] for name in (pipe.start, pipe.end)[::sign])
            source, highest = graph.nodes[upstream], head[1, :, upstream]
            if not isinstance(source, Junction) and graph.multigraph.degree(source.name) == 1:
                highest = source.head if isinstance(source, Reservoir) else np.full_like(highest, source.highest)
            fall = highest - head[0, :, downstream]
            with np.errstate(divide="ignore", invalid="ignore"):
                most = np.where(pipe.coefficient > 0, np.sqrt(fall / pipe.coefficient), np.inf)
            barred = (fall < 0) | [pipe.fixed.get(t) == barred_by for t in graph.periods]
            limits[side, :, graph.link_index[pipe.name]] = sign * np.where(barred, 0.0, most)
    return limits


def _blocks(graph: WaterGraph) -> list[_Block]:
    network = nx.Graph(graph.multigraph)
    blocks = []
    for members in nx.biconnected_components(network):
        links = [i for i, link in enumerate(graph.links) if link.start in members and link.end in members]
        rest = nx.restricted_view(network, [], [(graph.links[i].start, graph.links[i].end) for i in links])
        nodes = sorted(graph.node_index[name] for name in members)
        parts = (nx.node_connected_component(rest, graph.nodes[i].name) for i in nodes)
        blocks.append(_Block(links, nodes, np.array([[node.name in part for node in graph.nodes] for part in parts])))
    return blocks


def _balance_tanks(graph: WaterGraph, injection: Floats) -> None:
    """What a tank gives in one period, it must get back in the others."""
    for tank in graph.tanks:
        limits = injection[:, :, graph.node_index[tank.name]]
        volumes = limits * graph.durations
        low, high = volumes.sum(axis=1, keepdims=True) - volumes
        given = tank.area * (tank.initial - tank.final)
        _narrow(limits, (given - high) / graph.durations, (given - low) / graph.durations)


def _limit_block(graph: WaterGraph, block: _Block, injection: Floats, flow: Floats) -> None:
    """No link carries more than enters the block. Water runs away from a sole entry, and towards a sole exit."""
    entering = injection @ block.hanging.T
    others = entering.sum(axis=2, keepdims=True) - entering
    _narrow(entering, -others[1], -others[0])
    links = [graph.links[i] for i in block.links]
    circling = sum(link.max_flow for link in links if isinstance(link, Pump)) * (len(links) > 1)
    through = np.minimum(entering[1].clip(min=0).sum(axis=1), -entering[0].clip(max=0).sum(axis=1)) + circling
    entries, exits = entering[1] > 1e-12, entering[0] < -1e-12
    only_entry, only_exit = (ends.sum(axis=1, keepdims=True) == ends for ends in (entries, exits))
    for i, link in zip(block.links, links, strict=True):
        start, end = (block.nodes.index(graph.node_index[name]) for name in (link.start, link.end))
        _narrow(flow[:, :, i], -through, through)
        if len(links) == 1:
            _narrow(flow[:, :, i], *entering[:, :, start])
        elif not circling:
            forward, reverse = only_entry[:, start] | only_exit[:, end], only_entry[:, end] | only_exit[:, start]
            _narrow(flow[:, :, i], np.where(forward, 0, -np.inf), np.where(reverse, 0, np.inf))


def _limit_bypass(
    graph: WaterGraph, pump: Pump, block: _Block, head: Floats, injection: Floats, flow: Floats, bypass: Floats
) -> None:
    """Nothing passes a stopped pump where no source behind it stands as high as any need beyond it."""
    suction = block.hanging[block.nodes.index(graph.node_index[pump.start])]
    offered, needed = head[1].copy(), head[0].copy()
    for reservoir in graph.reservoirs:
        offered[:, graph.node_index[reservoir.name]] = reservoir.head
    for tank in graph.tanks:
        offered[:, graph.node_index[tank.name]], needed[:, graph.node_index[tank.name]] = tank.highest, tank.inlet
    highest = np.where(suction & (injection[1] > 0), offered, -np.inf).max(axis=1)
    lowest = np.where(~suction & (injection[0] < 0), needed, np.inf).min(axis=1)
    stuck = highest + sum(other.gain for other in graph.pumps if other is not pump) < lowest
    i = graph.link_index[pump.name]
    bypass[1, stuck, i] = 0.0
    _narrow(flow[:, :, i], -np.inf, np.where(stuck, pump.max_flow, np.inf))


def _conserve(graph: WaterGraph, injection: Floats, flow: Floats) -> None:
    """At each node, every term of the balance lies within what the other terms leave."""
    for i, column in enumerate(graph.incidence.T):
        links = np.flatnonzero(column)
        leaving = np.where(column[links] > 0, flow[:, :, links], -flow[::-1][:, :, links])
        total = leaving.sum(axis=2)
        _narrow(injection[:, :, i], *total)
        for k, link in enumerate(links):
            rest = injection[:, :, i] - (total - leaving[:, :, k])[::-1]
            _narrow(flow[:, :, link], *(rest if column[link] > 0 else -rest[::-1]))
