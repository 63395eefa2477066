"""The road graph, its link times and its shortest paths."""

from typing import NamedTuple

import numpy as np

from pynmopec.engines.native.kernels.compiler import inline, leaf
from pynmopec.engines.native.kernels.vectors import Indices
from pynmopec.problem import Bools, Floats


class Graph(NamedTuple):
    tail: Indices  # link
    head: Indices  # link
    first_out: Indices  # node + 1: its range of `out_link`
    out_link: Indices  # links by tail, without self-loops
    out_head: Indices  # their heads
    through: Bools  # node


class Roads(NamedTuple):
    """One scenario's links: time = base + delay * ((flow + preload) * per_capacity) ** power."""

    base: Floats
    delay: Floats  # 0 on links of constant time
    per_capacity: Floats
    power: Floats
    preload: Floats
    flow: Floats
    time: Floats  # at `flow`
    slope: Floats  # of the time, at `flow`


class Tree(NamedTuple):
    """Shortest paths from one root, and room to find them."""

    time: Floats  # node: inf where unreachable
    link: Indices  # node: the last link of its path
    order: Indices  # the nodes reached, parents first
    heap_time: Floats  # link + 1
    heap_node: Indices  # link + 1


@inline
def set_flow(roads: Roads, link: int, flow: float) -> None:
    roads.flow[link] = flow
    delay = roads.delay[link]
    if delay > 0.0:
        # The floor keeps the slope finite where the power is below 1.
        ratio = max((flow + roads.preload[link]) * roads.per_capacity[link], 1e-30)
        power = roads.power[link]
        rising = delay * (ratio * ratio * ratio if power == 4.0 else ratio ** (power - 1.0))
        roads.time[link] = roads.base[link] + rising * ratio
        roads.slope[link] = power * rising * roads.per_capacity[link]


@leaf
def beckmann(roads: Roads) -> float:
    """The integral of time over flow, summed over links, up to a constant."""
    total = 0.0
    for a in range(len(roads.flow)):
        queueing = (roads.time[a] - roads.base[a]) * (roads.flow[a] + roads.preload[a])
        total += roads.base[a] * roads.flow[a] + queueing / (roads.power[a] + 1.0)
    return total


@leaf
def grow_tree(graph: Graph, time: Floats, root: int, tree: Tree) -> int:
    """Dijkstra's algorithm. Returns the number of nodes reached."""
    label, keys, nodes = tree.time, tree.heap_time, tree.heap_node
    for node in range(len(label)):
        label[node] = np.inf
    label[root] = 0.0
    keys[0], nodes[0] = 0.0, root
    size, reached = 1, 0
    while size > 0:
        here, node = keys[0], nodes[0]
        size -= 1
        _sink(keys, nodes, size)
        if here > label[node]:
            continue
        tree.order[reached] = node
        reached += 1
        if not graph.through[node] and node != root:
            continue
        for i in range(graph.first_out[node], graph.first_out[node + 1]):
            link, head = graph.out_link[i], graph.out_head[i]
            there = here + time[link]
            if there < label[head]:
                label[head], tree.link[head] = there, link
                _rise(keys, nodes, size, there, head)
                size += 1
    return reached


@inline
def _rise(keys: Floats, nodes: Indices, size: int, key: float, node: int) -> None:
    """Add an entry to a binary heap."""
    hole = np.uint64(size)
    one = np.uint64(1)
    while hole > 0:
        parent = (hole - one) >> one
        if keys[parent] <= key:
            break
        keys[hole], nodes[hole] = keys[parent], nodes[parent]
        hole = parent
    keys[hole], nodes[hole] = key, node


@inline
def _sink(keys: Floats, nodes: Indices, size: int) -> None:
    """Refill the top of a binary heap with the entry just past its end."""
    key, node = keys[size], nodes[size]
    one = np.uint64(1)
    hole, child = np.uint64(0), one
    while child < np.uint64(size):
        child += np.uint64(keys[child + one] < keys[child])
        if keys[child] >= key:
            break
        keys[hole], nodes[hole] = keys[child], nodes[child]
        hole, child = child, child + child + one
    keys[hole], nodes[hole] = key, node
