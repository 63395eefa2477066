"""Least times over a road network, from SciPy's Dijkstra."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pynmopec.problem.arrays import Floats, Ints, Network


class RoadGraph:
    """A network's structure, prepared once for many searches.

    A non-through node is split in two: links enter the node itself and leave from a twin that
    nothing enters, so a route can start or end there but never pass. Parallel links share an arc.
    """

    def __init__(self, network: Network) -> None:
        self._nodes = len(network.through)
        zones = np.flatnonzero(~network.through)
        self._size = self._nodes + len(zones)
        self._departure = np.arange(self._nodes)
        self._departure[zones] = np.arange(self._nodes, self._size)

        links = np.flatnonzero(network.tail != network.head)
        arcs = self._departure[network.tail[links]] * self._size + network.head[links]
        order = np.argsort(arcs, kind="stable")
        self._links = links[order]
        arcs, self._first_link = np.unique(arcs[order], return_index=True)
        self._heads = (arcs % self._size).astype(np.int32)
        self._starts = np.searchsorted(arcs, np.arange(self._size + 1) * self._size).astype(
            np.int32
        )

    def least_times(self, link_times: Floats, origins: Ints) -> Floats:
        """origin x node: the least time, 0 to the origin itself and inf where there is no route.

        Link times are >= 0. It is safe to call from several threads.
        """
        origins = np.asarray(origins, np.int64)
        if len(origins) and len(self._links):
            arc_times = np.minimum.reduceat(link_times[self._links], self._first_link, dtype=float)
            # Built from its three arrays, the matrix keeps stored zeros as arcs of zero time.
            graph = csr_array((arc_times, self._heads, self._starts), (self._size, self._size))
            times = dijkstra(graph, indices=self._departure[origins])[:, : self._nodes]
        else:
            times = np.full((len(origins), self._nodes), np.inf)
        times[np.arange(len(origins)), origins] = 0.0
        return times
