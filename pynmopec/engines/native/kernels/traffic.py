"""One scenario's traffic, and how far it is from equilibrium."""

from typing import NamedTuple

import numpy as np

from pynmopec.engines.native.kernels.bushes import Bushes, Legs, load
from pynmopec.engines.native.kernels.compiler import entry, kernel, leaf
from pynmopec.engines.native.kernels.logit import Choices, Logit, choose
from pynmopec.engines.native.kernels.roads import Graph, Roads, beckmann
from pynmopec.engines.native.kernels.vectors import combine, copy, dot, largest
from pynmopec.problem import Floats


class Traffic(NamedTuple):
    """One scenario. Between steps, `roads` and `bushes` carry `trips`, chosen at `perceived`."""

    graph: Graph
    logit: Logit
    legs: Legs
    user_legs: Legs
    roads: Roads
    bushes: Bushes
    pair_trips: Floats  # pair
    perceived: Floats  # leg vector
    trips: Floats  # leg vector, then background pairs
    least: Floats  # like `trips`: least times at the last survey, and the prices in time


class Standing(NamedTuple):
    """How far a scenario is from its equilibrium."""

    waste: float  # the time that drivers could save by other routes
    travel_time: float
    error: float  # relative: that waste, or the loads and sales that wrong times have caused
    cost: float  # the objective's terms for roads and prices
    bound: float  # below the least value of the whole objective


@leaf
def cost(traffic: Traffic) -> float:
    """The users' objective, but for its entropy; in time, and up to a constant."""
    sales = slice(traffic.logit.sales, len(traffic.perceived))
    return beckmann(traffic.roads) + dot(traffic.trips[sales], traffic.least[sales])


@kernel
def assess(traffic: Traffic) -> Standing:
    """Compare the trips on the roads with those that the least times call for."""
    legs, roads, least, sales = traffic.legs, traffic.roads, traffic.least, traffic.logit.sales
    due = copy(traffic.trips)
    logsums = choose(traffic.logit, traffic.pair_trips, least, due)[1]
    travel_time = dot(roads.flow, roads.time)
    imbalance = np.zeros(len(traffic.graph.through))
    least_time, time_due, background_time = 0.0, 0.0, 0.0
    for origin in range(len(legs.root)):
        for leg in range(legs.first[origin], legs.first[origin + 1]):
            cell = legs.cell[leg]
            least_time += traffic.trips[cell] * least[cell]
            if cell >= len(traffic.perceived):
                background_time += traffic.trips[cell] * least[cell]
            missing = due[cell] - traffic.trips[cell]
            time_due += missing * least[cell]
            imbalance[legs.node[leg]] += missing
            imbalance[legs.root[origin]] -= missing
    sold = traffic.trips[sales : len(traffic.perceived)]
    unsold = np.empty(len(sold))
    combine(unsold, due[sales:], -1.0, sold)
    waste = travel_time - least_time
    error = max(
        max(waste, abs(time_due)) / max(travel_time, 1e-300),
        largest(imbalance) / max(largest(roads.flow), 1e-300),
        largest(unsold) / max(largest(sold), 1e-300),
    )
    bound = beckmann(roads) - travel_time + background_time - logsums / traffic.logit.beta
    return Standing(waste, travel_time, error, cost(traffic), bound)


@entry
def rechoose(traffic: Traffic) -> tuple[Choices, float]:
    """Load the choices made at the perceived times.

    Also returns the objective's term for entropy, in time and up to a constant.
    """
    logit, perceived = traffic.logit, traffic.perceived
    choices, logsums = choose(logit, traffic.pair_trips, perceived, traffic.trips)
    load(traffic.graph, traffic.legs, traffic.bushes, traffic.trips, traffic.roads)
    return choices, -logsums / logit.beta - dot(perceived, traffic.trips)
