"""Places for blocks that have none: columns from left to right, with feedback paths below."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx

from loopwright_gui.canvas.geometry import Face, Point, snap

_COLUMN_GAP, _ROW_GAP = 50, 40


class Link(NamedTuple):
    """A wire, by its blocks and the numbers of its ports."""

    source: str
    output: int
    target: str
    input: int


class Spot(NamedTuple):
    """Where a block goes, and whether it faces left."""

    at: Point
    flip: bool = False


def arrange(faces: Mapping[str, Face], links: Sequence[Link], top: int = 0) -> dict[str, Spot]:
    """Lay out the blocks, with each connected part below the last and none above `top`."""
    faces = {name: replace(face, flip=False) if face.flip else face for name, face in faces.items()}
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(faces)
    feeding: dict[str, list[Link]] = defaultdict(list)
    for link in links:
        if link.source in faces and link.target in faces and link.source != link.target:
            graph.add_edge(link.source, link.target)
            feeding[link.target].append(link)
    flow = _without_feedback(graph)
    returning = _return_path(graph, flow)
    columns = _columns(flow.subgraph(name for name in flow if name not in returning).copy())
    rank = {name: place for place, name in enumerate(faces)}
    spots: dict[str, Spot] = {}
    for part in nx.weakly_connected_components(graph):
        names = sorted(part, key=rank.__getitem__)
        placed = _place({n: columns[n] for n in names if n in columns}, faces, feeding)
        _place_below([name for name in returning if name in part], placed, faces, graph)
        drop = top - min(spot.at[1] - faces[n].size[1] // 2 for n, spot in placed.items())
        spots |= {n: Spot((s.at[0], s.at[1] + drop), s.flip) for n, s in placed.items()}
        top = max(spots[n].at[1] + faces[n].size[1] // 2 for n in placed) + 2 * _ROW_GAP
    return spots


def _without_feedback(graph: nx.DiGraph[str]) -> nx.DiGraph[str]:
    """The wires that a walk from the sources meets going forwards."""
    walk: nx.DiGraph[str] = graph.copy()
    walk.add_edges_from(("", name) for name in sorted(graph, key=lambda n: graph.in_degree(n) > 0))
    walk.add_node("")
    finish = {name: place for place, name in enumerate(nx.dfs_postorder_nodes(walk, ""))}
    flow: nx.DiGraph[str] = graph.copy()
    flow.remove_edges_from([(a, b) for a, b in graph.edges if finish[a] < finish[b]])
    return flow


def _return_path(graph: nx.DiGraph[str], flow: nx.DiGraph[str]) -> list[str]:
    """The chains that only lead back, from a block that also leads on. They are in flow order."""
    order = list(nx.topological_sort(flow))
    only_back: set[str] = set()
    for name in reversed(order):
        if graph.out_degree(name) and all(fed in only_back for fed in flow[name]):
            only_back.add(name)
    returning: dict[str, None] = {}
    for name in order:
        sources = list(graph.predecessors(name))
        alone = len(sources) == graph.out_degree(name) == 1
        if name in only_back and alone and (sources[0] in returning or sources[0] not in only_back):
            returning[name] = None
    return list(returning)


def _columns(flow: nx.DiGraph[str]) -> dict[str, int]:
    """As far left as its inputs allow, and then a block with few of them close to what it feeds."""
    generations = list(nx.topological_generations(flow))
    column = {name: k for k, generation in enumerate(generations) for name in generation}
    for name in reversed(column):
        if flow.out_degree(name) > flow.in_degree(name):
            column[name] = min(column[fed] for fed in flow[name]) - 1
    return column


def _place(
    column_of: Mapping[str, int], faces: Mapping[str, Face], feeding: Mapping[str, list[Link]]
) -> dict[str, Spot]:
    """Each block goes level with the output that feeds it, unless that place is taken."""
    columns: dict[int, list[str]] = defaultdict(list)
    for name, column in column_of.items():
        columns[column].append(name)
    placed: dict[str, Spot] = {}

    def wish(name: str) -> float:
        levels = [
            placed[link.source].at[1]
            + faces[link.source].output(link.output).at[1]
            - faces[name].input(link.input).at[1]
            for link in feeding[name]
            if link.source in placed and column_of[link.source] < column_of[name]
        ]
        if not levels:
            return float("inf")
        return levels[0] if faces[name].shape == "circle" else statistics.median_low(levels)

    left = 0
    for _, names in sorted(columns.items()):
        width = max(max(faces[name].size[0], snap(min(len(name), 24) * 6)) for name in names)
        left += _COLUMN_GAP + 10 * min(8, sum(len(feeding[name]) for name in names) - 1)
        floor = None
        for level, _, name in sorted((wish(name), k, name) for k, name in enumerate(names)):
            half = faces[name].size[1] // 2
            least = -float("inf") if floor is None else floor + half
            y = max(level, least) if level < float("inf") else max(0, least)
            placed[name] = Spot((snap(left + width / 2), snap(y)))
            floor = snap(y) + half + _ROW_GAP
        left += width
    return placed


def _place_below(
    names: list[str], placed: dict[str, Spot], faces: Mapping[str, Face], graph: nx.DiGraph[str]
) -> None:
    bottom = max(spot.at[1] + faces[name].size[1] // 2 for name, spot in placed.items())
    for name in names:
        (source,) = graph.predecessors(name)
        (x, y), follows = placed[source]
        width, height = faces[name].size
        if follows:
            x -= faces[source].size[0] // 2 + _COLUMN_GAP + width // 2
        else:
            y = bottom + _ROW_GAP + 10 + height // 2
        placed[name] = Spot((snap(x), snap(y)), flip=True)
        bottom = max(bottom, y + height // 2)
